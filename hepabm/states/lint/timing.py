"""Lints of a state's timing: units, what a tunnel hides, and moves that cannot compete."""

import re
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from hepabm.scenario.language.formulas import CLOCKS, Formula
from hepabm.scenario.language.syntax_tree import Node
from hepabm.scenario.language.units import SAME_TIME
from hepabm.scenario.lint import Lint, LintKind, Place
from hepabm.states.discretise.endings import (
    JUST_BEFORE,
    endings,
    stay_endings,
    sure_ending,
    tunnel,
)
from hepabm.states.discretise.jumps import DECIDING, STAY, analyse, jumps
from hepabm.states.schema.definition import Cohort, StateDefinition
from hepabm.states.schema.sections import Move, State

MUCH = 0.1  # of those who enter a state
LONGEST_STAY = 25  # years; a longer one was meant as days
OLDEST = 130
UNDER_RATES = (
    'is 1, which under competing = "rates" leaves nobody for the other moves; '
    'give survival.fixed instead, or set competing = "death_first"'
)


def timing_lints(model: StateDefinition, cohort: Cohort, solver: str) -> Iterator[Lint]:
    if solver != "agents":
        yield from _short_rounds(model, cohort, "cycle" if solver == "cohort" else "step")
    horizon, age = model.horizon, max(cohort.age.ages)
    for name, state in cohort.states.items():
        lints = [*_instants(state), *never_made(state, horizon)]
        if state.tunnel is not None:
            lints += _tunnel(state, horizon, age)
        if model.rule(state) == "rates" and len(state.to) > 1:
            lints += certainties(state, horizon, age, UNDER_RATES)
        yield from (lint._replace(place=("states", name, *lint.place)) for lint in lints)


def _short_rounds(model: StateDefinition, cohort: Cohort, setting: str) -> Iterator[Lint]:
    longest = getattr(model, setting) - SAME_TIME
    short = {
        name: [to for to, time in stay_endings(state, model.horizon).items() if time < longest]
        for name, state in cohort.states.items()
    }
    try:
        TopologicalSorter(short).prepare()
    except CycleError as fault:
        to, name, *_ = fault.args[1]
        text = (
            f"is in a round of stays that are each shorter than a {setting}, which is followed "
            f"only roughly; shorten the {setting}, or use the agents solver"
        )
        yield Lint(("states", name, "to", to, "survival"), text, LintKind.SLIP)


def _formulas(state: State) -> Iterator[tuple[Place, Formula]]:
    yield from ((("cost",), state.cost), (("utility",), state.utility))
    for to, move in state.to.items():
        yield from ((("to", to, key), value) for key, value in move if isinstance(value, Formula))
        yield from ((("to", to, "coefficients"), term) for term in move.ratio_formulas[1:])


def comparisons(formula: Formula) -> Iterator[tuple[str, Any, Node]]:
    """Each variable that is compared with something fixed, and that thing's value and tree."""
    for part in formula.tree.parts if formula.variables else ():
        if part.op in ("<", "<=", ">", ">=", "==", "!="):
            for one, other in (part.operands, part.operands[::-1]):
                if one.op == "name" and other.names.isdisjoint(formula.variables):
                    yield one.value, other(formula.numbers), other


def unit_lints(state: State, horizon: float) -> Iterator[Lint]:
    """Clocks that are compared with a time that was meant as days, weeks or months."""
    for place, formula in _formulas(state):
        for clock, value, tree in comparisons(formula):
            # A parameter may be set beyond the horizon on purpose, to mean never.
            if clock not in CLOCKS or not all(re.search("day|week|month", x) for x in tree.names):
                continue
            longest = {STAY: min(horizon, LONGEST_STAY), "time": horizon, "age": OLDEST}[clock]
            if value > min(longest, OLDEST) + SAME_TIME:
                text = (
                    f"compares `{clock}` with {value:g}, which is years; for days, divide by "
                    "365.25, and for months by 12"
                )
                yield Lint(place, text, LintKind.SLIP if value > LONGEST_STAY else LintKind.OFF)


def _instants(state: State) -> Iterator[Lint]:
    for place, formula in _formulas(state):
        if formula.clocks and analyse(formula.tree).instants:
            text = (
                f"{formula.text!r} singles out an instant, which the cohort solver takes for a "
                "cycle, and the others for no time; give a span, such as 2 <= time < 3"
            )
            yield Lint(place, text, LintKind.SLIP)


def never_made(state: State, horizon: float) -> Iterator[Lint]:
    due, order = endings(state), list(state.to).index

    def waits_for(move: Move, time: float) -> bool:
        return bool(move.survival and move.survival.cumulative_hazard(time * JUST_BEFORE) == 0)

    def beats(rival: str, to: str) -> bool:
        clock = state.to[to].survival_clock
        if state.to[rival].ratio_clocks or state.to[rival].survival_clock != clock:
            return False
        if order(rival) < order(to):
            return due[rival] < due[to] + SAME_TIME
        # On any other clock, whoever enters after both endings makes the first move listed.
        return clock == STAY and due[rival] < due[to] - SAME_TIME

    for to in due:
        move = state.to[to]
        if rivals := [rival for rival in due if beats(rival, to) and waits_for(move, due[rival])]:
            text = f"is never made, as the move to {rivals[0]} always comes first; check its time"
            yield Lint(("to", to), text, LintKind.SLIP)
        elif move.survival_clock != "age" and horizon < np.inf and waits_for(move, horizon):
            text = (
                "is never made, as it is not due before the horizon; a time may have a unit, as "
                'in "6 months"'
            )
            yield Lint(("to", to), text, LintKind.OFF)


def _tunnel(state: State, horizon: float, age: float) -> Iterator[Lint]:
    assert state.tunnel is not None
    cure = "raise the tunnel, or remove it"
    last, end = tunnel(state, horizon), min(horizon, sure_ending(state, horizon))
    for to, ending in stay_endings(state, horizon).items():
        if state.tunnel + SAME_TIME < ending == last:
            text = f"ends before the move to {to} is due, so it is taken as {last:g} years; {cure}"
            yield Lint(("tunnel",), text, LintKind.SLIP)
    if last >= end:
        return
    stays = np.linspace(last + 1e-7, end - 1e-7, 200)
    for place, formula in _formulas(state):
        if jumps(formula, STAY) and _jumps_after(formula, last, stays, age):
            text = (
                f"{formula.text!r} changes once the tunnel has ended, at {last:g} years, but keeps "
                f"the value that it has just after that; {cure}"
            )
            yield Lint(place, text, LintKind.SLIP)
    for to, move in state.to.items():
        if move.survival_clock == STAY and _bends_after(move, stays):
            text = f"departs from its curve once the tunnel has ended, at {last:g} years; {cure}"
            yield Lint(("to", to, "survival"), text, LintKind.SLIP)


def _jumps_after(formula: Formula, last: float, stays: np.ndarray, age: float) -> bool:
    time = stays[::-10, None]
    clocks = {"time": time, "age": age + time, STAY: last}
    known = {**formula.numbers, **clocks, **{DECIDING[c].value: at for c, at in clocks.items()}}
    tree = analyse(formula.tree).tree
    later = tree(known | {DECIDING[STAY].value: np.minimum(stays, time)})
    return bool(np.any(later != tree(known)))


def _bends_after(move: Move, stays: np.ndarray) -> bool:
    """Whether its survival has a step among these times, or is far from a constant hazard's."""
    survival, ratio = move.survival, 1 if move.ratio_clocks else move.ratio({})
    assert survival
    survival = survival.plain  # a ratio or a floor that follows time or age needs no tunnel
    steps = [*survival.piecewise.starts] if survival.piecewise else []
    steps += [survival.splice.at] if survival.splice else []
    with np.errstate(all="ignore"):
        reached = survival.cumulative_hazard(stays) * ratio
        rate = (survival.cumulative_hazard(stays[0] + 1e-4) * ratio - reached[0]) / 1e-4
        gap = np.exp(-reached) - np.exp(-reached[0] - rate * (stays - stays[0]))
    return any(stays[0] < at < stays[-1] for at in steps) or any(abs(gap) > MUCH)


def certainties(state: State, horizon: float, age: float, text: str) -> Iterator[Lint]:
    """A lint with this `text` for each probability that comes to 1 as the clocks run."""
    time = np.linspace(0, horizon, 200, endpoint=False)
    clocks = {"time": time, "age": age + time, STAY: np.stack([time, 0 * time])}
    for to, move in state.to.items():
        if not (chance := move.probability) or chance.variables - clocks.keys():
            continue
        if np.any(chance.tree({**chance.numbers, **clocks}) == 1):
            yield Lint(("to", to, "probability"), text, LintKind.SLIP)
