"""What a state-transition scenario says, whichever solver is to read it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, StrictBool, StrictInt, ValidationInfo, model_validator

from hepabm.files.errors import unknown
from hepabm.scenario.changes import merge
from hepabm.scenario.language.fields import Name, Number, PositiveDuration, Section, holds, validate
from hepabm.scenario.language.formulas import AgeTable, Scope
from hepabm.scenario.sections.kinds import Definition
from hepabm.scenario.sections.named_curves import NamedCurves
from hepabm.scenario.sections.parameters import ParameterName
from hepabm.states.schema.entry import Ages, Path, Share, Tree, fill_shares, paths
from hepabm.states.schema.matrices import Matrix, check_matrix, with_moves, with_rows_named
from hepabm.states.schema.sections import Competing, State, Test
from hepabm.states.schema.weights import Weights

MAX_STATES = 1_000
MAX_ROUNDS = 100_000
MAX_YEARS = 10_000
SOLE_GROUP = "cohort"


class Cohort(Section):
    """The model as one group meets it, with that group's covariates in place."""

    model_config = ConfigDict(ignored_types=(cached_property,))

    age: Ages = Ages.model_construct(ages=(0.0,))
    start: Tree
    matrix: Matrix | None = None
    states: dict[Name, State]
    tests: dict[Name, Test] = Field(default_factory=dict)
    curves: dict[Name, Any] = Field(default_factory=dict)  # Distributions, from `NamedCurves`

    @cached_property
    def paths(self) -> list[Path]:
        return list(paths(self.start, Path("start")))

    def exits(self, name: str) -> list[str]:
        """The states to which one leads."""
        diagnosed = (test.finds[name].to for test in self.tests.values() if name in test.finds)
        return [*self.states[name].to, *diagnosed]

    @model_validator(mode="after")
    def _connected(self) -> Self:
        if len(self.states) > MAX_STATES:
            raise ValueError(f"states: give at most {MAX_STATES:,}; tunnels are built for you")
        for place, name in self._references():
            if name not in self.states:
                raise ValueError(f"{place}: {unknown('state', name, self.states)}")
        for name, state in self.states.items():
            if name in state.to:
                raise ValueError(f"states.{name}.to.{name}: staying needs no move; remove it")
            if "age" not in self.model_fields_set and "age" in state.clocks:
                raise ValueError(f"age: is missing, but states.{name} depends on it; add it")
        for name, test in self.tests.items():
            for tested, to, _ in test.results():
                if self.states[tested].dead or to == tested:
                    cause = "leads back to itself" if to == tested else "is dead"
                    raise ValueError(f"tests.{name}: {tested} {cause}; remove it")
        return self

    def _references(self) -> Iterator[tuple[str, str]]:
        yield from ((path.place, path.state) for path in self.paths)
        for name, state in self.states.items():
            yield from ((f"states.{name}.to", to) for to in state.to)
        for name, test in self.tests.items():
            named = (*test.clear, *test.finds, *(finding.to for finding in test.finds.values()))
            yield from ((f"tests.{name}", state) for state in named)


class Group(Section):
    """A part of the cohort. What else it gives is laid over the model, as a strategy would be."""

    share: Share | None = None  # what the other groups leave, unless given
    covariates: dict[ParameterName, Number] = Field(default_factory=dict)
    label: str = ""
    description: str = ""
    age: Any = None
    start: Any = None
    matrix: Any = None
    states: Any = None
    tests: Any = None
    curves: Any = None


class StateDefinition(Definition):
    """A state-transition model under one strategy. `cohorts` and `shares` are by group."""

    COHORT: ClassVar[type[Cohort]] = Cohort

    horizon: PositiveDuration
    # For the cohort solver.
    cycle: PositiveDuration = 1.0
    weights: Weights = Weights.model_construct(rule="trapezoid")
    weigh_moves: StrictBool = False
    discount_from: Literal["point", "cycle_start"] = "point"
    competing: Competing | None = None
    # For the sojourn and agents solvers.
    step: PositiveDuration = 1 / 12
    cohort_size: Annotated[StrictInt, Field(ge=1, le=10_000_000)] = 1000

    tables: dict[ParameterName, AgeTable] = Field(default_factory=dict)
    formulas: dict[ParameterName, Any] = Field(default_factory=dict)
    groups: dict[Name, Group] = Field(default_factory=dict)
    # These may use covariates, so they are validated for each group in turn, as a Cohort.
    age: Any = None
    start: Any = None
    matrix: Any = None
    states: Any = None
    tests: Any = None
    curves: Any = None
    _cohorts: dict[str, Cohort]
    _shares: dict[str, Any]

    @classmethod
    def assemble(cls, data: dict[str, Any]) -> dict[str, Any]:
        return with_rows_named(data)

    @property
    def cohorts(self) -> Mapping[str, Cohort]:
        return self._cohorts

    @property
    def shares(self) -> Mapping[str, Any]:
        return self._shares

    @model_validator(mode="after")
    def _by_group(self, info: ValidationInfo) -> Self:
        if not holds(self.horizon <= MAX_YEARS):
            raise ValueError(f"horizon: may be {MAX_YEARS:,} years at most")
        if "all" in self.groups:
            raise ValueError("groups.all: that name is kept for everyone together; choose another")
        with blaming("groups"):
            shares = {name: group.share for name, group in self.groups.items()}
            self._shares = fill_shares(shares or {SOLE_GROUP: None})
        self._cohorts = self.read_cohorts(info.context or {})
        return self

    def read_cohorts(self, parameters: Mapping[str, Any]) -> dict[str, Cohort]:
        cohorts = {}
        for name, group in (self.groups or {SOLE_GROUP: Group.model_construct()}).items():
            with self.blaming_group(name):
                body = self.body_of(name)
                scope, curves = self._scope(group, parameters, body)
                cohorts[name] = validate(self.COHORT, with_moves(body | curves), scope)
                self._check(cohorts[name])
        return cohorts

    def body_of(self, group: str) -> dict[str, Any]:
        """What is written for a group, laid over what is written for all."""
        return merge(cohort_part(self), cohort_part(self.groups[group]) if self.groups else {})

    def rule(self, state: State) -> Competing:
        return state.competing or self.competing or "rates"

    def blaming_group(self, name: str) -> Any:
        return blaming(f"in group {name!r}" if self.groups else "")

    def _scope(
        self, group: Group, parameters: Mapping[str, Any], body: Mapping[str, Any]
    ) -> tuple[Scope, dict[str, Any]]:
        """The names that a group's formulas know, and its `curves`, if it has any."""
        scope = Scope(parameters)
        for name, value in group.covariates.items():
            scope.define("covariates", name, value)
        for name, table in self.tables.items():
            scope.define("tables", name, table)
        curves = None
        if "curves" in body:
            curves = NamedCurves(
                body["curves"], scope, partial(start_ages, body, scope), self.cycle
            )
        scope.define_formulas(self.formulas)
        return scope, {"curves": curves.all()} if curves else {}

    def some_times(self, cohort: Cohort) -> dict[str, Any]:
        """The clocks at the starts of a few cycles, from the first to the last."""
        last = np.maximum(self.horizon / self.cycle - 1, 0)
        time = np.floor(np.linspace(0, 1, 20)[:, None] * last) * self.cycle
        return {"time": time, "time_in_state": time, "age": cohort.age.ages[0] + time}

    def _check(self, cohort: Cohort) -> None:
        if cohort.matrix:
            check_matrix(cohort.matrix, cohort.states, self.some_times(cohort))
        for name, test in cohort.tests.items():
            if not holds(self.horizon / test.every <= MAX_ROUNDS):
                raise ValueError(f"tests.{name}.every: makes over {MAX_ROUNDS:,} rounds; raise it")
        for name, state in cohort.states.items():
            rule, moves = state.competing or self.competing, state.to.values()
            if rule in (None, "rates") and any(move.multiplier or move.rest for move in moves):
                raise ValueError(
                    f"states.{name}: multiplier and rest act on probabilities; "
                    'set competing = "probabilities" or "death_first"'
                )
            if rule is None and len(moves) > 1 and any(move.probability for move in moves):
                raise ValueError(
                    f"states.{name}: has several moves, so say how a probability combines with "
                    'the others: competing = "probabilities", "death_first" or "rates"'
                )

    def timing(self) -> Iterator[Any]:
        """The numbers that lay out the time grid, which draws must share to be solved together."""
        yield from (self.horizon, self.cycle, *self.weights.custom)
        for cohort in self.cohorts.values():
            yield from (state.tunnel for state in cohort.states.values())
            for test in cohort.tests.values():
                yield from (test.every, test.first, test.until)


def start_ages(body: Mapping[str, Any], scope: Scope) -> tuple[Any, ...]:
    """The ages at time 0; none if they are not given."""
    with blaming("age"):
        return () if body.get("age") is None else validate(Ages, body["age"], scope).ages


def cohort_part(section: Section) -> dict[str, Any]:
    keys = section.model_fields_set & Cohort.model_fields.keys()
    return {key: getattr(section, key) for key in keys}


@contextmanager
def blaming(place: str) -> Iterator[None]:
    """Put `place` before the message of a fault."""
    try:
        yield
    except ValueError as fault:
        raise ValueError(f"{place}: {fault}" if place else str(fault)) from None
