"""Expressions that cannot be worked out until a life goes on: they read clocks, or a person."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import PlainValidator, ValidationInfo, model_validator

from hepabm.files.errors import unknown
from hepabm.scenario.language.expressions import no_function, parse, template
from hepabm.scenario.language.fields import (
    LARGEST,
    SUM_TOLERANCE,
    Column,
    Section,
    check_ages,
    evaluate,
    holds,
)
from hepabm.scenario.language.syntax_tree import DECIMALS, Labels, Node, Values, node
from hepabm.scenario.language.usage import recording

CLOCKS = ("age", "time", "time_in_state")
_CONSTANT = node("name", value="")


class AgeTable(Section):
    """A value by age, or by the x of `name(x)`. Outside the table, the nearest value holds."""

    ages: Column
    values: Column
    between: Literal["linear", "steps"] = "linear"

    @model_validator(mode="after")
    def _in_step(self) -> Self:
        check_ages(self.ages, self.values, "values")
        return self

    def __call__(self, age: Any) -> Any:
        if self.between == "linear":
            return np.interp(age, self.ages, self.values)
        row = np.searchsorted(self.ages, np.round(age, DECIMALS), side="right") - 1
        return np.take(self.values, np.maximum(row, 0))


@dataclass(frozen=True, eq=False)  # so hashable, or pydantic would copy each default
class Formula:
    """An expression that waits for its variables, and the range that its value must keep to."""

    text: str
    tree: Node  # with the tables and formulas that it names written out
    numbers: Values  # the tree's parameters and covariates
    variables: frozenset[str] = frozenset()  # its other names
    labels: Labels = frozenset()
    low: float = -LARGEST
    high: float = LARGEST

    @classmethod
    def constant(cls, value: Any) -> "Formula":
        return cls("", _CONSTANT, {"": value})

    @classmethod
    def of(cls, text: str, terms: Mapping[str, "Formula"], low: float = -LARGEST) -> "Formula":
        """Our own arithmetic on other formulas. Where it is nested, a name keeps one meaning."""
        written, trees, numbers = template(text), {}, dict[str, Any]()
        for name in written.names:
            if terms[name].text:
                trees[name] = terms[name].tree
                numbers |= terms[name].numbers
            else:
                trees[name] = node("name", value=f"#{name}")
                numbers[f"#{name}"] = terms[name]({})
        tree = written.replacing(trees)
        if variables := tree.names.difference(numbers):
            return cls(" ", tree, numbers, variables, low=low)  # with no text to show a user
        return cls.constant(tree(numbers))

    @property
    def need(self) -> str:
        """Its range, in words."""
        if self.low == 0:
            return "from 0 to 1 (write 5% as 0.05)" if self.high == 1 else "finite, and at least 0"
        if self.low > 0:
            return f"at least {self.low:.3g} years"
        return "at most 1, for full health" if self.high == 1 else "a finite number"

    @property
    def clocks(self) -> frozenset[str]:
        return self.variables.intersection(CLOCKS)

    def __call__(self, clocks: Values) -> Any:
        if not self.text:
            return self.numbers[""]
        known = {**self.numbers, **clocks}
        if "time_in_state" in self.clocks and len(self.clocks) > 1:
            # Nobody has been in a state for longer than the model has run.
            known["time_in_state"] = np.minimum(known["time_in_state"], known["time"])
        value = self.tree(known)
        if holds((value >= self.low) & (value <= self.high)):
            return value
        # A remainder such as 1 - 0.9 - 0.1 misses its bound by rounding alone.
        fine = (value >= self.low - SUM_TOLERANCE) & (value <= self.high + SUM_TOLERANCE)
        if not holds(fine):
            raise ValueError(self._complaint(value, np.logical_not(fine), known))
        return np.clip(value, self.low, self.high)

    def _complaint(self, value: Any, wrong: Any, known: Values) -> str:
        def first(of: Any) -> float:
            return np.extract(*np.broadcast_arrays(wrong, of))[0]

        when = " and ".join(f"{name} {first(known[name]):g}" for name in sorted(self.clocks))
        origin = f"{self.text!r} " if parse(self.text).names else ""
        return f"{origin}is {first(value):g}{when and ' at '}{when}, but must be {self.need}"


class Scope(dict[str, Any]):
    """The numbers that any expression may use, and apart from them, what only a formula may."""

    def __init__(self, numbers: Values, variables: Mapping[str, Labels] | None = None) -> None:
        super().__init__(numbers)
        self.variables = dict(variables or dict.fromkeys(CLOCKS, frozenset()))
        self.named: dict[str, AgeTable | Formula | partial] = {}  # a partial reads a curve
        for name in () if variables else CLOCKS:
            if name in self:
                raise ValueError(f"parameters.{name}: is the name of a clock; call it {name}_0")

    def knows(self, name: str) -> bool:
        return name in self or name in self.named or name in self.variables

    def define(self, section: str, name: str, meaning: Any) -> None:
        if self.knows(name):
            raise ValueError(f"{section}.{name}: that name is taken; choose another")
        (self.named if isinstance(meaning, AgeTable | Formula) else self)[name] = meaning

    def define_formulas(self, formulas: Mapping[str, Any], *, labels: bool = False) -> None:
        """Define each after those that it reads, in whatever order they were written."""

        def reads(text: Any) -> list[str]:
            names = parse(text).names if isinstance(text, str) else ()
            return sorted(name for name in names if name in formulas and not self.knows(name))

        name, needs = "", {}
        try:
            with recording():  # to define a name is not to use it
                for name in formulas:
                    needs[name] = reads(formulas[name])
                # Otherwise as written, as one may read another by way of a curve.
                turns = {name: turn for turn, name in enumerate(formulas)}
                order = list(TopologicalSorter(needs).static_order())
                for name in order:
                    turns[name] = max(turns[other] for other in (name, *needs[name]))
                for name in sorted(order, key=turns.__getitem__):
                    formula = self.formula(formulas[name], label=labels)
                    if self.knows(name):
                        raise ValueError("that name is taken; choose another")
                    self.define("formulas", name, formula if formula.text else formula({}))
        except CycleError as cycle:
            circle = " -> ".join(reversed(cycle.args[1]))
            cause = f"{circle} is circular; a formula cannot read itself, so give it a new name"
            raise ValueError(f"formulas.{cycle.args[1][-1]}: {cause}") from None
        except ValueError as fault:
            raise ValueError(f"formulas.{name}: {fault}") from None

    def misplaced(self, name: str) -> str | None:
        """Why a name that formulas know cannot stand where a fixed number is due."""
        if name not in self.variables and name not in self.named:
            return None
        return f"is one fixed number, so it can use parameters but cannot follow `{name}`"

    def formula(
        self, written: Any, low: float = -LARGEST, high: float = LARGEST, *, label: bool = False
    ) -> Formula:
        """Its value must be a number from `low` to `high`, or where allowed, a `label`."""
        if not isinstance(written, str):
            value = evaluate(written, {})
            if low <= value <= high:
                return Formula.constant(value)
            if not np.isfinite(value):
                raise ValueError(f"is {value}, but must be a finite number")
        parsed = parse(str(written))
        for name in parsed.called:
            if not isinstance(self.named.get(name), AgeTable):
                tables = (key for key, x in self.named.items() if isinstance(x, AgeTable))
                raise ValueError(no_function(name, tables))
        numbers: dict[str, Any] = {}
        inner: dict[str, Node] = {}
        for name in sorted(parsed.names):
            meaning = self.named.get(name)
            match meaning() if isinstance(meaning, partial) else meaning:
                case AgeTable() as table:
                    inner[name] = node("table", node("name", value="age"), value=table)
                case Formula(text="") as constant:
                    numbers[name] = constant({})
                case Formula() as formula:
                    inner[name] = formula.tree
                    numbers |= formula.numbers
                case _ if name in self and name in self.variables:
                    raise ValueError(
                        f"`{name}` is both a parameter and a fact of the model; "
                        f"call the parameter {name}_0, say"
                    )
                case _ if name in self:
                    numbers[name] = self[name]
                case _ if name not in self.variables:
                    if any(name in labels for labels in self.variables.values()):
                        raise ValueError(f"{name} is a label, so write it in quotes: '{name}'")
                    if owned := [x for x in self.variables if x.endswith(f".{name}")]:
                        meant = " or ".join(map(repr, owned))
                        raise ValueError(f"unknown name {name!r}; did you mean {meant}?")
                    raise ValueError(unknown("name", name, [*self, *self.named, *self.variables]))
        tree = parsed.replacing(inner)
        labels = tree.labels(self.variables)
        if labels and not label:
            raise ValueError(f"{written} is a label, but must be a number or a comparison")
        variables = tree.names.difference(numbers)
        formula = Formula(str(written), tree, numbers, variables, labels, low, high)
        return formula if variables or labels else Formula.constant(formula({}))


def _within(low: float, high: float) -> PlainValidator:
    def validate(written: Any, info: ValidationInfo) -> Formula:
        assert isinstance(info.context, Scope)
        return info.context.formula(written, low, high)

    return PlainValidator(validate)


Varying = Annotated[Formula, _within(-LARGEST, LARGEST)]
VaryingRate = Annotated[Formula, _within(0, LARGEST)]
VaryingShare = Annotated[Formula, _within(0, 1)]
VaryingUtility = Annotated[Formula, _within(-LARGEST, 1)]
ZERO, ONE = Formula.constant(0.0), Formula.constant(1.0)
