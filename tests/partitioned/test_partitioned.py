"""Partitioned survival, against dynamicpv's printed example and areas under curves."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import hepabm
from hepabm.files.warnings import listening

pytestmark = pytest.mark.filterwarnings("error::hepabm.InputWarning")


def model(*rates, **more):
    curves = {f"c{i}": {"exponential": {"rate": rate}} for i, rate in enumerate(rates)}
    states = {f"s{i}": {"until": name} for i, name in enumerate(curves)}
    data = {"model": "partitioned", "horizon": 6, "curves": curves, "states": states}
    return hepabm.Scenario(data).with_changes(more) if more else hepabm.Scenario(data)


def test_the_oncology_example():
    result = hepabm.run("oncology")
    costs = result.breakdown.query("state == 'all' and outcome == 'cost_discounted'")["mean"]
    soc = [19_455.25, 2431.906, 4601.624, 8000.267, 42_634.43, 77_123.47]
    new = [141_997.2, 7099.860, 8666.132, 19_999.582, 16_394.22, 194_156.99]
    assert costs.tolist() == approx(soc + new, rel=4e-7)
    assert result.samples("life_years_discounted")[0] == approx([1.613053, 2.861562], abs=5e-7)
    assert result.increments.icer[0] == approx(126_451, abs=0.5)


def test_its_budget_differs_only_by_the_sources_growth_of_adverse_events():
    """The source undoes discounting on all its costs, so the one that had none grows by 3%."""
    total = hepabm.budget_impact("oncology").total.iloc[0]
    weeks = np.arange(261)
    excess = {}
    for name, mean, cost in (("soc", 50, 160), ("new", 100, 200)):
        free = (np.exp(-weeks / mean) + np.exp(-(weeks + 1) / mean)) / 2
        excess[name] = np.cumsum(cost * free * (1.03 ** (weeks * 7 / 365.25) - 1))[::-1]
    uptake = np.minimum((weeks + 1) / 104, 1)
    assert total.cost_without + excess["soc"].sum() == approx(12_923_366, abs=0.5)
    grown = excess["soc"] @ (1 - uptake) + excess["new"] @ uptake
    assert total.cost_with + grown == approx(26_964_789, abs=0.5)


@settings(max_examples=20)
@given(st.lists(st.sampled_from([0, 0.1, 0.5, 3, 200]), min_size=1, max_size=4))
def test_the_trace_lies_between_the_curves_and_crossing_is_warned_of(rates):
    with listening():
        result = hepabm.run(model(*rates))
    tops = np.exp(-np.outer(np.arange(7), np.maximum.accumulate(rates[::-1])[::-1]))
    expected = np.diff(tops, prepend=0, append=1)
    assert result.trace.occupancy.to_numpy() == approx(expected.ravel(), abs=1e-12)
    assert any("crosses" in text for text in result.warnings) == (rates != sorted(rates)[::-1])


def test_one_off_costs_go_by_the_curves():
    states = {"s0": {"exit_cost": 100}, "dead": {"dead": True, "entry_cost": 7}}
    result = hepabm.run(model(0.5, 0.1, states=states))
    assert result.samples("cost").item() == approx(100 * -np.expm1(-3) + 7 * -np.expm1(-0.6))
    assert "entered_s1" not in result.outcomes


def test_a_psa_solves_each_draw_and_warns_of_those_that_cross():
    prior = {"value": 0.5, "prior": {"uniform": {"low": 0.05, "high": 1}}}
    curves = {"c0": {"exponential": {"rate": "r"}}}
    states = {"s0": {"cost": {"drug": 1}}}
    scenario = model(0.5, 0.2, parameters={"r": prior}, curves=curves, states=states)
    crossing = (scenario.draw(30)["r"] < 0.2).sum()
    with pytest.warns(hepabm.InputWarning, match=f"c0 crosses c1 in {crossing} of 30 draws"):
        analysis = hepabm.psa(scenario, 30)
    free = np.exp(-np.outer(np.maximum(analysis.inputs.r, 0.2), np.arange(7)))
    assert analysis.samples()[0][:, 0] == approx(np.trapezoid(free))


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"states": {"s1": {"entry_cost": 1}}}, "how many pass through"),
        ({"states": {"s1": {"cost": "time_in_state"}}}, "use time"),
        ({"states": {"s1": {"until": "os"}}}, "unknown curve"),
        ({"states": {"s0": {"to": {"s1": {"rate": 1}}}}}, "reads its states off curves"),
        ({"curves": {"c9": {"exponential": {"rate": 1}}}}, "curves.c9"),
        ({"undiscounted": ["drug"]}, "unknown category"),
    ],
)
def test_slips(change, said):
    with pytest.raises((hepabm.InputError, hepabm.InputWarning), match=said):
        model(0.5, 0.1, **change)
