"""Payoffs and hazards that jump, against sums worked out by hand."""

import numpy as np
import pytest
from pytest import approx
from state_models import DEAD, mortal, scenario, total, yearly

import hepabm
from hepabm.results.solver import solver_for

RULES = ["start", "end", "trapezoid", "simpson"]
SETTINGS = [{"weights": rule} for rule in RULES] + [
    {"solver": "sojourn"},
    {"solver": "agents", "cohort_size": 1},
]


@pytest.mark.parametrize("settings", SETTINGS, ids=[*RULES, "sojourn", "agents"])
def test_with_nobody_dying_a_payoff_counts_for_as_long_as_it_holds(settings):
    years = {
        "time < 2": 2,
        "time <= 2": 2,
        "time > 3": 4,
        "time_in_state < 2": 2,
        "time_in_state <= 3": 3,
        "age < 42.3": 2.3,
        "time_in_state < 1 / 365": 1 / 365,
        "1.2 < time_in_state and time < 1.3": 0.1,
        "abs(time - 2.31) < 0.01": 0.02,
        "time - floor(time) < 0.25": 7 / 4,
        "floor(12 * time_in_state) == 3": 1 / 12,
        "ceil(time)": 28,
        "band": 4.5,
    }
    strategies = {text: {"states": {"a": {"cost": f"1000 * ({text})"}}} for text in years}
    tables = {"band": {"ages": [0, 42.5], "values": [0, 1], "between": "steps"}}
    model = scenario({"a": {}}, horizon=7, age=40, tables=tables, strategies=strategies, **settings)
    assert list(total(hepabm.run(model), "cost") / 1000) == approx(list(years.values()), abs=1e-7)


def test_a_course_of_treatment_is_charged_for_as_long_as_it_works():
    drug = {"cost": "12_000 * (time < 1)", "to": {"dead": {"hazard_ratio": "1 - (time < 1) / 2"}}}
    strategies = {"usual": {}, "drug": {"states": {"alive": drug}}}
    result = hepabm.run(mortal({"rate": 0.1}, horizon=20, strategies=strategies))
    assert total(result, "cost")[1] == approx(12_000 * (1 + np.exp(-0.05)) / 2)
    assert result.icers.icer.max() == approx(28_000, rel=0.01)


@pytest.mark.parametrize("clock", ["time < 2", "time <= 2"])
def test_the_textbook_hiv_model_has_one_icer(clock):
    """Briggs, Claxton and Sculpher's model: two years of lamivudine, on top of zidovudine."""
    counts = {
        "a": {"a": 1251, "b": 350, "c": 116, "dead": 17},
        "b": {"b": 731, "c": 512, "dead": 15},
        "c": {"c": 1312, "dead": 437},
    }
    care = {"a": 1701 + 1055, "b": 1774 + 1278, "c": 6948 + 2059}
    states = {
        name: {
            "cost": f"{care[name]} + 2278 + 2086.5 * on",
            "to": {
                to: yearly(f"{n / sum(row.values())} * (0.509 if on else 1)")
                for to, n in row.items()
                if to != name
            },
        }
        for name, row in counts.items()
    }
    model = scenario(
        states | {"dead": DEAD},
        horizon=20,
        weights="end",
        competing="probabilities",
        discounting={"cost": 0.06},
        formulas={"on": 0},
        strategies={"mono": {}, "both": {"formulas": {"on": clock}}},
    )
    assert round(hepabm.run(model).icers.icer.max()) == 6276


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("years", [1, 2.5])
def test_those_who_enter_later_are_charged_for_the_same_stay(rule, years):
    ill = {"cost": f"1000 * (time_in_state <= {years})"}
    states = {"well": {"to": {"ill": {"rate": "0.4 * (time < 3)"}}}, "ill": ill}
    result = hepabm.run(scenario(states, weights=rule))
    assert total(result, "cost") == approx(1000 * years * -np.expm1(-1.2))


@pytest.mark.parametrize("solver", ["cohort", "sojourn"])
@pytest.mark.parametrize("test", ["<", "<="])
def test_a_payoff_may_follow_the_age_at_entry(solver, test):
    ill = {"cost": f"(age - time_in_state {test} 42) * (time > 9)"}
    states = {"well": {"to": {"ill": {"rate": 0.2}}}, "ill": ill}
    result = hepabm.run(scenario(states, age=40, solver=solver))
    assert total(result, "cost") == approx(-np.expm1(-0.4), abs=1e-4)


def test_a_hazard_is_averaged_together_with_its_ratio():
    stopped = {"rate": "2 * (time < 0.5)", "hazard_ratio": "3 * (time > 0.25)"}
    weibull = {"survival": {"weibull": {"shape": 2, "rate": 1}}, "hazard_ratio": "time < 0.5"}
    for move, hazard in [(stopped, 1.5), (weibull, 0.25)]:
        assert total(hepabm.run(mortal(move)), "entered_dead") == approx(-np.expm1(-hazard))


def test_a_formula_need_only_make_sense_where_it_is_chosen():
    rate = "sqrt(time - 2.5) if time > 2.5 else 0"
    model = mortal({"rate": rate}, {"cost": "log(time - 2) if time > 2 else 0"}, horizon=4)
    assert total(hepabm.run(model), "entered_dead") == approx(-np.expm1(-np.sqrt(0.5)))


def test_countless_jumps_in_a_cycle_are_averaged():
    model = scenario({"a": {"cost": "floor(1e6 * time) / 1e6"}}, horizon=2)
    assert total(hepabm.run(model), "cost") == approx(2, abs=1e-5)


def test_each_draw_has_its_own_jumps_and_endings():
    ill = {"cost": "100 * (time_in_state < t / 2)", "to": {"dead": {"survival": {"fixed": "t"}}}}
    states = {"well": {"to": {"ill": {"rate": "time < t"}}}, "ill": ill, "dead": DEAD}
    model = scenario(states, parameters={"t": 1}, start={"well": 0.5, "ill": 0.5})
    draws = np.array([0, 0.3, 1, 2.6, 12])
    alone = [hepabm.run(model.at({"t": draw})).totals[0] for draw in draws]
    assert solver_for(model).solve_draws({"t": draws}) == approx(np.array(alone), abs=1e-6)


@pytest.mark.parametrize("text", ["time == 3", "age != 65", "time_in_state <= 0", "time > 0"])
def test_an_instant_is_warned_of(text):
    with pytest.warns(hepabm.InputWarning, match="states.a.cost: .* singles out an instant"):
        scenario({"a": {"cost": f"100 * ({text})"}}, age=60)
