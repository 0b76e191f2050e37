"""The lints of a state-transition model, under one strategy."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from math import inf
from typing import Any

import numpy as np

from hepabm.scenario.changes import MOVE_FORMS
from hepabm.scenario.language.fields import SUM_TOLERANCE
from hepabm.scenario.language.formulas import AgeTable, Formula
from hepabm.scenario.lint import Layer, Lint, LintKind, Place, found_at, gathered, has, leaves
from hepabm.scenario.sections.distributions import Distribution
from hepabm.scenario.side_effects import side_effects
from hepabm.states.lint.timing import timing_lints, unit_lints
from hepabm.states.schema.definition import Cohort, StateDefinition, cohort_part
from hepabm.states.schema.sections import State
from hepabm.survival.lint import FIXED, time_lints

DEATH = re.compile(
    r"dead|death|deceased|died|mortality|fatal|d[øö]d|(?<![a-z])(die|dies|rip|tot|mort|dood)(?![a-z])"
    r"|^d$"
)
PENSION = 65  # a table of costs or utilities may end here, in an open band
RARE = 0.01  # of the cohort: so few may lie beyond a table's ends


def lints(
    model: StateDefinition,
    solver: str,
    more: Callable[[StateDefinition, Cohort], Iterable[Lint]] = lambda model, cohort: (),
) -> Iterator[Lint]:
    yield from _unread_settings(model, solver)
    layers = []
    for name, cohort in model.cohorts.items():
        of_group = [*life_lints(cohort, model.horizon), *_unread_rules(cohort, solver)]
        of_group += timing_lints(model, cohort, solver)
        of_group += [*_matrix_lints(model, name, solver), *more(model, cohort)]
        changes = cohort_part(model.groups[name]) if model.groups else {}
        yield from side_effects(
            cohort_part(model), changes, model.body_of(name), {}, ("groups", name)
        )
        layers.append(Layer(("groups", name), changes, model.body_of(name), of_group))
        for table_name, table in model.tables.items():
            for text in table_gaps(table, cohort, model.horizon):
                yield Lint(("tables", table_name), text, LintKind.SLIP)
    yield from gathered(cohort_part(model), layers)
    if model.groups:
        yield from _hidden(cohort_part(model), layers)
    for name, group in model.groups.items():
        if model.shares[name] <= SUM_TOLERANCE:
            cause = "the others' shares sum to 1" if group.share is None else "its share is 0"
            yield Lint(
                ("groups", name), f"has nobody in it, as {cause}; give it a share", LintKind.OFF
            )


def life_lints(cohort: Cohort, horizon: float = inf, entered: Iterable[str] = ()) -> Iterator[Lint]:
    """The lints of one group's `start`, `states` and `tests`, whatever solves them.

    `entered` are states that are reached by other means than moves, such as a patient's record.
    """
    reached = {*_reached(cohort), *entered}
    youngest, oldest = _ages(cohort)
    ages = youngest, oldest + horizon
    for name, state in cohort.states.items():
        place = "states", name
        if name not in reached:
            text = "nobody can reach it, so it has no effect; add a move to it, or remove it"
            yield Lint(place, text)
        elif _looks_dead(name, cohort):
            text = (
                "has no way out and looks like death, but its people count as alive; "
                "add dead = true, or dead = false if they are"
            )
            yield Lint(place, text, LintKind.SLIP)
        yield from (x._replace(place=place + x.place) for x in unit_lints(state, horizon))
        if "cost" not in state.model_fields_set:
            yield Lint((*place, "cost_per"), "has no effect, as the state has no cost")
        if "time_in_state" not in state.clocks:
            yield Lint((*place, "tunnel"), "has no effect, as nothing here follows time_in_state")
        for to, move in state.to.items():
            if not (time := move.survival):
                continue
            # A ratio that is 0, or may come to be, does stop a fixed move.
            ratio = move.hazard_ratio
            if time.fixed and not (time.splice or ratio.text) and ratio({}) != 0:
                yield Lint((*place, "to", to, "hazard_ratio"), FIXED)
            start, end = (youngest, oldest) if move.survival_clock == "age" else (0, 0)
            yield from time_lints((*place, "to", to, "survival"), time, start, end + horizon, ages)
            if move.survival_clock == "time":
                yield from _other_ages((*place, "to", to, "survival"), time, cohort)
    for name, curve in cohort.curves.items():
        yield from time_lints(("curves", name), curve.from_age(youngest), 0, horizon)
        yield from _other_ages(("curves", name), curve, cohort)

    for name, test in cohort.tests.items():
        place = "tests", name
        if reached.isdisjoint([*test.finds, *test.clear]):
            yield Lint(place, "tests nobody, as none of its states can be reached")
        elif test.start >= horizon - 1e-9:
            text = (
                f"is never offered, as it is first due after {test.start:g} years and the horizon "
                f'is {horizon:g}; a time may have a unit, as in "6 months"'
            )
            yield Lint(place, text, LintKind.IDLE if test.first is None else LintKind.OFF)
        if not test.clear:
            text = "has no effect without clear, the tested states that have nothing to find"
            yield Lint((*place, "specificity"), text)


def _other_ages(place: Place, curve: Distribution, cohort: Cohort) -> Iterator[Lint]:
    """Life tables that are read from time 0, at an age of their own that is not the cohort's."""
    table, (youngest, oldest) = curve.life_table, _ages(cohort)
    both = table and "age" in table.model_fields_set and "age" in cohort.model_fields_set
    if table and both and not youngest - 1 <= table.age <= oldest + 1:
        text = (
            f"is read from age {table.age:g}, but the cohort's age is {youngest:g}"
            f"{f' to {oldest:g}' * int(oldest > youngest)}; leave out the table's own age"
        )
        yield Lint((*place, "life_table"), text, LintKind.SLIP)
    if curve.hazard_floor:
        yield from _other_ages((*place, "hazard_floor"), curve.hazard_floor, cohort)
    if curve.splice and curve.splice.how != "restart":
        yield from _other_ages((*place, "splice", "then"), curve.splice.then, cohort)


def _matrix_lints(model: StateDefinition, group: str, solver: str) -> Iterator[Lint]:
    cohort = model.cohorts[group]
    if not (matrix := cohort.matrix):
        return
    if solver != "cohort" or abs(matrix.per - model.cycle) > 1e-9:
        text = (
            "is followed exactly only by the cohort solver, with cycle equal to per; here each "
            "entry becomes a rate as if it were the only move, which makes another model"
        )
        yield Lint(("matrix",), text, LintKind.SLIP)
    for name, total in matrix.misses(model.some_times(cohort)):
        if abs(total - 1) > SUM_TOLERANCE and not cohort.states[name].dead:
            text = (
                f"sums to {total:.10g}, so the chance of staying is taken as what the others leave"
            )
            yield Lint(("matrix", "probabilities", name), text, LintKind.SLIP)
    written = model.body_of(group)["states"]
    apart = any(state.to and not state.competing for state in cohort.states.values())
    if model.competing not in (None, "probabilities") and not apart:
        text = "has no effect, as the matrix gives each cycle's probabilities as they stand"
        yield Lint(("matrix",), f'competing = "{model.competing}" {text}', LintKind.SLIP)
    for name, state in cohort.states.items():
        if not (state.dead or name in matrix.probabilities or state.to):
            text = f"has no row for {name}, so nobody leaves it; add one"
            yield Lint(("matrix",), text, LintKind.OFF)
        for to, entry in matrix.probabilities.get(name, {}).items():
            move = found_at((name, "to", to), written) or {}
            if move.keys() & MOVE_FORMS and (entry.text or entry({})):
                text = f"has no effect, as states.{name}.to.{to} gives that move itself"
                yield Lint(("matrix", "probabilities", name, to), text)


def _hidden(common: Mapping[str, Any], groups: list[Layer]) -> Iterator[Lint]:
    """What is written for everyone, but some group replaces."""
    for place in leaves(common):
        hiding = [g for g in groups if has(g.changes, place) or not has(g.body, place)]
        if len(hiding) == len(groups):
            yield Lint(place, "has no effect, as each group has its own")
            continue
        for group in hiding:
            # A group that replaces a whole table does so at some place above this one.
            above = (place[:end] for end in range(len(place), 0, -1))
            by = group.place + next(part for part in above if has(group.changes, part))
            text = f"does not reach {group.place[-1]!r}, which has its own; change {'.'.join(by)}"
            yield Lint(place, text, LintKind.HIDDEN, by)


def _reached(cohort: Cohort) -> set[str]:
    """A rate or a share of 0 still counts as a way in: a parameter may open it."""
    reached, todo = set(), [path.state for path in cohort.paths]
    while todo:
        if (name := todo.pop()) not in reached:
            reached.add(name)
            todo += cohort.exits(name)
    return reached


def _looks_dead(name: str, cohort: Cohort) -> bool:
    state = cohort.states[name]
    if "dead" in state.model_fields_set or cohort.exits(name):
        return False
    if state.utility.text or state.utility({}) not in (0, 1):
        return bool(DEATH.search(name.casefold())) and len(name) > 1
    worthless = state.utility({}) == 0 and any(name in other.to for other in cohort.states.values())
    return worthless or bool(DEATH.search(name.casefold()))


def _ages(cohort: Cohort) -> tuple[float, float]:
    """The youngest and the oldest at the start, but for a distribution's thin tails."""
    ages, shares = (column[:, 0] for column in cohort.age.table())
    order = np.argsort(ages)
    ends = np.searchsorted(np.cumsum(shares[order]), [RARE, 1 - RARE])
    return ages[order[ends[0]]], ages[order[ends[1]]]


def table_gaps(table: AgeTable, cohort: Cohort, horizon: float) -> Iterator[str]:
    ages = table.ages
    if len(ages) == 1 or not any(_reads(state, table) for state in cohort.states.values()):
        return
    youngest, oldest = _ages(cohort)
    # Points on a line may be the middles of bands. An end value of 0 is meant to hold beyond it.
    slack = (ages[1] - ages[0]) / 2 if table.between == "linear" else 0
    if youngest < ages[0] - slack - 1e-6 and table.values[0] != 0:
        yield (
            f"starts at age {ages[0]:g}, but the cohort at {youngest:g}, so the young have the "
            f"value for age {ages[0]:g}; add a row for them"
        )
    last, reach = ages[-1], oldest + horizon
    if last < PENSION and reach > last + max(last - ages[-2], 5) and table.values[-1] != 0:
        yield (
            f"ends at age {last:g}, but the cohort reaches {reach:g}, so the old have the value "
            f"for age {last:g}; add a row for them"
        )


def _reads(state: State, table: AgeTable) -> bool:
    formulas = [state.cost, state.utility]
    for move in state.to.values():
        formulas += [value for _, value in move if isinstance(value, Formula)]
    parts = (part for formula in formulas for part in formula.tree.parts)
    return any(part.value is table and part.operands[0].value == "age" for part in parts)


def _unread_settings(model: StateDefinition, solver: str) -> Iterator[Lint]:
    unread = (
        {}
        if solver == "agents"
        else {"cohort_size": 'it is for solver = "agents", and for a StateModel'}
    )
    # A file that gives both, alike, is written for any solver, and loses nothing under each.
    if not ({"cycle", "step"} <= model.model_fields_set and model.cycle == model.step):
        if solver == "cohort":
            unread["step"] = "give cycle instead"
        else:
            unread["cycle"] = "continuous time has no cycles, and is worked out at each step"
    if solver != "cohort":
        unread["weights"] = "continuous time has no cycles to weight"
        unread["weigh_moves"] = unread["weights"]
        unread["discount_from"] = "continuous time discounts each moment from itself"
        if model.competing != "rates":
            unread["competing"] = "in continuous time, moves compete as rates"
    for key, advice in unread.items():
        yield Lint((key,), f"is not read by the {solver} solver; {advice}", LintKind.UNREAD)


def _unread_rules(cohort: Cohort, solver: str) -> Iterator[Lint]:
    text = f"is not read by the {solver} solver; in continuous time, moves compete as rates"
    for name, state in cohort.states.items():
        if solver != "cohort" and state.competing != "rates":
            yield Lint(("states", name, "competing"), text, LintKind.UNREAD)
