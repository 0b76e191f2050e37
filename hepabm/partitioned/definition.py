"""What a partitioned-survival scenario says: a cohort model whose trace is read off curves."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

from hepabm.files.errors import unknown
from hepabm.scenario.language.expressions import reading
from hepabm.scenario.language.fields import Name
from hepabm.scenario.language.formulas import ZERO
from hepabm.scenario.language.usage import note
from hepabm.scenario.sections.costs import VaryingCost, counting, naming
from hepabm.scenario.sections.distributions import Distribution
from hepabm.states.discretise.grid import table
from hepabm.states.schema.definition import Cohort, Group, StateDefinition
from hepabm.states.schema.sections import Move, State

OF_MOVES = ("start", "tests", "matrix", "competing", "step", "cohort_size", "to", "tunnel")


def _no_moves(written: Any) -> Any:
    for key in OF_MOVES if isinstance(written, Mapping) else ():
        if key in written:
            raise ValueError(
                f"{key}: a partitioned model reads its states off curves, so has no such key; "
                'remove it, or use model = "states"'
            )
    return written


class Partition(State):
    """Its people have not reached the event of its curve, but are past those of earlier states."""

    until: Name | None = None
    exit_cost: VaryingCost = ZERO

    @classmethod
    def spell_out(cls, written: Any) -> Any:
        return _no_moves(written)

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if self.dead == (self.until is not None):
            raise ValueError('give either the curve that ends it, as until = "os", or dead = true')
        if "time_in_state" in self.clocks | self.exit_cost.clocks:
            raise ValueError("curves do not say who entered when; use time, not time_in_state")
        return self


class PartitionedCohort(Cohort):
    states: dict[Name, Partition]  # type: ignore[assignment]

    @classmethod
    def spell_out(cls, written: Any) -> Any:
        states = written.get("states")
        if not written.get("curves"):
            raise ValueError("curves: is missing; add it")
        if not (isinstance(states, Mapping) and states):
            raise ValueError(
                'states: give each in order, with the curve that ends it: until = "os"'
            )
        dead = [
            n for n, state in states.items() if isinstance(state, Mapping) and state.get("dead")
        ]
        last = {name: states[name] for name in dead} or {"dead": states.get("dead", {"dead": True})}
        states = {name: state for name, state in states.items() if name not in last} | last
        return {**written, "states": states, "start": next(iter(states))}

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        names, ends = list(self.states), [state.until for state in self.states.values()]
        if ends.count(None) != 1 or len(ends) < 2:
            raise ValueError("states: give at least one living state, and one dead state at most")
        for i, (name, state) in enumerate(self.states.items()):
            if state.until and state.until not in self.curves:
                raise ValueError(
                    f"states.{name}.until: {unknown('curve', state.until, self.curves)}"
                )
            if state.until in ends[:i]:
                raise ValueError(f"states.{name}.until: {state.until} ends an earlier state too")
            for key in state.model_fields_set & {"entry_cost", "entry_qalys", "exit_cost"}:
                if i and not (state.dead and key != "exit_cost"):
                    raise ValueError(
                        f"states.{name}.{key}: curves do not say how many pass through this state; "
                        f"give {names[0]} an exit_cost, or {names[-1]} an entry_cost"
                    )
            # The solver works out each move's chance.
            move = Move.model_construct(rate=ZERO, cost=state.exit_cost)
            state.__dict__["to"] = dict.fromkeys(names[i + 1 :], move)
        note(frozenset(reading("curve", name) for name in ends if name))
        return self

    @cached_property
    def _tabulated(self) -> dict[tuple[float, int], list[np.ndarray]]:
        return {}

    def survival(self, cycle: float, points: int) -> list[np.ndarray]:
        """Each living state's curve on the grid, before any is lowered to the next."""
        if (cycle, points) not in self._tabulated:
            # An event that is due on a point has happened by then, whatever the rounding.
            times = np.arange(points).reshape(1, -1, 1, 1) * cycle * (1 + 1e-14)
            curves = [self.curves[state.until] for state in self.states.values() if state.until]
            with np.errstate(all="ignore"):
                hazards = [np.where(times > 0, self._by_age(c, times), 0) for c in curves]
            self._tabulated[cycle, points] = [table(np.exp(-hazard)) for hazard in hazards]
        return self._tabulated[cycle, points]

    def _by_age(self, curve: Distribution, times: np.ndarray) -> np.ndarray:
        """Its cumulative hazard, for each of the cohort's ages if that matters."""
        if not curve.follows_age:
            return curve.cumulative_hazard(times)
        hazards = [curve.from_age(age).cumulative_hazard(times) for age in self.age.ages]
        return np.concatenate(np.broadcast_arrays(*hazards))


class PartitionedGroup(Group):
    @classmethod
    def spell_out(cls, written: Any) -> Any:
        return _no_moves(written)


class Partitioned(StateDefinition):
    COHORT: ClassVar[type[Cohort]] = PartitionedCohort

    groups: dict[Name, PartitionedGroup] = Field(default_factory=dict)  # type: ignore[assignment]
    undiscounted: tuple[Name, ...] = ()  # categories of cost
    _spared: "Partitioned"
    _categories: dict[str, None]

    @classmethod
    def spell_out(cls, written: Any) -> Any:
        return _no_moves(written)

    @property
    def spared(self) -> "Partitioned":
        """The same model, counting only the categories of cost that are spared discounting."""
        return self._spared

    @model_validator(mode="after")
    def _spare(self, info: ValidationInfo) -> Self:
        with naming() as self._categories:
            if self.undiscounted:
                self._spared = self.model_copy()
                with counting(self.undiscounted):
                    self._spared._cohorts = self.read_cohorts(info.context or {})
        return self

    @classmethod
    def check_together(cls, definitions: Mapping[str, Any]) -> None:
        known = [name for model in definitions.values() for name in model._categories]
        first, *others = definitions.values()
        if any(model.undiscounted != first.undiscounted for model in others):
            raise ValueError("undiscounted: must be the same for all strategies; give it once")
        for name in first.undiscounted:
            if name not in known:
                raise ValueError(f"undiscounted: {unknown('category of cost', name, {*known})}")
