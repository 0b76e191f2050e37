"""Between the names that an agent uses and the numbers that the core holds."""

from collections.abc import Iterable
from functools import cached_property
from math import nan
from typing import Any

from hepabm._core.attributes import Fact, OrganFact
from hepabm.files.errors import InputError, finite_number, known_name
from hepabm.scenario.language.formulas import Formula
from hepabm.transplant.plan.attributes import labels
from hepabm.transplant.schema.multistate import Life
from hepabm.transplant.schema.programme import Programme

LIVERS = "livers"  # stands in for a group's name
CENTRE = -1  # stands in for a column's number


class Vocabulary:
    """A `source` is a group's name, or "livers"."""

    def __init__(self, programme: Programme) -> None:
        self.programme = programme
        self.centres = list(programme.centres or ())
        self.lives: dict[str, Life] = dict(
            programme.context.lives if programme.uses_formulas else {}
        )

    @cached_property
    def labels(self) -> list[str]:
        return labels(self.programme.context)

    @cached_property
    def columns(self) -> dict[str, dict[str, int]]:
        """Of each group's traits, and the livers'."""
        programme, context = self.programme, self.programme.context
        patient = {name: Fact.FIRST_AGE + i for i, name in enumerate(context.patient_traits)}
        liver = {name: len(OrganFact) + i for i, name in enumerate(context.liver_traits)}
        traits = {group: context.traits_of(group) for group in programme.groups}
        return {LIVERS: liver} | {g: {t: patient[t] for t in names} for g, names in traits.items()}

    def trait_names(self, *sources: str) -> list[str]:
        if not self.programme.uses_formulas:
            return []
        return [name for source in sources for name in self.columns[source]]

    def _options(self, source: str, trait: str) -> frozenset[str]:
        return self.programme.context.variables[f"organ.{trait}" if source == LIVERS else trait]

    def decode(self, source: str, trait: str, facts: list[float]) -> Any:
        value = facts[self.columns[source][trait]] if trait in self.columns[source] else None
        if value is None:
            raise KeyError(trait)
        return self.labels[int(value)] if value == value and self._options(source, trait) else value

    def encode(self, source: str, trait: str, value: Any) -> tuple[int, float]:
        """A trait's column, and its value there."""
        if not self.columns[source]:
            place = LIVERS if source == LIVERS else f"groups.{source}"
            raise InputError(f"{trait}: {place} has no traits; add {place}.traits.{trait}")
        column = self.columns[source][known_name("trait", trait, self.columns[source])]
        if options := self._options(source, trait):
            return column, self.labels.index(known_name(trait, value, sorted(options)))
        number = float(value) if isinstance(value, bool) else value
        return column, finite_number(trait, number, low=0 if trait == "age" else -1e30)

    def centre(self, centre: Any) -> int:
        if not self.centres:
            raise InputError(f"centre is {centre!r}, but the scenario has none; add [centres]")
        return self.centres.index(
            known_name("centre", getattr(centre, "name", centre), self.centres)
        )

    def arrival_facts(self, source: str, centre: Any, traits: dict[str, Any]) -> list[float] | None:
        """An arrival's centre and facts, with NaN for whatever is to be drawn."""
        known = dict(self.encode(source, name, value) for name, value in traits.items())
        if centre is not None:
            known[CENTRE] = self.centre(centre)
        if not self.programme.uses_formulas:
            return None
        context = self.programme.context
        width = len(Fact) + len(OrganFact) + len(context.patient_traits) + len(context.liver_traits)
        return [known.get(column, nan) for column in range(CENTRE, width)]

    def state(self, group: str, state: str) -> int:
        """The core numbers the states of all groups in one run."""
        known_name("state", state, self.lives[group].states)
        every = [(name, each) for name, life in self.lives.items() for each in life.states]
        return every.index((group, state))

    def sets_hazards(self, group: str, state: str, name: str) -> bool:
        """Whether a change to this fact must be followed by a new draw of what comes next."""
        if group not in self.lives:
            severity = self.programme.groups[group].severity
            return name == "score" and bool(severity and severity.death)
        return name == "age" or name in _names(self.lives[group].states[state].to.values())

    def needs_graft(self, group: str, state: str) -> bool:
        """Whether only the grafted can come to a state, and its formulas read their liver."""
        life = self.lives[group]
        section = life.states[state]
        reads = _names([section, *section.to.values()]) & {"organ", "distance", "offer"}
        return bool(reads) and all(past.grafted for past in life.pasts.get(state, ()))


def _names(sections: Iterable[Any]) -> set[str]:
    """What their formulas read; `centre.X` counts as `centre`."""
    values = [
        x for part in sections for x in (*dict(part).values(), getattr(part, "regression", 0))
    ]
    formulas = (value for value in values if isinstance(value, Formula))
    return {name.partition(".")[0] for formula in formulas for name in formula.variables}
