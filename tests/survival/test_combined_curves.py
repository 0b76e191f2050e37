"""A ratio that varies, a floor, and curves that formulas read, against quadrature."""

import numpy as np
import pytest
from scipy.integrate import quad

import hepabm

pytestmark = pytest.mark.filterwarnings("error::hepabm.InputWarning")

WANING = "0.5 + 0.5 * min(time / 5, 1)"
TABLE = {"ages": [0, 70, 120], "death_rates": [0.07, 0.3, 0.3]}
CURVE = {"exponential": {"rate": 0.1}, "hazard_ratio": WANING}
FLOORS = {
    "curve": {"piecewise": {"starts": [0, 10], "rates": [0.07, 0.3]}},
    "life table": {"life_table": TABLE},
    "own age": {"life_table": TABLE | {"age": 60}},
}
LIFE = 8.1951
SOLVERS = ["partitioned", "cohort", "sojourn", "agents", "programme"]


def area(hazard, until=30.0):
    """The area under survival, by the midpoint rule on 300,000 steps."""
    step = until / 300_000
    rates = hazard((np.arange(300_000) + 0.5) * step)
    return np.exp(-(rates.cumsum() - rates / 2) * step).sum() * step


def model(solver, curve, alive=None, move=None, **keys):
    top = {"horizon": 30, "age": 60} | keys
    if solver == "partitioned":
        top["curves"] = top.get("curves", {}) | {"os": curve}
        states = {"alive": {"until": "os", **(alive or {})}}
        return hepabm.Scenario(top | {"model": solver, "cycle": 1 / 48, "states": states})
    ways = {"to": {"dead": {"survival": curve, **(move or {})}}}
    top |= {"start": "alive", "states": {"alive": ways | (alive or {}), "dead": {"dead": True}}}
    if solver != "programme":
        grid = {"cycle": 1 / 12} if solver == "cohort" else {}
        return hepabm.Scenario(top | grid | {"model": "states", "solver": solver})
    return programme({"per_year": 1000, "life": hepabm.Scenario(top | {"model": "states"})})


def programme(group):
    keys = {"counted_years": 1, "livers": {"per_year": 0}, "groups": {"p": group}}
    return hepabm.Scenario({"model": "transplant", **keys})


def check(scenario, expected, outcome="life_years", slack=5e-4):
    result = hepabm.run(scenario, 30 if scenario.solver == "agents" else None, threads=1)
    samples = result.samples(outcome)
    if scenario.model == "transplant":
        samples = samples / result.samples("people")
    mean, se = result.estimate(samples)
    assert mean[0] == pytest.approx(expected, abs=slack + 3.5 * se[0])


@pytest.mark.parametrize("floor", FLOORS)
@pytest.mark.parametrize("solver", SOLVERS)
def test_the_worked_example(solver, floor):
    check(model(solver, CURVE | {"hazard_floor": FLOORS[floor]}), LIFE)


def test_a_programmes_clock_is_drawn_from_the_combined_hazard():
    clock = CURVE | {"hazard_floor": FLOORS["own age"], "cap": 30}
    check(programme({"per_year": 1000, "death_clock": clock, "graft_survival": clock}), LIFE)
    with pytest.raises(hepabm.InputError, match="has no ages"):
        programme({"per_year": 1, "death_clock": CURVE | {"hazard_floor": FLOORS["life table"]}})


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_jump_a_splice_and_an_age_between_birthdays(solver):
    curve = {
        "weibull": {"shape": 1.3, "rate": 0.1},
        "hazard_ratio": "0.2 if time < 2.345 else 1.5",
        "splice": {"at": 6, "then": {"exponential": {"rate": 0.02}}},
        "hazard_floor": FLOORS["life table"],
    }

    def hazard(t):
        early = np.where(t < 2.345, 0.2, 1.5) * 0.13 * t**0.3
        return np.maximum(np.where(t < 6, early, 0.02), np.where(t < 7.6, 0.07, 0.3))

    check(model(solver, curve, age=62.4), area(hazard), slack=1e-3)


@pytest.mark.parametrize("solver", SOLVERS[1:])
def test_the_floor_holds_after_a_moves_own_ratio(solver):
    move = {"hazard_ratio": 0.1, "hazard_floor": FLOORS["life table"]}
    check(model(solver, CURVE, move=move), area(lambda t: np.where(t < 10, 0.07, 0.3)), slack=1e-3)


@pytest.mark.parametrize("solver", ["partitioned", "sojourn", "programme"])
def test_no_floor_acts_on_observed_steps(solver):
    steps = {"times": [1, 2], "survival": [0.9, 0.8], "tail": {"exponential": {"rate": 0.01}}}
    curve = {"kaplan_meier": steps, "hazard_floor": {"exponential": {"rate": 0.5}}}
    check(model(solver, curve), 1 + 0.9 + 0.8 / 0.5, slack=5e-3)


def test_each_age_has_its_own_floor():
    curve = CURVE | {"hazard_floor": FLOORS["life table"]}
    older = area(lambda t: 0.3 + 0 * t)
    check(model("partitioned", curve, age=[60, 75]), (LIFE + older) / 2)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_formula_reads_a_curve(solver):
    curves = {"treated": {"weibull": {"shape": 1.5, "scale": 2}, "cap": 2.3}}
    curves["harm"] = {"gompertz": {"shape": 0.05, "rate": 0.2}}
    alive = {"cost": "drug + hazard('harm')"}
    keys = {"curves": curves, "formulas": {"drug": "survival('treated')"}}
    drug = quad(lambda t: np.exp(-((t / 2) ** 1.5) - 0.1 * t), 0, 2.3)[0]
    harm = quad(lambda t: 0.2 * np.exp(-0.05 * t), 0, 30)[0]
    check(model(solver, {"exponential": {"rate": 0.1}}, alive, **keys), drug + harm, "cost", 2e-3)


@pytest.mark.parametrize("solver", ["partitioned", "cohort"])
def test_draws_solved_together_are_as_each_alone(solver):
    priors = {"ratio": (0.3, 0.9), "until": (2, 6), "start": (55, 65)}
    parameters = {
        name: {"value": low, "prior": {"uniform": {"low": low, "high": high}}}
        for name, (low, high) in priors.items()
    }
    curve = CURVE | {"hazard_ratio": "ratio + (1 - ratio) * min(time / until, 1)"}
    keys = {"curves": {"general": FLOORS["life table"]}, "parameters": parameters, "age": "start"}
    alive = {"cost": "survival('general')"}
    scenario = model(solver, curve | {"hazard_floor": "general"}, alive, horizon=15, **keys)
    psa = hepabm.psa(scenario, 3, threads=1)
    for i, draw in enumerate(psa.inputs.to_dict("records")):
        alone = hepabm.run(scenario.with_values(**draw))
        # A birthday that differs between draws is found only to four days.
        assert psa.cost[i, -1, 0] == pytest.approx(alone.samples("cost").item(), rel=1e-4)


def test_each_key_survives_a_change_of_the_others():
    scenario = model("partitioned", CURVE | {"hazard_floor": FLOORS["life table"]})
    for change in (
        {"weibull": {"shape": 1, "rate": 0.1}},
        {"hazard_ratio": f"1 * ({WANING})"},
        {"hazard_floor": FLOORS["curve"]},
    ):
        check(scenario.with_changes({"curves": {"os": change}}), LIFE)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"hazard_floor": "os"}, "depends on itself"),
        ({"hazard_floor": "oss"}, "oss"),
        ({"hazard_floor": 0.07}, "give a curve"),
        ({"hazard_floor": TABLE}, "say that it is a life table"),
        ({"hazard_floor": {"fixed": 3}}, "needs a hazard at every time"),
        ({"hazard_ratio": "1 - time"}, "at time .* must be finite, and at least 0"),
        ({"hazard_ratio": "survival('oss')"}, r"did you mean .survival\('os'\)"),
        ({"hazard_ratio": "survival(os)"}, "in quotes"),
        ({"splice": {"at": 1, "then": CURVE}}, "put it beside the splice"),
    ],
)
def test_slips_are_refused(keys, message):
    with pytest.raises(hepabm.InputError, match=message):
        hepabm.run(model("partitioned", CURVE | keys))


def test_a_placebo_that_wanes_keeps_the_life_table_and_gains_nothing():
    placebo = {
        "curves": {"os": {"hazard_ratio": "1 + 0 * time", "weibull": {"shape": 1, "rate": 0.1}}}
    }
    curve = {"exponential": {"rate": 0.1}, "hazard_floor": FLOORS["life table"]}
    scenario = model("partitioned", curve, strategies={"usual": {}, "placebo": placebo})
    assert hepabm.run(scenario).contrasts("life_years").item() == pytest.approx(0, abs=1e-9)


def test_a_ratio_of_time_needs_no_tunnel():
    check(model("cohort", CURVE | {"hazard_floor": FLOORS["life table"]}, {"tunnel": 2}), LIFE)


def test_a_curve_that_nothing_reads_is_named():
    with pytest.warns(hepabm.InputWarning, match="curves.spare: nothing uses it"):
        model("cohort", CURVE, curves={"spare": CURVE})
