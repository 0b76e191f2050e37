"""A group whose life is states: a state scenario's own sections, and their ties to the list."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from math import isinf
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import PlainValidator, ValidationInfo, model_validator

from hepabm.files.errors import unknown
from hepabm.scenario.language.fields import WITH_UNIT, Name, Number, Section
from hepabm.scenario.language.formulas import ZERO, Formula
from hepabm.scenario.language.units import DAYS_PER_YEAR, YEARS_IN
from hepabm.scenario.lint import Place
from hepabm.scenario.sections.costs import VaryingCost
from hepabm.states.schema.definition import Cohort
from hepabm.states.schema.sections import Move, State
from hepabm.survival.event_times import pieces
from hepabm.transplant.schema.combined_moves import as_rate
from hepabm.transplant.schema.recorded import Timeline
from hepabm.transplant.schema.severity import check_options, check_severity
from hepabm.transplant.schema.traits import Choice, read_choice
from hepabm.transplant.schema.variables import within


def _choice(given: Any, info: ValidationInfo) -> Choice:
    return read_choice({given: {}} if isinstance(given, str) else given, info.context)  # type: ignore[arg-type]


def _interval(given: Any, info: Any) -> Formula:
    parts = WITH_UNIT.fullmatch(given) if isinstance(given, str) else None
    if parts:
        given = f"({parts[1]}) * {YEARS_IN[parts[2]]!r}"
    return info.context.formula(given, 1 / DAYS_PER_YEAR)


Shares = Annotated[Choice, PlainValidator(_choice)]


class Surgery(Section):
    cost: VaryingCost = ZERO
    then: Shares


class LifeState(State):
    list: Literal["inactive", "active", "urgent"] | None = None
    surgery: Surgery | None = None

    @model_validator(mode="after")
    def _fit_for_the_list(self) -> Self:
        if self.dead and self.list:
            raise ValueError("is dead, so cannot be on the list; remove `list`")
        if self.active and not self.surgery:
            raise ValueError(
                f'surgery: is missing, but list = "{self.list}" brings offers; say what follows '
                "an operation, as in surgery = { cost = 0, then = { dead = 0.02, grafted = {} } }"
            )
        if self.surgery and not self.active:
            raise ValueError(
                'surgery: only the active get offers; add list = "active", or remove it'
            )
        for to, move in self.to.items():
            with within(f"to.{to}"):
                _check_continuous(move)
            self.to[to] = as_rate(move)
        return self

    @property
    def active(self) -> bool:
        return self.list in ("active", "urgent")

    def formulas(self) -> Iterator[tuple[Place, Formula]]:
        """Those of a stay in it, and of its moves."""
        yield from ((("cost",), self.cost), (("utility",), self.utility))
        for to, move in self.to.items():
            for key, formula in (*move, ("coefficients", move.regression)):
                if isinstance(formula, Formula):
                    yield ("to", to, key), formula


def _check_continuous(move: Move) -> None:
    """A life is a cohort model whose cycle has shrunk to nothing. Some moves have no such limit."""
    if move.rest:
        raise ValueError(
            "rest moves people within a cycle, and a programme has no cycles; give a rate instead"
        )
    if move.probability and not move.probability.variables and move.probability({}) == 1:
        raise ValueError(
            "a probability of 1 has no rate in continuous time; "
            'give survival = { fixed = "1 year" }, say'
        )
    splice = move.survival and pieces(move.survival.plain) and move.survival.splice
    while splice:
        if splice.how == "redraw":
            raise ValueError('a splice that redraws has no hazard to follow; use "restart"')
        splice = splice.then.splice


class Scores(Section):
    values: tuple[Number, ...]
    shares: tuple[Any, ...]
    _choice: Choice

    @model_validator(mode="after")
    def _whole(self, info: Any) -> Self:
        check_options(self.values, self.shares)
        with within("shares"):
            names = (f"{value:g}" for value in self.values)
            shares = read_choice(dict(zip(names, self.shares, strict=True)), info.context)
        self._choice = dict(zip(self.values, shares.values(), strict=True))
        return self

    def worked_out(self) -> dict[str, Any]:
        return {f"{score:g}": share for score, share in self._choice.items()}

    @property
    def choice(self) -> Choice:
        return self._choice


class LifeSeverity(Section):
    scores: Scores | None = None  # at the start of each spell
    review_every: Annotated[Formula, PlainValidator(_interval)] | None = None
    changes: Scores | None = None

    @classmethod
    def spell_out(cls, given: Any) -> Any:
        for key in {"death", "graft"}.intersection(given if isinstance(given, Mapping) else ()):
            raise ValueError(
                f"{key}: belongs to a group with clocks; with states, let a move's hazard_ratio "
                "read `score`"
            )
        return given

    @model_validator(mode="after")
    def _complete(self) -> Self:
        check_severity(self.scores.values if self.scores else (), self.review_every, self.changes)
        return self


class Past(NamedTuple):
    """What may have happened to someone before they enter a state."""

    grafted: bool
    listed: bool


class Life(Cohort):
    states: dict[Name, LifeState]  # type: ignore[assignment]
    severity: LifeSeverity | None = None
    start_shares: Shares | None = None  # in place of the tree's, where they read the person

    _timeline: Timeline | None = None

    def follow(self, timeline: Timeline) -> None:
        """Let recorded patients start in these states, and move as their records say."""
        self._timeline = timeline
        for name in ("ways", "pasts"):
            vars(self).pop(name, None)

    @property
    def timeline(self) -> Timeline | None:
        return self._timeline

    def _recorded(self, numbers: str) -> list[str]:
        names, timeline = list(self.states), self._timeline
        return (
            [names[i] for i in set(getattr(timeline, numbers).tolist()) if i >= 0]
            if timeline
            else []
        )

    def _references(self) -> Iterator[tuple[str, str]]:
        yield from super()._references()
        for name, state in self.states.items():
            if state.surgery:
                yield from ((f"states.{name}.surgery.then", to) for to in state.surgery.then)

    def formulas(self) -> Iterator[tuple[Place, Formula]]:
        found: list[tuple[Place, Any]] = [
            (("start",), share) for share in (self.start_shares or {}).values()
        ]
        for name, state in self.states.items():
            found += [(("states", name, *place), formula) for place, formula in state.formulas()]
            if surgery := state.surgery:
                shares = surgery.then.values()
                found += [(("states", name, "surgery"), f) for f in (surgery.cost, *shares)]
        for key, given in self.severity or ():
            own = given.choice.values() if isinstance(given, Scores) else [given]
            found += [(("severity", key), formula) for formula in own]
        return ((place, formula) for place, formula in found if formula)

    def exits(self, name: str) -> list[str]:
        return [to for to, _ in self.ways[name]]

    @cached_property
    def ways(self) -> dict[str, list[tuple[str, bool]]]:
        """From each state: where one may go next, and whether that is by an operation."""
        ways = {name: [(to, False) for to in Cohort.exits(self, name)] for name in self.states}
        for name, state in self.states.items():
            ways[name] += [(to, True) for to in (state.surgery.then if state.surgery else ())]
        return ways

    @cached_property
    def pasts(self) -> dict[str, set[Past]]:
        """Of each state that someone can reach."""
        pasts: dict[str, set[Past]] = {}
        starts = [*(path.state for path in self.paths), *self._recorded("first_state")]
        todo, updated = [(state, Past(False, False)) for state in starts], self._recorded("state")
        while todo:
            name, past = todo.pop()
            past = Past(past.grafted, past.listed or bool(self.states[name].list))
            if past not in pasts.setdefault(name, set()):
                pasts[name].add(past)
                todo += [
                    (to, Past(past.grafted or cut, past.listed)) for to, cut in self.ways[name]
                ]
                if self.states[name].list and not past.grafted:
                    todo += [(to, past) for to in updated]
        return pasts

    def leading_to(self, goals: set[str]) -> set[str]:
        """These states, and all from which one of them can be reached."""
        sources: dict[str, list[str]] = {name: [] for name in self.states}
        for name, ways in self.ways.items():
            for to, _ in ways:
                sources[to].append(name)
        found, todo = set(goals), list(goals)
        while todo:
            new = set(sources[todo.pop()]) - found
            found |= new
            todo += new
        return found

    def check(self, has_horizon: bool) -> None:
        self._check_instant_loops()
        dead = {name for name, state in self.states.items() if state.dead}
        mortal = self.leading_to(dead)
        for name in self.pasts:
            state = self.states[name]
            if not has_horizon and name not in mortal:
                raise ValueError(
                    f"states.{name}: nobody who enters it can ever die; add a move to a dead "
                    "state, mark it with dead = true, or give the scenario a horizon"
                )
            paid = any(f.variables or f({}) for f in (state.cost, state.utility))
            if not has_horizon and name in dead and paid:
                raise ValueError(
                    f"states.{name}: is dead, so its cost or utility would run for ever; "
                    "use entry_cost, or give the scenario a horizon"
                )

    def unreached(self, name: str) -> str:
        hint = unknown("state", name, self.pasts)
        hint = f" ({hint.split('; ')[1]})" if "did you mean" in hint else ""
        return (
            f"states.{name}: nobody can reach it{hint}; add a move that leads there, or remove it"
        )

    def _check_instant_loops(self) -> None:
        instant = {
            name: [to for to, move in state.to.items() if _is_instant(move)]
            for name, state in self.states.items()
        }
        try:
            TopologicalSorter(instant).prepare()
        except CycleError as cycle:
            loop = list(reversed(cycle.args[1]))
            raise ValueError(
                f"states.{loop[0]}.to.{loop[1]}: {' -> '.join(loop)} is a loop of moves that take "
                "no time; give one of them a length, on the clock time_in_state"
            ) from None


def _is_instant(move: Move) -> bool:
    """Whether it is made on entry: always, or once its clock has passed the last possible time."""
    ratio = move.hazard_ratio
    if move.survival is None or ratio.variables or ratio({}) == 0:
        return False
    if move.survival_clock == "time_in_state":
        return isinf(move.survival.cumulative_hazard(0.0))
    last = pieces(move.survival)[-1]
    return not isinf(last.cap) or (last.slope == 0 and not isinf(last.shift))
