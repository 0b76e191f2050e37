"""The one table of inputs that a user may vary."""

import keyword
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, PlainValidator, model_validator

from hepabm.scenario.language.expressions import parse
from hepabm.scenario.language.fields import LARGEST, Number, Section, evaluate, holds
from hepabm.scenario.language.syntax_tree import Values


def _usable(name: str) -> str:
    if not name.isidentifier():
        raise ValueError(f"{name!r} cannot stand in arithmetic; use letters, digits and _")
    if keyword.iskeyword(name):
        raise ValueError(f"{name!r} is a reserved word; call it {name}_, say")
    return name


def _formula_or_number(written: Any) -> float | str:
    if not isinstance(written, str):
        return evaluate(written, {})
    parse(written)
    return written


ParameterName = Annotated[str, AfterValidator(_usable)]


class Parameter(Section):
    value: Annotated[float | str, PlainValidator(_formula_or_number)]
    range: tuple[Number, Number] | None = None  # for tornadoes and sliders; not a limit
    prior: dict[str, Any] | None = None  # checked by `Priors`, once the parameters have values
    basis: Literal["sourced", "calibrated", "assumed"] | None = None
    label: str = ""
    source: str = ""
    description: str = ""

    @classmethod
    def spell_out(cls, written: Any) -> Any:
        return written if isinstance(written, Mapping) else {"value": written}

    @model_validator(mode="after")
    def _range_in_order(self) -> Self:
        if self.range and self.range[0] > self.range[1]:
            raise ValueError(f"range is {list(self.range)}; give the low end first")
        return self


def work_out(formulas: Mapping[str, Any], known: Values) -> dict[str, Any]:
    """Give each parameter its value, after those it depends on. The `known` are taken as given."""
    needs = {
        name: parse(formula).names & formulas.keys()
        for name, formula in formulas.items()
        if isinstance(formula, str) and name not in known
    }
    try:
        order = [name for name in TopologicalSorter(needs).static_order() if name in needs]
    except CycleError as cycle:
        circle = " -> ".join(reversed(cycle.args[1]))
        raise ValueError(f"parameters: {circle} is circular; give one of them a number") from None
    values = {**formulas, **known}
    for name in [*(name for name in values if name not in needs), *order]:
        try:
            if name in needs:
                values[name] = evaluate(formulas[name], values)
            if not holds(abs(values[name]) <= LARGEST):
                raise ValueError(
                    f"is {values[name]}, but must be a finite number, no larger than {LARGEST:g}"
                )
        except ValueError as fault:
            raise ValueError(f"parameters.{name}: {fault}") from None
    return values
