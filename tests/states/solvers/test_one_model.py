"""The three solvers describe one model: generated models, against closed forms and each other."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from state_models import DEAD, scenario

import hepabm

HORIZON, AGE = 6, 50
pytestmark = pytest.mark.filterwarnings("ignore::hepabm.InputWarning")

# Some fall on every grid, and some on none.
times = st.sampled_from([1, 2, 0.5, 3, 0.37, 1.3, 2.71, 0.02])
rates = st.sampled_from([0.3, 0, 0.1, 0.8])
clocks = st.sampled_from(["time_in_state", "time", "age"])


@st.composite
def steps(draw, values, clocks=clocks):
    """A formula with one jump, and the same as a function of the time since the start."""
    clock, at, first, then = draw(clocks), draw(times), draw(values), draw(values)
    sign = draw(st.sampled_from(["<", "<=", ">", ">="]))
    yes, no = (first, then) if "<" in sign else (then, first)
    text = f"{yes} if {clock} {sign} {at + AGE * (clock == 'age')} else {no}"
    return text, at, lambda t: first if t < at else then


@st.composite
def set_stays(draw):
    """A move that is fixed or capped: the move, its time, and its rate until then."""
    clock, at, rate = draw(clocks), draw(times), draw(rates)
    end = at + AGE * (clock == "age")
    survival = {"exponential": {"rate": rate}, "cap": end} if rate else {"fixed": end}
    return {"survival": survival, "clock": clock}, at, rate


def solved(model, solver, replications=20, **changes):
    model = model.with_changes({"solver": solver, **changes})
    result = hepabm.run(model, replications) if solver == "agents" else hepabm.run(model)
    table = result.summary[result.summary.group == "all"].set_index("outcome")
    return table["mean"], table.se


def agree(found, expected, tolerance):
    means, errors = found
    for outcome, value in expected.items():
        assert means[outcome] == approx(value, abs=4.5 * errors[outcome] + tolerance), outcome


@settings(max_examples=15, derandomize=True, deadline=None)
@given(steps(rates), steps(st.sampled_from([1, 0.5, 2])), steps(rates), set_stays())
def test_one_stay_has_its_closed_form(rate, ratio, cost, stay):
    move, end, early = stay
    alive, dead, years, paid = 1.0, 0.0, 0.0, 0.0
    for a, b in pairwise(sorted({0, *(min(at, end) for at in (rate[1], ratio[1], cost[1], end))})):
        dying = rate[2](a) * ratio[2](a)
        hazard = dying + early
        spent = alive * (-np.expm1(-hazard * (b - a)) / hazard if hazard else b - a)
        dead, years, paid = dead + dying * spent, years + spent, paid + cost[2](a) * spent
        alive -= hazard * spent
    exact = {"entered_dead": dead, "entered_b": 1 - dead, "years_in_a": years, "cost": paid}

    moves = {"b": move, "dead": {"rate": rate[0], "hazard_ratio": ratio[0]}}
    states = {"a": {"cost": cost[0], "to": moves}, "b": {}, "dead": DEAD}
    model = scenario(states, horizon=HORIZON, age=AGE, cycle=0.05, step=0.05)
    for solver in ("cohort", "sojourn", "agents"):
        agree(solved(model, solver), exact, 1e-3)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(times, times), min_size=1, max_size=4),
    st.sampled_from(["start", "end", "trapezoid", "simpson"]),
    st.sampled_from([1, 3, 0.5]),
    rates,
)
def test_a_row_of_fixed_stays_is_exact_at_any_cycle(stays, weights, cycle, rate):
    names = [f"s{i}" for i in range(len(stays))] + ["home"]
    states = {
        name: {
            "cost": f"time_in_state <= {paid_for}",
            "to": {to: {"survival": {"fixed": stay}}, "dead": {"rate": rate}},
        }
        for (name, to), (stay, paid_for) in zip(pairwise(names), stays, strict=True)
    }
    model = scenario(states | {"home": {}, "dead": DEAD}, horizon=18, weights=weights)
    exact = {"entered_home": np.exp(-rate * sum(stay for stay, _ in stays))}
    if not rate:
        exact |= {f"years_in_s{i}": stay for i, (stay, _) in enumerate(stays)}
        exact |= {"cost": sum(map(min, stays)), "life_years": 18}
    for solver in ("cohort", "sojourn"):
        agree(solved(model, solver, cycle=cycle, step=cycle), exact, 1e-7)


@st.composite
def models(draw):
    names, states = "abc", {}
    for name in names:
        onward, back = draw(st.permutations([other for other in names if other != name]))
        state = {"cost": draw(steps(rates))[0], "utility": draw(steps(rates))[0]}
        state["to"] = {onward: {"rate": draw(steps(rates))[0], "cost": draw(steps(rates))[0]}}
        state["to"]["dead"] = {"rate": 0.1, "hazard_ratio": draw(steps(rates))[0]}
        if draw(st.booleans()):
            move, at, _ = draw(set_stays())
            # Overdue moves must not go round for ever, nor short stays take most of the moves.
            to = back if move["clock"] == "time_in_state" and at > 0.1 else "home"
            state["to"][to] = move | {"cost": 0.2}
        if draw(st.booleans()):
            state["tunnel"] = draw(times)
        states[name] = state
    test = {"every": 1.5, "cost": 0.1, "finds": {"b": {"sensitivity": 0.5, "to": "c"}}}
    return scenario(
        states | {"home": {}, "dead": DEAD},
        horizon=HORIZON,
        age=AGE,
        start={"a": 0.7, "b": 0.3},
        discounting={"rate": 0.05},
        tests=draw(st.sampled_from([{}, {"scan": test}])),
        weights=draw(st.sampled_from(["trapezoid", "start", "end", "simpson"])),
    )


@pytest.mark.slow
@settings(max_examples=12, derandomize=True, deadline=None)
@given(models())
def test_the_solvers_agree(model):
    fine, _ = solved(model, "sojourn", step=0.025)
    agree(solved(model, "agents", step=0.025), fine.to_dict(), 5e-3)
    # The cohort's error is in proportion to its cycle, so two cycles tell where it is heading.
    (long, _), (short, none) = (solved(model, "cohort", cycle=cycle) for cycle in (0.05, 0.025))
    agree((2 * short - long, none), fine.to_dict(), 5e-3)
