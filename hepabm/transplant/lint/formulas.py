"""The lints of a programme's traits, centres and rules, under one strategy."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hepabm.scenario.language.formulas import Formula
from hepabm.scenario.lint import Lint, LintKind, Place
from hepabm.states.lint.timing import LONGEST_STAY, comparisons
from hepabm.transplant.lint.columns import column_lints
from hepabm.transplant.lint.journey import journey_lints, stray_traits
from hepabm.transplant.schema.formula_context import FormulaContext, Match
from hepabm.transplant.schema.groups import Arrivals
from hepabm.transplant.schema.programme import Programme
from hepabm.transplant.schema.severity import HIGHEST
from hepabm.transplant.schema.traits import Trait
from hepabm.transplant.schema.variables import is_livers, place_of

CALENDAR = 1900  # a `year` from here on was meant as a date
RARE = 1e-4  # so few may be drawn an age below 0
MEASURES = ("score", "age", "entry_age", "waited", "distance", "organ.age")
NOBODYS = ("", "")  # a place at which nothing is written, so that no change settles the lint


def formula_lints(programme: Programme) -> Iterator[Lint]:
    context = programme.context
    formulas = list(_formulas(context))
    for place, formula in formulas:
        for text in _slips(formula, programme):
            yield Lint(place, text, LintKind.SLIP)
    if context.match:
        yield from _of_match(programme, context.match)
    yield from journey_lints(programme, formulas)
    for name, source in (*programme.groups.items(), ("livers", programme.livers)):
        ages = age_range(source, context.drawn[name], RARE)
        if ages and ages[0] < 0:
            text = f"can be {ages[0]:.3g}, and nobody is younger than 0; add low = 0, or more"
            yield Lint((*place_of(name), "traits", "age"), text, LintKind.SLIP)
        for column in source.population.traits if source.population else ():
            meant = column.casefold().replace("center", "centre")
            if meant != column and meant in ("blood", "centre", "score", "age"):
                text = f"is a trait like any other; to set the {meant}, name it {meant}"
                yield Lint((*place_of(name), "population", "columns", column), text, LintKind.SLIP)
    read = {name for _, formula in formulas for name in formula.variables}
    yield from column_lints(programme, read)
    if not programme.needs_agents:
        strays = {lint.place: lint for lint in stray_traits(programme, read)}
        yield from strays.values()
        yield from (lint for lint in _unread(programme, read) if lint.place not in strays)


def age_range(
    source: Arrivals, drawn: Mapping[str, Trait], tail: float
) -> tuple[float, float] | None:
    """The youngest and oldest but for a `tail`, where that is known before a run."""
    ages: Any = source.column("age")
    match drawn["age"].how if "age" in drawn else None:
        case Formula() as how if how.variables <= {"#draw"}:
            ages = how.tree({**how.numbers, "#draw": np.array([tail, 1 - tail])})
        case dict() as choice:
            ages = list(choice)
    numeric = np.size(ages) and np.asarray(ages).dtype.kind != "U"
    return (np.min(ages), np.max(ages)) if numeric else None


def _formulas(context: FormulaContext) -> Iterator[tuple[Place, Formula]]:
    for key, formula in context.match.formulas() if context.match else ():
        yield tuple(key.split(".")[:2]), formula
    for source, traits in context.drawn.items():
        for name, trait in traits.items():
            yield from (((*place_of(source), "traits", name), f) for f in trait.formulas())
    for name, statistic in context.statistics.items():
        yield from ((("statistics", name, key), f) for key, f in statistic.formulas().items())
    if context.liver_cost:
        yield ("livers", "cost"), context.liver_cost
    for group, life in context.lives.items():
        yield from ((("groups", group, *place), f) for place, f in life.formulas())


def _slips(formula: Formula, programme: Programme) -> Iterator[str]:
    for name, value, _ in comparisons(formula):
        if name == "year" and value >= max(CALENDAR, programme.counted_years):
            yield f"compares `year` with {value:g}, but it counts from 0, when the burn-in ends"
        elif name == "waited" and value > LONGEST_STAY:
            yield f"compares `waited` with {value:g}, which is years; for days, divide by 365.25"
        elif (
            name == "score"
            and value > HIGHEST
            and not any(g.scores_given for g in programme.groups.values())
        ):
            yield f"compares `score` with {value:g}, but scores go up to {HIGHEST}"
    for name in sorted(formula.variables & {"distance", "centre", "organ.centre"})[:1]:
        if not programme.centres:
            yield f"reads `{name}`, but without [centres] all are in one place; add them"


def _of_match(programme: Programme, match: Match) -> Iterator[Lint]:
    context = programme.context
    lives = context.lives.values()
    active = {name for life in lives for name, state in life.states.items() if state.active}
    active |= {"waiting", "relisted"} if len(lives) < len(programme.groups) else set()
    alike = {"year", *context.of_the_liver} - {"distance"}
    for key, formula in match.formulas():
        place = tuple(key.split(".")[:2])
        for name, value, _ in comparisons(formula):
            if (name, value) == ("organ.part", "first"):
                text = "a liver is offered as 'whole' or 'second', and is 'first' only in surgery"
                yield Lint(place, f"asks for organ.part 'first', but {text}", LintKind.SLIP)
            elif (name, value) == ("organ.part", "second") and not match.split:
                text = "asks for organ.part 'second', but no liver is split; give offers.split"
                yield Lint(place, text, LintKind.OFF)
            elif name == "state" and value not in active:
                text = f"asks for the state {value!r}, but nobody in it is on a match list"
                yield Lint(place, text, LintKind.OFF)
        if place[1] == "rank" and formula.variables and formula.variables <= alike:
            text = f"{formula.text!r} is the same for every patient, so it ranks nobody"
            yield Lint(place, text, LintKind.SLIP)
        if place[1] in ("suitable", "classes") and formula.tree.value in MEASURES:
            text = f"{formula.text!r} holds whenever it is not 0; compare it, or put it in rank"
            yield Lint(place, text, LintKind.SLIP)
        elif place[1] in ("suitable", "classes") and _is_a_chance(formula):
            text = (
                "is a yes or a no, and holds whenever it is not 0; put a chance in offers.accepted"
            )
            yield Lint(place, text, LintKind.SLIP)


def _is_a_chance(formula: Formula) -> bool:
    if not formula.variables:
        return formula({}) not in (0, 1)
    top = formula.tree
    branches = top.operands[1:] if top.op == "if" else [top]
    return any(x.op == "logistic" or (x.op == "number" and 0 < x.value < 1) for x in branches)


def _unread(programme: Programme, read: set[str]) -> Iterator[Lint]:
    """A trait may serve only the tables of people and spells, but then no strategy needs it."""
    context = programme.context
    moves = (m for x in context.lives.values() for s in x.states.values() for m in s.to.values())
    if "entry_age" in read or any(move.survival_clock == "age" for move in moves):
        read = read | {"age"}
    places = [
        (*place_of(source), "traits", name)
        for source, traits in context.drawn.items()
        for name in traits
        if (f"organ.{name}" if is_livers(source) else name) not in read
    ]
    read = read | {f"centre.{x.keys.same}" for x in context.statistics.values()}
    for name, values in context.centre_traits.items():
        if read.isdisjoint([f"centre.{name}", f"organ.centre.{name}"]):
            places += [("centres", centre, "traits", name) for centre in values]
    text = "no formula reads it, so it changes no outcome; use it, or check its name"
    return (Lint(place, text, LintKind.HIDDEN, NOBODYS) for place in places)
