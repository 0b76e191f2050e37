import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import hepabm
from hepabm.economics.information import expected_loss, partial_value
from hepabm.economics.regression import Regression
from hepabm.files.warnings import listening


def evppi(parameters, gain):
    return partial_value(Regression(parameters), np.column_stack([0 * gain, gain]))


@pytest.mark.parametrize(
    ("mean", "worth"),
    [
        (lambda x: x[3] * x[11], 1 / np.pi),
        (lambda x: x[3] * x[11] * x[7], (2 / np.pi) ** 1.5 / 2),
        (lambda x: (x[3] ** 2 - 1) * x[11], 0.48394 * np.sqrt(2 / np.pi)),
        (lambda x: 0 * x[0], 0),
    ],
)
def test_an_interaction_is_found_among_many_parameters(mean, worth):
    *x, noise = np.random.default_rng(1).standard_normal((17, 1000))
    value, se = evppi(np.transpose(x), mean(x) + noise / 2)
    assert value == approx(worth, abs=3 * se)
    known = np.maximum(mean(x), 0).mean() - max(mean(x).mean(), 0)  # in these very draws
    assert value == approx(known, abs=se)


def test_a_skewed_parameter_is_worth_what_its_logarithm_is():
    z, noise = np.random.default_rng(2).standard_normal((2, 1000))
    skewed, plain = (evppi(x[:, None], z + noise / 10)[0] for x in (np.exp(3 * z), z))
    assert skewed == approx(plain, rel=0.005)


@settings(max_examples=25)
@given(st.integers(0, 999), st.integers(2, 60), st.integers(1, 4), st.sampled_from([0.1, 1, 4]))
def test_a_part_is_never_worth_more_than_the_whole(seed, draws, count, skew):
    rng = np.random.default_rng(seed)
    x = rng.lognormal(0, skew, (draws, count)).round(1)
    benefit = np.column_stack([np.sign(x[:, 0] - 1), np.log1p(x[:, -1]), rng.normal(size=draws)])
    assert 0 <= partial_value(Regression(x), benefit)[0] <= expected_loss(benefit)[0].min()


def test_an_interaction_that_may_have_been_missed_is_warned_of():
    x = pd.DataFrame(np.random.default_rng(1).standard_normal((200, 8)), columns=[*"abcdefgh"])
    table = x.assign(cost_old=0, effect_old=0, cost_new=0, effect_new=np.sign(x.prod(axis=1)))
    psa = hepabm.read_psa(table, 1)
    with pytest.warns(UserWarning, match="may be too low: 200 draws .* among 8 parameters"):
        psa.evppi_of(*x)
    with listening() as said:
        psa.evppi_of("a", "b")
        hepabm.read_psa(table.assign(effect_new=x.a * x.b), 1).evppi_of(*x)
    assert not said
