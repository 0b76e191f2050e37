import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hepabm
from hepabm.economics.icers import rank


def icers(*pairs):
    rows = [(f"s{i}", *pair) for i, pair in enumerate(pairs)]
    table = hepabm.icers(pd.DataFrame(rows, columns=["strategy", "cost", "effect"]))
    return table.sort_values("strategy")


def of_benefit(a, b, **parameters):
    frame = pd.DataFrame({"cost_A": 0, "cost_B": 0, "effect_A": a, "effect_B": b} | parameters)
    return hepabm.read_psa(frame, wtp=1)


@pytest.mark.parametrize(
    ("pairs", "statuses", "ratios"),
    [
        ([(10, 1), (15, 2), (5, 3)], "ddf", [None] * 3),
        ([(15, 12), (10, 12), (15, 15)], "dff", [None, None, 5 / 3]),
        ([(0, 0), (10, 1), (12, 3)], "fef", [None, None, 4]),
        ([(1, 1)], "f", [None]),
        ([(1, 1), (1, 1)], "ff", [None, None]),
    ],
)
def test_frontiers(pairs, statuses, ratios):
    table = icers(*pairs)
    assert "".join(status[0] for status in table.status) == statuses
    np.testing.assert_allclose(table.icer, np.array(ratios, float))


@settings(max_examples=60)
@given(st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), min_size=1, max_size=6))
def test_the_frontier_is_what_some_willingness_to_pay_would_choose(pairs):
    cost, effect = np.array(pairs).T
    # In sixtieths, the grid holds every ratio of whole numbers up to 6.
    benefit = np.arange(1, 400)[:, None] * effect - 60 * cost
    chosen = (benefit == benefit.max(axis=1, keepdims=True)).any(axis=0)
    assert {s.strategy for s in rank(cost, effect) if s.status == "frontier"} == set(
        *chosen.nonzero()
    )


def test_the_acceptability_frontier_follows_the_mean_not_the_majority():
    psa = of_benefit([0, 0, 0], [-1, -1, 10])
    (best,) = psa.acceptability.query("wtp == 1 and frontier").itertuples()
    assert (best.strategy, best.probability) == ("B", pytest.approx(1 / 3))
    assert psa.evpi.evpi[0] == pytest.approx(2 / 3)
    assert psa.acceptability.query("wtp == 0").probability.tolist() == [0.5, 0.5]


def test_expected_loss():
    psa = of_benefit([0, 0], [-1, 3])
    assert psa.expected_loss.query("wtp == 1").loss.tolist() == [1.5, 0.5]
    assert psa.evpi.evpi[0] == 0.5


@pytest.mark.slow
def test_the_value_of_information_about_normals():
    x, y, idle = np.random.default_rng(1).normal([1, 0, 0], [1, 2, 1], (8_000, 3)).T
    psa = of_benefit(0, x - y, x=x, y=y, idle=idle)
    assert psa.evpi.evpi[0] == pytest.approx(0.47981, abs=3 * psa.evpi.se[0])
    assert (abs(psa.evppi.evppi - [0.08332, 0.39559, 0]) <= 3 * psa.evppi.se).all()
    assert psa.evppi.se.max() < 0.02
    assert psa.evppi_of("x", "y").evppi[0] == pytest.approx(psa.evpi.evpi[0])


@pytest.mark.slow
def test_evppi_sees_curves_and_interactions():
    x, y = np.random.default_rng(1).standard_normal((2, 5_000))
    curved = of_benefit(0, x**2 - 1 + y, x=x).evppi.iloc[0]
    assert curved.evppi == pytest.approx(0.48394, abs=3 * curved.se)  # twice the density at 1
    crossed = of_benefit(0, x * y, x=x, y=y).evppi_of("x", "y").iloc[0]
    assert crossed.evppi == pytest.approx(1 / np.pi, abs=3 * crossed.se)


def test_the_chemotherapy_model_of_the_voi_package(reference):
    psa = hepabm.read_psa(reference("data/chemotherapy_psa.csv"), 20_000)
    assert psa.evpi.evpi[0] == pytest.approx(368.605, abs=0.001)
    assert psa.evppi.evppi[0] == pytest.approx(262, rel=0.01)


def test_draws_in_long_form_read_like_wide():
    wide = of_benefit([0, 1, 0], [-1, 3, 2], x=[1, 2, 3])
    long = wide.draws.merge(wide.inputs, left_on="draw", right_index=True)
    assert hepabm.read_psa(long.sort_values("strategy"), 1).to_json() == wide.to_json()
    with pytest.warns(hepabm.InputWarning, match="nothing reads the column 'deaths'"):
        assert hepabm.read_psa(long.assign(deaths=range(6)), 1).inputs.equals(wide.inputs)
    with pytest.raises(hepabm.InputError, match="draw 2 lacks a strategy"):
        hepabm.read_psa(long[:-1])


def test_a_psa_says_what_more_draws_could_change():
    draws = pd.DataFrame({"cost_a": 0, "effect_a": 0, "cost_b": [8, 12] * 8, "effect_b": 2})
    psa = hepabm.read_psa(draws, 5.1)
    assert psa.increments.icer_se[0] == pytest.approx(draws.cost_b.sem() / 2)
    assert "b is preferred, though more draws" in repr(psa)
    assert "So few draws" in repr(psa)
    many = repr(hepabm.read_psa(pd.concat([draws] * 50), 5.1))
    assert "b is preferred." in many
    assert "So few" not in many


@pytest.mark.parametrize("first", [None, "n/a", "about 1"])
def test_a_parameter_with_a_bad_first_cell_is_not_dropped(first):
    with pytest.raises(hepabm.InputError, match="risk"):
        of_benefit([0, 0, 0], [1, 2, 3], risk=[first, 2, 3])
    assert of_benefit([0, 0, 0], [1, 2, 3], note=["7", "x", "y"]).inputs.empty


def test_each_perspective_and_measure_has_its_own_frontier(cli):
    result = hepabm.run("norway", 2, out="saved")
    pd.testing.assert_frame_equal(hepabm.icers("saved/icers.csv"), result.icers)
    assert re.search("QALYs.*donors.*life-years.*donors", cli("icer", "saved/icers.csv").out, re.S)
