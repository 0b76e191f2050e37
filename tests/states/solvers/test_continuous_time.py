"""The sojourn and agents solvers, against exact answers and against each other."""

import threading
from concurrent.futures import CancelledError

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.linalg import expm
from state_models import DEAD, mortal, occupancy, scenario, total, yearly

import hepabm
from hepabm.experiments.execution.executors import in_order
from hepabm.results.solver import solver_for
from hepabm.states.solvers.sojourn import SojournSolver

CONTINUOUS = ["sojourn", "agents"]
BY_AGE = quad(lambda t: np.exp(1 - (1 + t / 40) ** 2), 0, 10)[0]


def solved(model, solver, replications=60, **changes):
    return hepabm.run(model.with_changes({"solver": solver, **changes}), replications)


def check(result, expected, tolerance):
    """Within `tolerance` of each expected outcome, and four standard errors if simulated."""
    table = result.summary[result.summary.group == "all"].set_index("outcome")
    for outcome, value in expected.items():
        room = 4 * table.se[outcome] + tolerance * abs(value) + 1e-12
        assert table["mean"][outcome] == approx(value, abs=room), outcome


def exact_example(t):
    def still_in(survival):
        return quad(lambda s: 0.2 * np.exp(-0.4 * s) * survival(s), 0, t, points=[t - 1, 2])[0]

    a = np.exp(-0.4 * t)
    b = still_in(lambda s: np.exp(-5 * max(t - s - 1, 0)))
    c = still_in(lambda s: np.exp(-2 * max(t - max(s, 2), 0)))
    return [a, b, c, 1 - a - b - c]


def example_error(step):
    shares = occupancy(hepabm.run(hepabm.load("sojourn-example").with_values(step=step)))
    assert abs(shares.sum(axis=1) - 1).max() < 1e-12
    return abs(shares.loc[[1, 2, 3, 5]].to_numpy() - [exact_example(t) for t in (1, 2, 3, 5)]).max()


def test_the_example_is_met_and_the_method_is_second_order():
    assert exact_example(3) == approx([0.3011942, 0.0936014, 0.0673106, 0.5378937], abs=5e-8)
    errors = [example_error(step) for step in (0.04, 0.02, 0.01)]
    assert errors[-1] < 1e-4
    assert -np.diff(np.log2(errors)) == approx([2, 2], abs=0.05)


def test_agents_meet_the_example_within_their_standard_errors():
    result = solved(hepabm.load("sojourn-example"), "agents", 200)
    shares, errors = occupancy(result), occupancy(result, "occupancy_se")
    for t in (1, 2, 3, 5):
        assert (abs(shares.loc[t] - exact_example(t)) <= 4 * errors.loc[t] + 1e-12).all()
    assert errors.A[1] == approx(np.sqrt(0.67032 * 0.32968 / 200_000), rel=0.01)


RATES = np.array([[0, 0.5, 0.1], [0.8, 0, 0.3], [0, 0, 0]])
GENERATOR = RATES - np.diag(RATES.sum(axis=1))


def markov():
    states = {
        "well": {"to": {"ill": {"rate": 0.5, "cost": 40}, "dead": {"rate": 0.1}}},
        "ill": {"cost": 100, "to": {"well": {"rate": 0.8}, "dead": {"rate": 0.3}}},
        "dead": DEAD,
    }
    # The corner of this exponential is the integral of discounted occupancy.
    block = np.block([[GENERATOR - np.log(1.05) * np.eye(3), np.eye(3)], [np.zeros((3, 6))]])
    years = expm(10 * block)[0, 3:]
    expected = {
        "cost_discounted": 0.5 * 40 * years[0] + 100 * years[1],
        "qalys_discounted": years[:2].sum(),
        "entered_dead": expm(10 * GENERATOR)[0, 2],
    }
    return scenario(states, discounting={"rate": 0.05}, step=0.01), expected


@pytest.mark.parametrize("solver", CONTINUOUS)
def test_constant_rates_give_the_matrix_exponential(solver):
    model, expected = markov()
    check(solved(model, solver), expected, 1e-5)


def test_the_cohort_converges_to_the_matrix_exponential():
    model, expected = markov()
    results = [solved(model, "cohort", cycle=cycle) for cycle in (0.1, 0.01, 0.001)]
    errors = [abs(total(r, "cost_discounted") / expected["cost_discounted"] - 1) for r in results]
    assert -np.diff(np.log10(errors)) == approx([1, 1], abs=0.1)
    assert list(occupancy(results[-1]).loc[1]) == approx(expm(GENERATOR)[0], abs=2e-4)


def test_the_error_of_entries_is_their_spread_over_replications():
    result = solved(markov()[0], "agents", 400, cohort_size=50)
    spread = result.samples("entered_ill").std(ddof=1) / np.sqrt(400)
    assert occupancy(result, "entered").ill[10] == approx(total(result, "entered_ill"))
    assert occupancy(result, "entered_se").ill[10] == approx(spread, rel=0.12)


@pytest.mark.parametrize("solver", CONTINUOUS)
@pytest.mark.parametrize(
    ("move", "years"),
    [
        ({"survival": {"fixed": "18 months"}}, 1.5),
        ({"survival": {"uniform": {"low": 1, "high": 2}}}, 1.5),
        ({"survival": {"fixed": 1}, "hazard_ratio": 0}, 10),
        ({"survival": {"weibull": {"shape": 2, "rate": 1}}, "hazard_ratio": 2}, np.sqrt(np.pi / 8)),
        ({"rate": "4 * time_in_state"}, np.sqrt(np.pi / 8)),
        ({"rate": "time + 3 * time_in_state"}, np.sqrt(np.pi / 8)),
        ({"survival": {"weibull": {"shape": 2, "scale": 40}}, "clock": "age"}, BY_AGE),
        ({"probability": 0.75, "per": 2}, (1 - 2**-10) / np.log(2)),
        ({"rate": 0}, 10),
    ],
)
def test_mean_stays_are_those_of_theory(solver, move, years):
    check(solved(mortal(move, age=40, step=0.025), solver, 20), {"life_years": years}, 1e-3)


def screened(**test):
    """Half have a disease that only the test can find, and nothing else happens."""
    finds = {"hidden": {"sensitivity": 0.5, "to": "found"}}
    test = {"finds": finds, "clear": ["well"], "specificity": 0.9, "adherence": 0.8} | test
    return scenario(
        {"well": {}, "hidden": {}, "found": {"entry_cost": 1000}},
        start={"well": 0.5, "hidden": 0.5},
        tests={"scan": test | {"cost": 10, "work_up_cost": 100, "work_up_qalys": -0.1}},
        horizon=3,
        cycle="1 month",
        discounting={"cost": 0.1},
    )


@pytest.mark.parametrize(
    ("solver", "schedule", "times"),
    [
        *((solver, {"every": "7 months"}, np.arange(1, 6) * 7 / 12) for solver in CONTINUOUS),
        *((solver, {"every": 0.713, "first": 0}, np.arange(5) * 0.713) for solver in CONTINUOUS),
        *((solver, {"every": 1, "first": 0.3, "until": 1.3}, [0.3, 1.3]) for solver in CONTINUOUS),
        *((solver, {"every": 5}, []) for solver in CONTINUOUS),
        ("cohort", {"every": 1}, [1, 2]),
    ],
)
def test_scheduled_tests_add_up_as_a_geometric_series(solver, schedule, times):
    times = np.array(times)
    hidden = 0.5 * 0.6 ** np.arange(len(times))
    taken, found, false = 0.8 * (0.5 + hidden), 0.4 * hidden, 0.04 + 0 * hidden
    expected = {
        "tests_scan": taken.sum(),
        "false_positives_scan": false.sum(),
        "entered_found": found.sum(),
        "qalys": 3 - 0.1 * (found + false).sum(),
        "cost_discounted": (10 * taken + 100 * false + 1100 * found) @ 1.1**-times,
    }
    if solver != "cohort":
        expected["years_in_found"] = found @ (3 - times)
    check(solved(screened(**schedule), solver, 20), expected, 1e-12)


@pytest.mark.parametrize("solver", ["cohort", *CONTINUOUS])
def test_tests_due_together_come_once_each_in_their_order(solver):
    def sure(**finds):
        return {"every": 1, "finds": {s: {"sensitivity": 1, "to": t} for s, t in finds.items()}}

    tests = {"first": sure(a="b", b="a", c="d"), "second": sure(b="c")}
    result = solved(
        scenario({s: {} for s in "abcd"}, tests=tests, horizon=1.5, cycle=0.5), solver, 2
    )
    assert list(occupancy(result).loc[1.5]) == [0, 0, 1, 0]


def test_the_solvers_agree_on_a_model_that_uses_everything():
    life = {"survival": {"life_table": {"ages": [0, 60], "death_rates": [0.02, 0.2]}}}
    relapse = {
        "survival": {"lognormal": {"meanlog": 0, "sdlog": 1}},
        "hazard_ratio": "1 + (time < 2)",
    }
    states = {
        "well": {
            "cost": "age",
            "to": {"hidden": {"rate": 0.3, "coefficients": {"x": 1}}, "dead": life},
        },
        "hidden": {
            "tunnel": 2,
            "to": {"ill": {"rate": "time_in_state", "cost": "50 * time_in_state"}},
        },
        "ill": {
            "cost": "500 * exp(-time_in_state)",
            "utility": "0.5 if time_in_state < 1 else 1 - age / 200",
            "entry_qalys": -0.2,
            "to": {"well": relapse, "dead": life | {"hazard_ratio": 3, "cost": "age * 10"}},
        },
        "dead": DEAD | {"entry_cost": 70},
    }
    model = scenario(
        states,
        start={
            "well": 0.7,
            "surgery": {"cost": 90, "life_years": 0.1, "then": {"ill": 0.9, "dead": {}}},
        },
        age={"ages": [45, 55, 65], "normal": {"mean": 50, "sd": 10}},
        groups={"a": {"share": 0.3, "covariates": {"x": 1}}, "b": {"covariates": {"x": 0}}},
        tests={
            "t": {"every": 0.75, "cost": 5, "finds": {"hidden": {"sensitivity": 0.4, "to": "ill"}}}
        },
        discounting={"cost": {"starts": [0, 4], "values": [0.1, 0.02]}, "health": 0.05},
        step=0.05,
    )
    exact = solved(model, "sojourn")
    check(solved(model, "agents", 50), {o: total(exact, o) for o in exact.outcomes}, 1e-3)


@pytest.mark.parametrize("solver", CONTINUOUS)
def test_what_only_cycles_can_do_is_named(solver):
    with pytest.raises(hepabm.InputError, match=r"states\.f0\.to\.f1: multiplier acts on a cycle"):
        solved(hepabm.load("masld"), solver)
    with pytest.raises(hepabm.InputError, match=r"to\.dead: a probability of 1 has no rate"):
        solved(mortal(yearly(1)), solver)


def test_schedules_that_share_no_step_are_left_to_the_agents():
    model = screened(every=1, first=np.pi / 10)
    with pytest.raises(hepabm.InputError, match=r"tests: .* no common step"):
        solved(model, "sojourn")
    assert total(solved(model, "agents", 2), "tests_scan") > 1


def test_the_density_is_that_of_the_entrants_who_are_left():
    times, density = SojournSolver(hepabm.load("sojourn-example")).density("base", "B", 100)
    now, stay = 3, times[[0, 10, 30, 50]]
    exact = 0.2 * np.exp(-0.4 * (now - stay) - 5 * np.maximum(stay - 1, 0))
    assert density[list(times).index(now), [0, 10, 30, 50]] == approx(exact, rel=0.02)


def test_an_endless_round_of_moves_is_stopped():
    instant = {"survival": {"fixed": 0}}
    with pytest.raises(hepabm.InputError, match="someone has made over 10,000 moves"):
        solved(scenario({"a": {"to": {"b": instant}}, "b": {"to": {"a": instant}}}), "agents", 1)


@pytest.mark.parametrize("solver", CONTINUOUS)
def test_a_long_solve_stops_when_its_run_is_given_up(solver):
    model = mortal({"rate": "time_in_state"}, solver=solver, step=2e-4, cohort_size=10**7)
    solve, started, ended = solver_for(model).solve, threading.Event(), []

    def work(long):
        if not long:
            started.wait()
            raise InterruptedError
        started.set()
        try:
            solve(1, range(1))
        except CancelledError:
            ended.append("early")

    with pytest.raises(InterruptedError):
        list(in_order(work, [False, True], threads=2))
    assert ended == ["early"]
