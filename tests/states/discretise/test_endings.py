"""Fixed and capped stays, and tunnels."""

import numpy as np
import pytest
from pytest import approx
from state_models import DEAD, mortal, occupancy, scenario, total, yearly

import hepabm

SOLVERS = ["cohort", "sojourn", "agents"]
pytestmark = pytest.mark.filterwarnings("ignore::hepabm.InputWarning")


def fixed(time, **more):
    return {"survival": {"fixed": time}, **more}


def expect(model, solver, tolerance=1e-7, **expected):
    """Within `tolerance`, and four standard errors if simulated."""
    model = model.with_changes({"solver": solver})
    result = hepabm.run(model, 20) if solver == "agents" else hepabm.run(model)
    table = result.summary[result.summary.group == "all"].set_index("outcome")
    for outcome, value in expected.items():
        assert table["mean"][outcome] == approx(value, abs=4 * table.se[outcome] + tolerance)


def beside_death(move, rate=0.2, **settings):
    states = {"first": {"to": {"later": move, "dead": {"rate": rate}}}, "later": {}, "dead": DEAD}
    return scenario(states, age=40, **settings)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("move", "years"),
    [
        (fixed(1), 1),
        (fixed("10 days"), 10 / 365.25),
        (fixed(2.3, clock="time"), 2.3),
        (fixed(41.7, clock="age"), 1.7),
        (fixed(1.5, hazard_ratio="time < 5"), 1.5),
        (fixed(1.5, hazard_ratio="time > 3"), 3),
        ({"survival": {"exponential": {"rate": 0}, "cap": 1.4}}, 1.4),
        (
            {"survival": {"fixed": 9, "splice": {"at": 1, "how": "restart", "then": {"fixed": 2}}}},
            3,
        ),
    ],
)
def test_people_die_during_a_stay_that_is_set(solver, move, years):
    alive = np.exp(-0.2 * years)
    expect(beside_death(move), solver, entered_dead=1 - alive, entered_later=alive)


@pytest.mark.parametrize("rule", ["probabilities", "death_first"])
def test_a_fixed_stay_takes_the_survivors_under_any_rule(rule):
    expect(beside_death(fixed(1.5), competing=rule), "cohort", entered_later=np.exp(-0.3))


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_month_in_hospital_kills_and_costs_the_same_whenever_it_begins(solver):
    hospital = {"to": {"home": fixed("1 month", cost=50), "dead": yearly(0.1, per="1 month")}}
    states = {"well": {"to": {"hospital": {"rate": "time < 3"}}}, "hospital": hospital}
    model = scenario(states | {"home": {}, "dead": DEAD}, competing="rates")
    admitted = -np.expm1(-3)
    expect(model, solver, entered_dead=0.1 * admitted, cost=45 * admitted)
    expect(model, solver, 5e-3, years_in_hospital=admitted * 0.1 / -np.log(0.9) / 12)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_earliest_ending_is_taken_and_the_first_listed_wins_a_tie(solver):
    moves = {"late": fixed("9 months"), "early": fixed("3 months"), "tied": fixed(0.25)}
    model = scenario({"a": {"to": moves}} | {name: {} for name in moves})
    expect(model, solver, entered_early=1, years_in_a=0.25)
    for move, warning in zip(["late", "tied"], model.warnings, strict=True):
        assert f"states.a.to.{move}: is never made, as the move to early" in warning


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_uniform_stay_leaves_room_for_other_moves(solver):
    uniform = {"survival": {"uniform": {"low": 0.2, "high": 0.6}}}
    survive = (np.exp(-0.04) - np.exp(-0.12)) / 0.08
    expect(beside_death(uniform, step=0.01), solver, 3e-4, entered_later=survive)
    model = scenario({"a": {"to": {"b": uniform, "c": fixed(0.5)}}, "b": {}, "c": {}})
    expect(model, solver, entered_c=0.25)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_move_at_an_ending_is_paid_at_that_time(solver):
    move = fixed(1.5, cost="100 * time_in_state + 7 * (time_in_state >= 1.5)")
    expect(mortal(move), solver, cost=157)


@pytest.mark.parametrize("solver", ["cohort", "sojourn"])
def test_the_trace_shows_a_stay_until_it_ends(solver):
    states = {"a": {"to": {"b": fixed(2)}}, "b": {"to": {"c": fixed(1.25)}}, "c": {}}
    shares = occupancy(hepabm.run(scenario(states, solver=solver, step=1)))
    assert list(shares.idxmax(axis=1)[:5]) == list("aabbc")
    assert list(shares.max(axis=1)) == approx([1] * 11)


def test_sojourn_stays_second_order_with_a_fixed_stay():
    states = {"a": {"to": {"b": {"rate": 0.3}}}, "b": {"to": {"c": fixed(1)}}, "c": {}}
    runs = [hepabm.run(scenario(states, solver="sojourn", step=h, horizon=3)) for h in (0.2, 0.1)]
    errors = [abs(total(run, "entered_c") + np.expm1(-0.6)) for run in runs]
    assert errors[0] / errors[1] == approx(4, rel=0.05)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_round_of_fixed_stays_makes_no_move_at_the_horizon(solver):
    states = {"a": {"to": {"b": fixed(0.1)}}, "b": {"to": {"a": fixed(0.2)}}}
    model = scenario(states, horizon=3, cycle=0.1, step=0.1)
    expect(model, solver, entered_a=9, entered_b=10, years_in_a=1)


@pytest.mark.parametrize("solver", ["cohort", "sojourn"])
def test_a_round_of_stays_that_take_no_time_is_refused(solver):
    states = {"a": {"to": {"b": fixed(0)}}, "b": {"to": {"a": fixed(0)}}}
    with pytest.raises(hepabm.InputError, match=r"states\.[ab]: is in a round of stays"):
        hepabm.run(scenario(states, solver=solver))


def test_a_round_of_stays_shorter_than_a_cycle_is_warned_of():
    states = {a: {"to": {b: fixed("1 month")}} for a, b in ["ab", "bc", "ca"]}
    assert "shorter than a cycle" in scenario(states).warnings[0]
    assert not scenario(states, cycle="1 month").warnings


@pytest.mark.parametrize("step", [0.1, 0.025])
def test_a_stay_may_end_in_a_last_step_that_the_horizon_cuts_short(step):
    states = {"a": {"to": {"b": {"rate": 0.4}}}, "b": {"to": {"c": fixed(0.37)}}, "c": {}}
    model = scenario(states, horizon=3.03, step=step, tests={"t": {"every": 0.7, "clear": ["a"]}})
    waiting = np.exp(-0.4 * 2.66)
    expect(model, "sojourn", 0.4 * waiting * step / 2, entered_c=1 - waiting)  # half a step's moves


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_short_tunnel_loses_nothing_in_silence(solver):
    model = mortal(fixed(5), {"tunnel": 2})
    expect(model, solver, life_years=5)
    assert "states.alive.tunnel: ends before the move to dead is due" in model.warnings[0]
    for after, cost in [(2, 8000), (2.5, 0)]:
        model = scenario({"a": {"tunnel": 2, "cost": f"1000 * (time_in_state > {after})"}})
        expect(model, solver, 1e-5, cost=cost)
        assert "changes once the tunnel has ended" in model.warnings[0]


@pytest.mark.parametrize(
    ("survival", "warned"),
    [
        ({"weibull": {"shape": 4, "scale": 5}}, True),
        ({"piecewise": {"starts": [0, 3], "rates": [0.01, 0.02]}}, True),
        ({"piecewise": {"starts": [0, 2], "rates": [0.01, 0.5]}}, False),
        ({"exponential": {"rate": 0.3}, "cap": 2}, False),
    ],
)
def test_a_tunnel_that_changes_survival_is_warned_of(survival, warned):
    state = {"tunnel": 2, "cost": "floor(12 * time_in_state) < 24"}
    assert bool(mortal({"survival": survival}, state).warnings) == warned


def test_a_certain_move_among_rates_is_warned_of():
    model = beside_death(yearly("time_in_state >= 2"), competing="rates")
    assert "states.first.to.later.probability: is 1" in model.warnings[0]
    assert not beside_death(yearly(1), competing="death_first").warnings
