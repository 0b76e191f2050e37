"""States, the moves between them, and scheduled tests."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from hepabm.scenario.language.fields import (
    Duration,
    Name,
    Number,
    PositiveDuration,
    Probability,
    Section,
    holds,
)
from hepabm.scenario.language.formulas import (
    ONE,
    ZERO,
    Formula,
    Varying,
    VaryingRate,
    VaryingShare,
    VaryingUtility,
)
from hepabm.scenario.sections.costs import Cost, VaryingCost
from hepabm.scenario.sections.distributions import Distribution

Competing = Literal["rates", "probabilities", "death_first"]
FORMS = ("rate", "probability", "survival", "rest")


class Move(Section):
    """A way out of a state, and what it costs to take it."""

    rate: VaryingRate | None = None
    probability: VaryingShare | None = None
    per: PositiveDuration | None = None
    survival: Distribution | None = None
    clock: Literal["time_in_state", "time", "age"] | None = None
    hazard_ratio: VaryingRate = ONE
    coefficients: dict[str, Number] = Field(default_factory=dict)  # log hazard ratios, by covariate
    # These two act on a cycle's probability, so they mean nothing in continuous time.
    multiplier: VaryingRate | None = None
    rest: VaryingShare | None = None
    cost: VaryingCost = ZERO
    qalys: Varying = ZERO
    _terms: list[tuple[Any, Formula]]  # each coefficient, with its covariate

    @classmethod
    def spell_out(cls, written: Any) -> Any:
        if not isinstance(written, Mapping):
            raise ValueError(
                f"is {written!r}; say what that is: {{ rate = ... }} "
                'or { probability = ..., per = "1 year" }'
            )
        if "hazard_floor" in written:  # it means the same beside the curve as inside it
            if not isinstance(curve := written.get("survival"), Mapping):
                raise ValueError("hazard_floor: goes with survival; in a rate, write max(...)")
            if "hazard_floor" in curve:
                raise ValueError("hazard_floor: is given inside survival too; keep one")
            move = dict(written)
            move["survival"] = {**curve, "hazard_floor": move.pop("hazard_floor")}
            return move
        return written

    @model_validator(mode="after")
    def _one_form(self, info: Any) -> Self:
        if sum(getattr(self, form) is not None for form in FORMS) != 1:
            raise ValueError(f"give exactly one of {', '.join(FORMS)}")
        if (self.probability is None) != (self.per is None):
            raise ValueError('a probability, and nothing else, needs its period: per = "1 year"')
        if self.clock and not self.survival:
            raise ValueError("clock goes with survival; in a formula, name the clock itself")
        table = self.survival and self.survival.life_table
        if table and self.clock == "age" and "age" in table.model_fields_set:
            raise ValueError("the life table's age would be added to each person's own; remove it")
        if self.rest and self.model_fields_set & {"hazard_ratio", "coefficients", "multiplier"}:
            raise ValueError("rest is a share of those left, and takes no ratio or multiplier")
        self._terms = [
            (coefficient, info.context.formula(covariate))
            for covariate, coefficient in self.coefficients.items()
        ]
        return self

    def worked_out(self) -> dict[str, Any]:
        terms = zip(self.coefficients, self._terms, strict=True)
        return super().worked_out() | {"covariates": {name: x for name, (_, x) in terms}}

    @property
    def survival_clock(self) -> str | None:
        """What `survival` is a function of. A life table follows age, or time from its own age."""
        if self.survival is None or self.clock:
            return self.clock
        if table := self.survival.life_table:
            return "time" if "age" in table.model_fields_set else "age"
        return "time_in_state"

    @property
    def ratio_formulas(self) -> list[Formula]:
        terms = self._terms if self.coefficients else ()  # a private attribute is slow to reach
        of_curve = self.survival.varying_ratios if self.survival else ()
        return [self.hazard_ratio, *(term for _, term in terms), *of_curve]

    @property
    def ratio_clocks(self) -> frozenset[str]:
        return frozenset().union(*(formula.clocks for formula in self.ratio_formulas))

    @property
    def regression(self) -> Formula | None:
        """The logarithm of the hazard ratio that the coefficients give."""
        total = None
        for i, (coefficient, covariate) in enumerate(self._terms):
            terms = {f"b{i}": Formula.constant(coefficient), f"x{i}": covariate}
            total = Formula.of(f"sum{i} + b{i} * x{i}", terms | {f"sum{i}": total or ZERO})
        return total

    def ratio(self, clocks: Mapping[str, Any]) -> Any:
        """The hazard ratio, with the regression's part in it."""
        return self.ratio_by(lambda formula: formula(clocks))

    def ratio_by(self, read: Callable[[Formula], Any]) -> Any:
        score = sum(coefficient * read(term) for coefficient, term in self._terms)
        return read(self.hazard_ratio) * np.exp(np.minimum(score, 100))

    @property
    def clocks(self) -> set[str]:
        """Everything that the move's chance or its payoffs depend on."""
        formulas = self.rate, self.probability, self.multiplier, self.rest, self.cost, self.qalys
        varying = [one for one in (*formulas, *self.ratio_formulas) if one and one.variables]
        used = {clock for formula in varying for clock in formula.clocks}
        curve, clock = self.survival, self.survival_clock
        return used | curve.clocks(clock) if curve and clock else used


class State(Section):
    """`cost` and `utility` are rates, per year spent here. The `entry_` payoffs fall once."""

    dead: StrictBool = False
    cost: VaryingCost = ZERO
    cost_per: PositiveDuration | None = None  # a year, unless given; `cost` is made yearly
    utility: VaryingUtility = ONE
    entry_cost: Cost = 0.0
    entry_qalys: Number = 0.0
    to: dict[Name, Move] = Field(default_factory=dict)
    competing: Competing | None = None
    tunnel: PositiveDuration | None = None  # time in this state stops counting here
    description: str = ""

    @model_validator(mode="after")
    def _rests_in_peace(self) -> Self:
        if self.dead:
            if self.to:
                raise ValueError("is dead, so nobody can leave it; remove `to`")
            if "utility" not in self.model_fields_set:
                self.__dict__["utility"] = ZERO
        if sum(move.rest is not None for move in self.to.values()) > 1:
            raise ValueError("only one move can take the rest")
        return self

    @model_validator(mode="after")
    def _yearly(self) -> Self:
        if self.cost_per is not None:
            terms = {"cost": self.cost, "cost_per": Formula.constant(self.cost_per)}
            self.__dict__["cost"] = replace(
                Formula.of("cost / cost_per", terms), text=self.cost.text
            )
        return self

    @property
    def parts(self) -> list[Formula | Move]:
        return [self.cost, self.utility, *self.to.values()]

    @property
    def clocks(self) -> set[str]:
        return {clock for part in self.parts for clock in part.clocks}


class Finding(Section):
    sensitivity: Probability
    to: Name


class Test(Section):
    """A test offered at fixed times to those in the states that it `finds`, and to the `clear`."""

    every: PositiveDuration
    first: Duration | None = None  # one interval in, unless given
    until: Duration | None = None
    adherence: Probability = 1.0  # the chance of attending, anew at each round
    finds: dict[Name, Finding] = Field(default_factory=dict)
    clear: tuple[Name, ...] = ()  # states with nothing to find, where a positive is false
    specificity: Probability = 1.0
    cost: Cost = 0.0
    work_up_cost: Cost = 0.0  # of each positive, true or false
    work_up_qalys: Number = 0.0

    @model_validator(mode="after")
    def _tests_someone(self) -> Self:
        tested = [*self.finds, *self.clear]
        if not tested or len(set(tested)) < len(tested):
            raise ValueError("name each tested state once, under finds or under clear")
        if self.until is not None and not holds(self.start <= self.until + 1e-9):
            raise ValueError("until is before the first test; raise it, or lower first")
        return self

    @property
    def start(self) -> float:
        return self.every if self.first is None else self.first

    def times(self, horizon: float) -> np.ndarray:
        """When it is offered: up to and at `until`, but not at the horizon."""
        last = min(horizon - 1e-9, np.inf if self.until is None else self.until + 1e-9)
        return self.start + self.every * np.arange(max((last - self.start) // self.every + 1, 0))

    def results(self) -> Iterator[tuple[str, str | None, Any]]:
        """Each tested state, where a positive leads from it, and the chance of one."""
        for state, finding in self.finds.items():
            yield state, finding.to, finding.sensitivity
        for state in self.clear:
            yield state, None, 1 - self.specificity
