"""What a reader is shown in place of a name. Tables, files and arguments keep to the names."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from hepabm.files.warnings import warn
from hepabm.scenario.sections.settings import Header
from hepabm.scenario.variants import Variant


class Wording(dict[str, str]):
    """Labels by name. Whatever has none goes by its name."""

    def __missing__(self, name: str) -> str:
        return name

    @classmethod
    def of(cls, written: Mapping[str, str]) -> "Wording":
        """Two that would read alike are told apart by their names."""
        labels = {name: " ".join(label.split()) or name for name, label in written.items()}
        uses = Counter(labels.values())
        return cls({n: x if uses[x] == 1 or x == n else f"{x} ({n})" for n, x in labels.items()})


@dataclass(frozen=True)
class Labels:
    strategies: Wording = field(default_factory=Wording)
    groups: Wording = field(default_factory=lambda: Wording(all="everyone"))
    parameters: Wording = field(default_factory=Wording)
    measures: Wording = field(default_factory=Wording)

    @classmethod
    def of(cls, header: Header, variants: Mapping[str, Variant]) -> "Labels":
        written = {name: entry.get("label") for name, entry in header.strategies.items()}
        strategies = Wording.of({n: x if isinstance(x, str) else "" for n, x in written.items()})
        parameters = {name: entry.label for name, entry in header.parameters.items()}
        groups = {"all": "everyone"}
        for strategy, variant in variants.items():
            for name, entry in variant.overrides.items():
                shared = parameters[name] and f"{parameters[name]}, under {strategies[strategy]}"
                parameters[f"{strategy}.{name}"] = entry.label or shared
            for name, label in _of_groups(variant.definition):
                if groups.setdefault(name, label) != label:
                    warn(
                        f"groups.{name}.label: differs under {strategy!r}, but a group has one "
                        "label, the first strategy's; give it in the group alone"
                    )
        measures = {name: measure.label for name, measure in header.measures.items()}
        return cls(strategies, Wording.of(groups), Wording.of(parameters), Wording.of(measures))


def _of_groups(definition: Any) -> Iterator[tuple[str, str]]:
    for name, group in getattr(definition, "groups", {}).items():
        yield name, group.label
        if donor := getattr(group, "donor", None):
            yield donor.group, donor.label
