import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import simpson
from state_models import DEAD, mortal, occupancy, scenario, total, yearly

import hepabm
from hepabm.results.solver import solver_for
from hepabm.states.schema.weights import Weights

RULES = ["start", "end", "trapezoid", "simpson"]


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("years", [1, 2, 3, 9, 10])
def test_nobody_dying_lives_the_whole_horizon(rule, years):
    result = hepabm.run(scenario({"alive": {}}, horizon=years, weights=rule))
    assert total(result, "life_years") == approx(years, abs=1e-12)


@pytest.mark.parametrize(("rule", "years"), [("start", 15), ("end", 9.35), ("trapezoid", 12.175)])
def test_each_rule_counts_its_own_points(rule, years):
    result = hepabm.run(mortal(yearly("0.5 if time < 1 else 0.13"), horizon=2, weights=rule))
    assert list(10 * occupancy(result).alive) == approx([10, 5, 4.35])
    assert 10 * total(result, "life_years") == approx(years)


@pytest.mark.parametrize("cycles", [2, 3, 4, 5, 75])
def test_simpson_is_exact_for_a_cubic(cycles):
    weights, t = Weights(rule="simpson").over(cycles), np.arange(cycles + 1)
    assert weights @ t**3 == approx(cycles**4 / 4)
    if cycles % 2 == 0:
        assert weights @ np.sin(t) == approx(simpson(np.sin(t)))


def test_own_weights_may_be_listed_in_full():
    result = hepabm.run(mortal(yearly(0.5), horizon=2, weights=[1, 2, 4]))
    assert total(result, "life_years") == approx(3)
    with pytest.raises(hepabm.InputError, match="has 2, but 2 cycles have 3 time points"):
        hepabm.run(mortal(yearly(0.5), horizon=2, weights=[1, 2]))


@pytest.mark.parametrize("rule", RULES)
def test_corrections_leave_one_off_costs_alone(rule):
    model = mortal(yearly(0.02), weights=rule, start={"alive": {"cost": 4}})
    assert total(hepabm.run(model), "cost_discounted") == 4
    model = mortal(yearly(0.02, cost=100), weights=rule, horizon=1, discounting={"rate": 0.25})
    assert total(hepabm.run(model), "cost_discounted") == approx(2 / 1.25)


@pytest.mark.parametrize(
    ("rate", "year", "factor"),
    [(0.03, 1, 0.970874), ({"starts": [0, 30], "values": [0.035, 0.03]}, 40, 0.265105)],
)
def test_monthly_cycles_are_discounted_by_the_year(rate, year, factor):
    model = scenario(
        {"alive": {"cost": f"12 * (time == {year})"}},
        horizon=50,
        cycle="1 month",
        discounting={"cost": rate},
    )
    result = hepabm.run(model)
    assert total(result, "cost_discounted") == approx(factor, abs=5e-7)
    assert total(result, "qalys_discounted") == approx(50)


def fan(*probabilities, **settings):
    moves = {f"s{i}": yearly(p) for i, p in enumerate(probabilities)}
    states = {"well": {"to": moves}} | {name: {} for name in moves}
    return scenario(states, **{"competing": "probabilities"} | settings)


def test_rows_that_sum_to_one_but_for_rounding_are_accepted():
    assert list(occupancy(hepabm.run(fan(*[0.1] * 10))).loc[1]) == approx([0] + [0.1] * 10)
    result = hepabm.run(fan(0.9, 0.1, "1 - 0.9 - 0.1"))
    assert list(occupancy(result).loc[1]) == approx([0, 0.9, 0.1, 0])


def test_an_impossible_row_names_strategy_state_and_cycle():
    late = {"states": {"well": {"to": {"s1": {"probability": "0.401 * (time >= 3)"}}}}}
    model = fan(0.6, 0.4, strategies={"fine": {}, "late": late})
    with pytest.raises(hepabm.InputError, match=r"'late': states.well: in cycle 3 .* to 1\.001;"):
        hepabm.run(model)


@pytest.mark.parametrize(
    ("rule", "ill", "dead"),
    [
        ("probabilities", 0.3, 0.2),
        ("death_first", 0.24, 0.2),
        ("rates", 0.44 * np.log(0.7) / np.log(0.56), 0.44 * np.log(0.8) / np.log(0.56)),
    ],
)
def test_competing_moves_combine_by_the_stated_rule(rule, ill, dead):
    states = {"well": {"to": {"ill": yearly(0.3), "dead": yearly(0.2)}}, "ill": {}, "dead": DEAD}
    shares = occupancy(hepabm.run(scenario(states, competing=rule))).loc[1]
    assert (shares.ill, shares.dead) == approx((ill, dead))


@pytest.mark.parametrize("cycle", [2, 1, "1 month", 10 / 522])
def test_a_probability_keeps_its_period_at_any_cycle_length(cycle):
    result = hepabm.run(mortal({"probability": 0.4, "per": "5 years"}, cycle=cycle))
    assert occupancy(result).alive.iloc[-1] == approx(0.36)


def test_survival_follows_the_clock_that_it_is_given():
    weibull = {"weibull": {"shape": 1.5, "scale": 80}}
    by_stay = hepabm.run(mortal({"survival": weibull}, horizon=50))
    assert occupancy(by_stay).alive[50] == approx(0.610116, abs=5e-7)
    by_age = hepabm.run(mortal({"survival": weibull, "clock": "age"}, horizon=30, age=50))
    assert occupancy(by_age).alive[30] == approx(np.exp(-1) / 0.610116, rel=1e-6)


def test_tunnels_match_a_dense_matrix_written_out_in_full():
    cycles = 12
    states = {
        "well": {"to": {"ill": yearly("0.1 + time / 100")}},
        "ill": {
            "cost": "100 / (1 + time_in_state) + age",
            "to": {
                "well": yearly("0.4 / (1 + time_in_state)", qalys="-time_in_state"),
                "dead": yearly("age * time_in_state / 2000"),
            },
        },
        "dead": DEAD,
    }
    model = scenario(states, horizon=cycles, age=40, competing="probabilities", weights="start")
    share, cost, qalys = np.eye(cycles + 3)[0], 0, 0  # well, a tunnel of ill, and dead
    stay = np.arange(cycles)
    for t in range(cycles):
        matrix = np.zeros((cycles + 3, cycles + 3))
        matrix[0, :2] = 0.9 - t / 100, 0.1 + t / 100
        matrix[1 + stay, 0], matrix[1 + stay, -1] = 0.4 / (1 + stay), (40 + t) * stay / 2000
        matrix[1 + stay, 2 + stay] = 1 - matrix[1 + stay].sum(axis=1)
        matrix[-1, -1] = 1
        cost += share[1 + stay] @ (100 / (1 + stay) + 40 + t)
        qalys += 1 - share[-1] - share[1 + stay] @ (stay * matrix[1 + stay, 0])
        share = share @ matrix
    result = hepabm.run(model)
    assert (total(result, "cost"), total(result, "qalys")) == approx((cost, qalys), rel=1e-12)
    assert total(result, "entered_dead") == approx(share[-1], rel=1e-12)


def test_a_tunnel_stops_the_clock():
    result = hepabm.run(mortal(yearly("time_in_state / 10"), {"tunnel": 2}, horizon=5))
    assert occupancy(result).alive[5] == approx(0.9 * 0.8**3)


def test_groups_have_their_own_covariates_ages_and_states():
    move = {"rate": 0.1, "coefficients": {"male": "log(2)", "log(age / 50)": 1}}
    groups = {
        "men": {"share": 0.25, "covariates": {"male": 1}, "age": 60},
        "women": {"covariates": {"male": 0}, "states": {"alive": {"cost": "age"}}},
    }
    result = hepabm.run(mortal(move, groups=groups, age=50, horizon=1, weights="start"))
    assert total(result, "entered_dead", "men") == approx(0.25 * -np.expm1(-0.24))
    assert total(result, "entered_dead", "women") == approx(0.75 * -np.expm1(-0.1))
    assert (total(result, "cost", "men"), total(result, "cost")) == approx((0, 37.5))


def test_a_tree_pays_along_each_path():
    operated = {"well": 0.9, "dead": {"cost": 50}}
    start = {"surgery": {"share": 0.6, "cost": 100, "then": operated}, "ill": {"qalys": -1}}
    states = {"well": {"utility": 0}, "ill": {"utility": 0, "entry_cost": 10}, "dead": DEAD}
    result = hepabm.run(scenario(states, start=start))
    assert list(occupancy(result).loc[0]) == approx([0.54, 0.4, 0.06])
    assert (total(result, "cost"), total(result, "qalys")) == approx((60 + 3 + 4, -0.4))


@pytest.mark.parametrize(("between", "cost"), [("linear", 1 + 1 + 2 + 3 + 3), ("steps", 9)])
def test_an_age_table_holds_its_ends(between, cost):
    tables = {"price": {"ages": [11, 13], "values": [1, 3], "between": between}}
    model = scenario({"a": {"cost": "price"}}, tables=tables, age=10, horizon=5, weights="start")
    assert total(hepabm.run(model), "cost") == approx(cost)


def test_a_strategy_may_add_states():
    cure = {"states": {"alive": {"to": {"cured": {"rate": 1}}}, "cured": {}}}
    result = hepabm.run(mortal({"rate": 1}, strategies={"usual": {}, "cure": cure}))
    assert list(total(result, "entered_cured")) == approx([0, 0.5])


@pytest.mark.parametrize("name", ["rate", "entry_age", "years", "discount", "share", "shape"])
def test_draws_solved_together_are_as_those_solved_alone(name):
    values = {"rate": 0.1, "entry_age": 50, "years": 10, "discount": 0.1, "share": 0.2, "shape": 1}
    table = {"life_table": {"ages": [0, 60, 90], "death_rates": [0.01, 0.1, 0.5]}}
    weibull = {"weibull": {"shape": "shape", "scale": 5}}
    states = {
        "well": {"cost": "age", "to": {"ill": {"rate": "rate"}, "dead": {"survival": table}}},
        "ill": {"to": {"dead": {"survival": weibull, "cost": "time"}}},
        "dead": DEAD,
    }
    model = scenario(
        states,
        parameters=values,
        age="entry_age",
        horizon="years",
        discounting={"rate": "discount"},
        start={"ill": "share", "well": {}},
    )
    draws = values[name] * np.array([0.5, 1, 2])
    alone = [hepabm.run(model.with_values(**{name: draw})).totals[0] for draw in draws]
    assert solver_for(model).solve_draws({name: draws}) == approx(np.array(alone), rel=1e-10)


@pytest.mark.slow
def test_a_thousand_draws_of_long_tunnels_take_little_memory():
    move = {"survival": {"weibull": {"shape": "shape", "scale": 3}}}
    states = {
        a: {"to": {b: move, "e": {"rate": "age / 1000"}}} for a, b in ["ab", "bc", "cd", "da"]
    }
    model = scenario(
        states | {"e": DEAD}, horizon=14.5, cycle="1 month", age=50, parameters={"shape": 1.5}
    )
    tracemalloc.start()
    totals = solver_for(model).solve_draws({"shape": np.linspace(1, 2, 1000)})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert totals[-1] == approx(hepabm.run(model.with_values(shape=2)).totals[0])
    assert peak < 50e6  # 1,000 dense matrices of 870 x 870 would be 6 GB


@hypothesis_settings(max_examples=20)
@given(
    st.lists(st.floats(0, 50), min_size=3, max_size=3),
    st.sampled_from(["cohort", "sojourn"]),
    st.sampled_from([0.1, 0.5, 2]),
)
def test_mass_and_time_are_conserved(rates, solver, step):
    back = {"survival": {"weibull": {"shape": 0.7, "rate": rates[1]}}}
    states = {
        "a": {"to": {"b": {"rate": rates[0]}}},
        "b": {"to": {"a": back, "c": {"rate": f"{rates[2]} * time"}}},
        "c": {},
    }
    result = hepabm.run(scenario(states, solver=solver, step=step, cycle=step))
    shares = occupancy(result)
    assert abs(shares.sum(axis=1) - 1).max() < 1e-12
    assert shares.min().min() > -1e-15
    assert total(result, "life_years") == approx(10, abs=1e-11)
