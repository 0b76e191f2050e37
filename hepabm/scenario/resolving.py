"""Work a scenario out: its parameters, its economics, and its model under each strategy."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from types import MappingProxyType
from typing import Any

from pydantic import Field

from hepabm.files.errors import unknown
from hepabm.scenario.changes import merge, removed
from hepabm.scenario.language.fields import Duration, Section, validate
from hepabm.scenario.language.syntax_tree import Values
from hepabm.scenario.language.usage import recording
from hepabm.scenario.lint import has, misspelling
from hepabm.scenario.sections.kinds import Definition
from hepabm.scenario.sections.parameters import Parameter, work_out
from hepabm.scenario.sections.settings import Economics, Header
from hepabm.scenario.variants import Variant


@dataclass(frozen=True)
class Resolved:
    """A scenario with every expression worked out."""

    values: Mapping[str, Any]
    economics: Economics
    definitions: Mapping[str, Any]  # by strategy; each is the model's own kind of Definition
    variants: Mapping[str, Variant]  # likewise
    read: Collection[str]  # the names that the economics use
    past: Variant | None  # what holds until a dated strategy starts, if there is one


def part(data: Mapping[str, Any], section: type[Section]) -> dict[str, Any]:
    return {key: data[key] for key in section.model_fields if key in data}


def resolve(
    data: Mapping[str, Any], header: Header, kind: type[Definition], known: Values, afresh: bool
) -> Resolved:
    def define(body: Mapping[str, Any], values: Values) -> tuple[Definition, set[str]]:
        with recording() as read:
            return validate(kind, body, values), read

    formulas = {name: parameter.value for name, parameter in header.parameters.items()}
    values = work_out(formulas, {name: x for name, x in known.items() if name in formulas})
    with recording() as shared:
        economics = validate(Economics, part(data, Economics), values)
    body = part(data, kind)
    unchanged = cache(lambda: define(body, values))
    if afresh:  # a strategy's shorthand takes for granted that the body is well formed
        unchanged()

    def vary(name: str, strategy: Mapping[str, Any]) -> Variant:
        changes = {key: change for key, change in strategy.items() if key != "description"}
        # A table under one of these keys is shorthand for a group of that name.
        heading = {
            key: changes.pop(key)
            for key in _Heading.model_fields
            if key in changes
            if not (isinstance(changes[key], Mapping) and has(body, ("groups", key)))
        }
        try:
            apart = {"parameters": changes.pop("parameters", {})}
            changes = dict(kind.inherit(name, {**kind.expand(changes, body), **apart}, body))
            base = removed(body, changes.pop("remove", []))  # what comes with a life's strategy
            if "remove" in heading:
                places = validate(_Heading, {"remove": heading["remove"]}).remove
                base = removed(base, list(_in_full(places, body)))
            overrides = _overrides(changes.pop("parameters"), formulas)
            new_values = _values_under(name, overrides, formulas, known) if overrides else values
            new_body = merge(base, changes)
            same = not overrides and new_body == body
            definition, read = unchanged() if same else define(new_body, new_values)
            with recording() as checked:
                starts = validate(_Heading, heading, new_values).starts if heading else None
                definition.check()
        except ValueError as fault:
            unchanged()  # the scenario's own faults are not blamed on a strategy
            hint = misspelling(body, changes, str(fault))
            whose = f"under strategy {name!r}" if name else "before the dated strategies start"
            raise ValueError(f"{whose}: {fault}{hint}") from None
        every = {**header.parameters, **overrides}
        read = read.union(checked, *(measure.names for measure in header.measures.values()))
        return Variant(
            changes, base, new_body, overrides, every, new_values, definition, read, starts
        )

    variants = {name: vary(name, strategy) for name, strategy in header.strategies.items()}
    past = None
    for name, variant in variants.items():
        if variant.starts is not None:
            past = past or vary("", {})
            try:
                variant.definition.check_start(past.definition, variant.starts)
            except ValueError as fault:
                raise ValueError(f"under strategy {name!r}: {fault}") from None
    definitions = MappingProxyType({name: each.definition for name, each in variants.items()})
    if afresh:
        kind.check_together({**definitions, "": past.definition} if past else definitions)
    return Resolved(MappingProxyType(values), economics, definitions, variants, shared, past)


def _in_full(places: list[str], body: Mapping[str, Any]) -> Iterator[str]:
    """A place may begin with a group's name, as a programme's changes may."""
    for place in places:
        first = place.partition(".")[0]
        yield f"groups.{place}" if first not in body and has(body, ("groups", first)) else place


def _overrides(table: Any, known: Collection[str]) -> dict[str, Parameter]:
    if table == {}:
        return {}
    parameters = validate(_Overrides, {"parameters": table}).parameters
    for name in parameters:
        if name not in known:
            raise ValueError("parameters: " + unknown("parameter", name, known))
    return parameters


def _values_under(
    strategy: str, overrides: Mapping[str, Parameter], formulas: Mapping[str, Any], known: Values
) -> dict[str, Any]:
    """Work out the parameters under a strategy that sets some itself."""
    labels = {name: f"{strategy}.{name}" if name in overrides else name for name in formulas}
    return work_out(
        {**formulas, **{name: parameter.value for name, parameter in overrides.items()}},
        {name: known[label] for name, label in labels.items() if label in known},
    )


class _Heading(Section):
    """The keys of a strategy that are not keys of the scenario."""

    label: str = ""
    starts: Duration | None = None
    remove: list[str] = Field(default_factory=list)  # dotted places, dropped before its changes


class _Overrides(Section):
    parameters: dict[str, Parameter]
