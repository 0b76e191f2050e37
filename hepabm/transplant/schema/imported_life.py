"""What a group keeps of the scenario that gave it its life, and the choice of a strategy of it."""

from collections.abc import Mapping
from typing import Any

from hepabm.files.errors import unknown
from hepabm.scenario.changes import changed, merge
from hepabm.scenario.language.fields import Name, Section
from hepabm.scenario.lint import found_at


class ImportedLife(Section):
    scenario: str
    parameters: tuple[str, ...] = ()
    spare: tuple[str, ...] = ()  # names that came with it, and are no slip if they are left idle
    strategies: dict[Name, dict[str, Any]]  # each changes the group, and perhaps parameters


def with_life_strategies(
    strategy: str, changes: Mapping[str, Any], groups: Mapping[str, Any]
) -> Mapping[str, Any]:
    """Lay a strategy's own `changes` over those that it takes from each group's life."""
    lives = {name: group["borrowed"] for name, group in groups.items() if "borrowed" in group}
    if not lives:
        return changes
    taken, settings, places = {}, {}, []
    for name, life in lives.items():
        asked = found_at(("groups", name, "life_strategy"), changes)
        chosen = _choose(name, life, strategy, asked or groups[name].get("life_strategy"))
        taken[name] = dict(life["strategies"].get(chosen, {}))
        settings[name] = taken[name].pop("parameters", {})
        places += [f"groups.{name}.{place}" for place in taken[name].pop("remove", ())]
    parameters = {key: value for of_life in settings.values() for key, value in of_life.items()}
    for name, life in lives.items():
        for key in sorted(parameters.keys() & {*life.get("parameters", ())}):
            if settings[name].get(key) != parameters[key]:
                raise ValueError(
                    f"groups.{name}: shares the parameter {key} with another group, whose life's "
                    "strategy sets it differently; let that strategy change a formula instead"
                )
    apart = changed({"parameters": parameters}, {"parameters": changes.get("parameters", {})})
    apart["remove"] = places
    return merge({"groups": {name: x for name, x in taken.items() if x}}, changes) | apart


def _choose(group: str, life: Mapping[str, Any], strategy: str, asked: Any) -> str:
    offered = life["strategies"]
    if asked is not None:
        if not isinstance(asked, str) or asked not in offered:
            cause = unknown(f"strategy of {life['scenario']}", str(asked), offered)
            raise ValueError(f"groups.{group}.life_strategy: {cause}")
        return asked
    if strategy in offered:
        return strategy
    if len(offered) == 1:
        return next(iter(offered))
    if not strategy:  # the past of the dated strategies follows none of them
        return strategy
    raise ValueError(
        f"groups.{group}.life_strategy: is missing, as {life['scenario']} has no strategy of "
        f"that name; give one of {', '.join(offered)}, in the strategy or in the group"
    )
