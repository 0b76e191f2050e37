"""What makes a large population quick must leave its lives as they are."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import brentq

import hepabm
from hepabm.transplant.solver import TransplantSolver
from tests.state_models import DEAD

STEPS = {"starts": [0, 3.3, 11], "values": [0.05, 0, 0.6]}


def population(states, group=None, **more):
    ill = {"per_year": 6, "start": next(iter(states)), "states": states | {"dead": DEAD}}
    ill |= {"traits": {"age": {"uniform": {"low": 30, "high": 70}}}, **(group or {})}
    body = {"model": "transplant", "counted_years": 2, "livers": {"per_year": 0}}
    return hepabm.Scenario(body | {"groups": {"ill": ill}} | more)


def people(scenario):
    return hepabm.run(scenario, 1, people=True).people


def weight(rate, date):
    steps = rate if isinstance(rate, dict) else {"starts": [0], "values": [rate]}
    spans = np.clip(date - np.array(steps["starts"]), 0, np.diff([*steps["starts"], np.inf]))
    return np.prod((1 + np.array(steps["values"])) ** -spans)


@pytest.mark.parametrize(
    ("move", "hazard"),
    [
        ({"rate": "1e-4 * exp(0.1 * age)"}, lambda age, t: 1e-4 * np.exp(0.1 * age)),
        (
            {"probability": "age / 400", "per": 2, "multiplier": "0 if time < 1.5 else 3"},
            lambda age, t: -np.log(1 - age / 400) / 2 * 3 * (t >= 1.5),
        ),
        (
            {"rate": "time / 20", "hazard_ratio": "entry_age / 50"},
            lambda age, t: t * (age - t) / 1e3,
        ),
        ({"rate": "(age - 29) / 300"}, lambda age, t: (age - 29) / 300),  # negative for the young
    ],
)
def test_a_tabulated_hazard_is_used_up_when_its_integral_says(move, hazard):
    # Under a rate of 1, each person's lifetime is the hazard that they were dealt.
    dealt, found = (people(population({"ill": {"to": {"dead": m}}})) for m in ({"rate": 1}, move))
    for age, luck, years in zip(found.age, dealt.life_years, found.life_years, strict=True):

        def left(end, age=age, luck=luck):
            return quad(lambda t: hazard(age + t, t), 0, end, points=[1.5])[0] - luck

        assert years == approx(brentq(left, 0, 100), rel=1e-4)


@pytest.mark.parametrize("rate", [0, 1e-9, 0.04, 1, STEPS])
def test_tabulated_payoffs_and_runs_of_tests_are_worth_their_integrals_and_sums(rate):
    ill = {
        "cost": "age ** 2 + 900 * (time_in_state < 2.2)",
        "utility": "exp(-age / 90)",
        "to": {"dead": {"rate": 0.1}},
    }
    scan = {"every": 0.7, "until": 15, "cost": 500, "clear": ["ill"]}
    scenario = population({"ill": ill}, {"tests": {"scan": scan}}, discounting={"rate": rate})
    for one in people(scenario).itertuples():

        def worth(payoff, one=one):
            def integrand(t):
                return payoff(one.age + t, t) * weight(rate, one.referred + t)

            kinks = [2.2, 3.3 - one.referred, 11 - one.referred]
            return quad(integrand, 0, one.life_years, points=kinks, limit=200)[0]

        dates = one.referred + 0.7 * np.arange(1, min(one.life_years, 15) // 0.7 + 1)
        scans = 500 * sum(weight(rate, date) for date in dates)
        assert one.tests_scan == len(dates)
        assert one.qalys_discounted == approx(worth(lambda age, t: np.exp(-age / 90)), rel=1e-5)
        running = worth(lambda age, t: age**2 + 900 * (t < 2.2))
        assert one.cost_discounted == approx(running + scans, rel=1e-5)


def test_a_life_goes_on_past_the_end_of_its_tables():
    ill = {"cost": "age", "to": {"dead": {"rate": "0.5 * (age > 140)"}}}
    found = people(population({"ill": ill}))
    last = found.age + found.life_years
    assert (last > 140).all()
    assert found.cost.to_numpy() == approx((last**2 - found.age**2) / 2)


def test_the_years_share_out_tabulated_costs_and_runs_of_tests():
    scan = {"every": 0.3, "cost": 50, "clear": ["ill"]}
    ill = {"cost": "age", "to": {"dead": {"rate": 0.3}}}
    scenario = population({"ill": ill}, {"tests": {"scan": scan}}, counted_years=3.5)
    result = hepabm.run(scenario, 1, people=True, years=True)
    so_far = []
    for end in (1, 2, 3, 3.5):
        lived = np.clip(end - result.people.referred, 0, result.people.life_years)
        so_far.append(sum(lived * (result.people.age + lived / 2) + 50 * (lived // 0.3)))
    assert result.years.query("outcome == 'cost'")["mean"].cumsum().to_numpy() == approx(so_far)


def feeding(strategies, **more):
    states = {
        "well": {"cost": "price * age", "to": {"waiting": {"rate": 0.1}, "dead": {"rate": 0.2}}},
        "waiting": {"list": "active", "to": {"dead": {"rate": 1}}, "surgery": {"then": "well"}},
    }
    scan = {"every": 1, "cost": 9, "clear": ["well"], "adherence": 0.7}
    settings = {"parameters": {"price": 1}, "livers": {"per_year": 4}, "strategies": strategies}
    return population(states, {"per_year": 20, "tests": {"scan": scan}}, **settings | more)


CHANGES = {
    "same": {},
    "livers": {"livers": {"per_year": 9}},
    "surgery": {"ill": {"states": {"waiting": {"surgery": {"cost": 70}}}}},
    "price": {"parameters": {"price": 2}},
    "price_and_livers": {"parameters": {"price": 2}, "livers": {"per_year": 1}},
    "listing": {"ill": {"states": {"waiting": {"entry_cost": 5}}}},
    "ages": {"ill": {"traits": {"age": 40}}},
    "tests": {"ill": {"tests": {"scan": {"adherence": 1}}}},
    "arrivals": {"ill": {"per_year": 21}},
    "horizon": {"ill": {"horizon": 3}},
}


def test_strategies_share_the_lives_that_they_leave_alone_until_listing():
    shared = TransplantSolver(feeding(CHANGES))._leaders
    assert shared == {(1, 0): 0, (2, 0): 0, (4, 0): 3}


@settings(max_examples=6, deadline=None, derandomize=True)
@given(
    names=st.permutations([*CHANGES]),
    time=st.sampled_from(
        [{}, {"burn_in": 3, "count_existing": True}, {"burn_in": 1, "horizon": 4}]
    ),
)
def test_a_strategy_s_totals_do_not_depend_on_its_company(names, time):
    scenario = feeding({name: CHANGES[name] for name in names}, **time)
    together = hepabm.run(scenario, 3)
    assert (together.totals == hepabm.run(scenario, 3, years=True).totals).all()
    alone = hepabm.run(scenario.alone("livers"), 3)
    assert (alone.samples("cost")[:, 0] == together.samples("cost")[:, names.index("livers")]).all()


def test_the_mesa_model_lives_the_same_lives_a_round_at_a_time():
    scenario = feeding({"only": {}}, discounting={"rate": 0.03}, burn_in=1, count_existing=True)
    model = hepabm.TransplantModel(scenario, rng=1)
    model.run_model()
    assert (model.result().totals == hepabm.run(scenario, 1).totals).all()


def test_large_strategies_that_take_turns_with_their_memory_keep_their_totals():
    strategies = {"few": {"ill": {"per_year": 9}}, "many": {}, "livers": CHANGES["livers"]}
    scenario = feeding(strategies, horizon=2).with_changes({"groups": {"ill": {"per_year": 9000}}})
    together = hepabm.run(scenario, 2, threads=1).totals
    for s, name in enumerate(strategies):
        assert (hepabm.run(scenario.alone(name), 2).totals[:, 0] == together[:, s]).all()
