"""Work a scenario out: its parameters, its economics, and its model under each strategy."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache
from types import MappingProxyType
from typing import Any

from hepabm.files.errors import unknown
from hepabm.scenario.changes import merge
from hepabm.scenario.language.fields import Section, validate
from hepabm.scenario.language.syntax_tree import Values
from hepabm.scenario.language.usage import recording
from hepabm.scenario.lint import misspelling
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
    variants = {}
    for name, strategy in header.strategies.items():
        changes = {key: change for key, change in strategy.items() if key != "description"}
        try:
            # A table here is shorthand for a group that is called label.
            if not isinstance(changes.get("label", {}), Mapping):
                validate(_Labelled, {"label": changes.pop("label")})
            given = {"parameters": changes.pop("parameters", {})}
            changes = dict(kind.inherit(name, {**kind.expand(changes, body), **given}, body))
            own = _own_parameters(changes.pop("parameters"), formulas)
            own_values = _own_values(name, own, formulas, known) if own else values
            own_body = merge(body, changes)
            same = not own and own_body == body
            definition, read = unchanged() if same else define(own_body, own_values)
            with recording() as checked:
                definition.check()
        except ValueError as fault:
            unchanged()  # the scenario's own faults are not laid at a strategy's door
            hint = misspelling(body, changes, str(fault))
            raise ValueError(f"under strategy {name!r}: {fault}{hint}") from None
        parameters = {**header.parameters, **own}
        variants[name] = Variant(
            changes, own_body, own, parameters, own_values, definition, read | checked
        )
    definitions = MappingProxyType({name: each.definition for name, each in variants.items()})
    if afresh:
        kind.check_together(definitions)
    return Resolved(MappingProxyType(values), economics, definitions, variants, shared)


def _own_parameters(given: Any, known: Collection[str]) -> dict[str, Parameter]:
    if given == {}:
        return {}
    parameters = validate(_Overrides, {"parameters": given}).parameters
    for name in parameters:
        if name not in known:
            raise ValueError("parameters: " + unknown("parameter", name, known))
    return parameters


def _own_values(
    strategy: str, own: Mapping[str, Parameter], formulas: Mapping[str, Any], known: Values
) -> dict[str, Any]:
    """Work out the parameters under a strategy that sets some itself."""
    labels = {name: f"{strategy}.{name}" if name in own else name for name in formulas}
    return work_out(
        {**formulas, **{name: parameter.value for name, parameter in own.items()}},
        {name: known[label] for name, label in labels.items() if label in known},
    )


class _Labelled(Section):
    label: str


class _Overrides(Section):
    parameters: dict[str, Parameter]
