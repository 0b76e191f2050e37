from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from state_models import DEAD, scenario

import hepabm
from hepabm.economics.icers import rank


def equal_lives(**settings):
    """The drug delays illness, which does not shorten life. Both states cost and give the same."""
    alike = {"utility": 0.8, "cost": 100}
    death = {"dead": {"rate": 0.03}}
    states = {
        "mild": alike | {"to": death | {"severe": {"rate": 0.15}}},
        "severe": alike | {"to": death},
        "dead": DEAD,
    }
    drug = {"cost": "100 + max(price - 130, 0)", "to": {"severe": {"rate": "onset"}}}
    parameters = {"price": 0, "onset": {"value": 0.08, "prior": {"gamma": {"se": 0.02}}}}
    common = {"horizon": 30, "competing": "death_first", "discounting": {"rate": 0.03}}
    strategies = {"drug": {"states": {"mild": drug}}, "usual": {}}
    more = {"willingness_to_pay": 20_000, "parameters": parameters, "strategies": strategies}
    return scenario(states, **common, **more).with_values(**settings)


@settings(max_examples=80)
@given(
    st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), min_size=1, max_size=8),
    st.sampled_from([0, -3.7, 1234.56]),
    st.integers(0, 99),
)
def test_rounding_changes_no_verdict(pairs, offset, seed):
    cost, effect = np.array(pairs).T
    noise = 1 + 1e-15 * np.random.default_rng(seed).integers(-3, 4, (2, len(pairs)))
    rounded = rank((100.1 * cost + offset) * noise[0], (0.1 * effect + offset) * noise[1])
    for found, exact in zip(rounded, rank(cost, effect), strict=True):
        assert (found.strategy, found.status) == (exact.strategy, exact.status)
        assert found.versus == exact.versus
        if found.versus is not None:
            i, j = found.strategy, found.versus
            slope = Fraction(pairs[i][0] - pairs[j][0], pairs[i][1] - pairs[j][1])
            assert found.icer == approx(1001 * slope)


def test_a_small_true_difference_is_not_a_tie():
    assert [s.status for s in rank([0, 1], [10, 10 + 1e-9])] == ["frontier"] * 2
    assert rank([0, 100 + 1e-7, 200], [0, 0.1, 0.2])[1].status == "extendedly_dominated"


def test_two_near_neighbours_do_not_shelter_each_other():
    standings = rank([0, 10, 10 + 3e-11, 12], [0, 1, 1 + 4e-12, 3])
    assert [s.status[0] for s in standings] == [*"feef"]


def test_a_long_frontier():
    effect = np.arange(20_000.0)
    assert [s.icer for s in rank(effect**2, effect)[1:]] == (2 * effect[1:] - 1).tolist()


@pytest.mark.parametrize("onset", [0.05, 0.08, 0.11])
def test_equal_lives_have_no_icer(onset):
    dearer = hepabm.run(equal_lives(price=3000, onset=onset)).icers
    assert set(dearer.status[dearer.strategy == "drug"]) == {"dominated"}
    same = hepabm.run(equal_lives(onset=onset))
    assert same.increments.empty
    assert same.preferred == "drug"
    assert not same.net_benefit.shortfall.any()


def test_a_tornado_and_a_threshold_search_see_ties():
    ends = hepabm.tornado(equal_lives(), {"onset": (0.05, 0.11), "price": (1, 3000)}).ends
    assert ends.quadrant.tolist() == ["same", "dominated", "same", "same"]
    assert ends.preferred.tolist() == ["drug", "usual", "drug", "drug"]
    assert ends.icer.isna().all()
    assert hepabm.threshold(equal_lives(), "onset", (0.01, 0.2)).crossings.empty
    assert hepabm.threshold(equal_lives(), "price", (0, 800)).value == approx(130)


def test_draws_that_tie_are_shared():
    psa = hepabm.psa(equal_lives(), draws=20)
    assert set(psa.acceptability.probability) == {0.5}
    assert not psa.evpi_curve.evpi.any()
    assert not psa.evppi.evppi.any()


def test_a_tie_is_seen_where_health_and_cost_cancel():
    gain = np.random.default_rng(1).uniform(0, 1, 200).round(3)
    table = {"cost_a": 0, "effect_a": 0, "cost_b": (30_000 * gain).round(), "effect_b": gain}
    (row,) = hepabm.read_psa(pd.DataFrame(table), 30_000).evpi.itertuples()
    assert (row.preferred, row.probability, row.evpi) == ("a", 0.5, 0)


def test_means_that_tie_go_to_the_first():
    table = {"cost_a": 0, "effect_a": [0.3, 0.2, 0.1], "cost_b": 0, "effect_b": [0.1, 0.2, 0.3]}
    assert hepabm.read_psa(pd.DataFrame(table), 1).evpi.preferred[0] == "a"
