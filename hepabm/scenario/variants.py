"""The scenario as each strategy leaves it, and which names then have a bearing on the model."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from hepabm.scenario.language.expressions import parse
from hepabm.scenario.language.syntax_tree import Values
from hepabm.scenario.lint import Lint, Place, found_at
from hepabm.scenario.sections.kinds import Definition
from hepabm.scenario.sections.parameters import Parameter

UNUSED = "nothing uses it, so it has no effect; use it, or remove it"


@dataclass(frozen=True)
class Variant:
    changes: Mapping[str, Any]  # to the model's sections, with any shorthand spelt out
    base: Mapping[str, Any]  # those sections, less what the strategy removes
    body: Mapping[str, Any]  # and once changed
    overrides: Mapping[str, Parameter]  # the parameters that the strategy sets itself
    parameters: Mapping[str, Parameter]  # those, and the scenario's others
    values: Values
    definition: Definition
    read: Collection[str]  # the names in the expressions that the definition was made from
    starts: float | None = None  # years from the present, if its changes start on a date

    @cached_property
    def used(self) -> set[str]:
        """The names that were read, and all that those depend on."""
        if self.definition.needs_agents:  # a policy in Python may look up any parameter
            return reached([*self.read, *self.parameters], self.meanings)
        return reached(self.read, self.meanings)

    @property
    def meanings(self) -> dict[str, Any]:
        parameters = {name: parameter.value for name, parameter in self.parameters.items()}
        local: dict[str, list[Any]] = {}  # groups may each give a name their own meaning
        for group in (self.body.get("groups") or {}).values():
            for name, formula in (group.get("formulas") or {}).items():
                local.setdefault(name, []).append(formula)
        return parameters | dict(self.body.get("formulas") or {}) | local

    def unused(self) -> Iterator[Lint]:
        """The strategy's own parameters, and the formulas, tables and covariates, that are idle."""
        sections: list[Place] = [("formulas",), ("tables",)]
        for group in self.body.get("groups") or ():
            sections += [("groups", group, key) for key in ("formulas", "tables", "covariates")]
        places: list[Place] = [("parameters", name) for name in self.overrides]
        places += [(*part, name) for part in sections for name in found_at(part, self.body) or ()]
        fine = self.used | self.definition.spare
        yield from (Lint(place, UNUSED) for place in places if place[-1] not in fine)
        for owner in [(), *(("groups", group) for group in self.body.get("groups") or ())]:
            for name in found_at((*owner, "curves"), self.body) or ():
                # It is read by a name such as survival('os').
                if name not in self.definition.spare and not any(f"({name!r}" in x for x in fine):
                    yield Lint((*owner, "curves", name), UNUSED)


def reached(names: Iterable[str], meanings: Mapping[str, Any]) -> set[str]:
    """These names, and those in their `meanings`, and so on."""
    seen, todo = set(), list(names)
    while todo:
        if (name := todo.pop()) not in seen:
            seen.add(name)
            meaning = meanings.get(name)
            for text in meaning if isinstance(meaning, list) else [meaning]:
                todo += parse(text).names if isinstance(text, str) else ()
    return seen
