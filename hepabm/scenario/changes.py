"""Lay changes over a scenario. `extends`, strategies and `with_changes` all work this way."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from hepabm.files.errors import unknown
from hepabm.scenario.lint import found_at
from hepabm.scenario.sections.distributions import FAMILIES

MAX_NESTING = 40
# Tables whose entries make sense only together.
REPLACED_WHOLE = {"blood", "prior", "recorded", "population"}
# The ways to draw a trait, beside the families of event times.
TRAIT_FORMS = ("chance", "shares", "normal", "gamma", "beta")
FORMS = (*FAMILIES, *TRAIT_FORMS)
DISTRIBUTION_KEYS = {*FORMS, "hazard_ratio", "hazard_floor", "splice", "cap", "low", "high"}
# Two ways to say one thing: giving either drops the other.
ALTERNATIVES = {"scale": "rate", "mean": "rate"}
SOURCES = {"recorded": "per_year", "per_year": "recorded"}  # likewise, of arrivals
# The ways to give a move between states, each with the keys that go with it alone.
MOVE_FORMS = {"rate": (), "probability": ("per",), "survival": ("clock",), "rest": ()}


def plain(written: Any, depth: int = 0) -> Any:
    """Copy as dictionaries, lists and Python numbers, out of reach of the caller's later edits."""
    if depth > MAX_NESTING:
        raise ValueError(f"tables and lists may nest {MAX_NESTING} deep; flatten them")
    if isinstance(written, Mapping):
        return {key: plain(value, depth + 1) for key, value in written.items()}
    if isinstance(written, list | tuple):
        if depth < MAX_NESTING and set(map(type, written)) <= {float, int, str, bool}:
            return list(written)  # a column of data may be long
        return [plain(value, depth + 1) for value in written]
    return written.tolist() if isinstance(written, np.generic | np.ndarray) else written


def merge(base: Any, changes: Any) -> Any:
    """Merge tables key by key. Anything else, and a distribution of a new family, replaces."""
    if not (isinstance(base, Mapping) and isinstance(changes, Mapping)):
        return changes
    if base.keys() <= DISTRIBUTION_KEYS and (changes.keys() - base.keys()).intersection(FAMILIES):
        return {**_outlasting_family(base), **changes}
    merged = {key: base[key] for key in base if key not in SOURCES or SOURCES[key] not in changes}
    for key, change in changes.items():
        if key in FAMILIES and all(isinstance(x, Mapping) for x in (change, base.get(key))):
            dropped = {
                b for pair in ALTERNATIVES.items() for a, b in (pair, pair[::-1]) if a in change
            }
            merged[key] = {k: v for k, v in base[key].items() if k not in dropped} | dict(change)
        elif key in ("parameters", "analyses") and all(
            isinstance(x, Mapping) for x in (change, base.get(key))
        ):
            merged[key] = merge_each(base[key], change)  # one may be called gamma
        elif key == "traits" and isinstance(change, Mapping) and isinstance(base.get(key), Mapping):
            kept = {name: _unless_redrawn(old, change.get(name)) for name, old in base[key].items()}
            merged[key] = merge_each(kept, change)
        elif key == "to" and isinstance(change, Mapping) and isinstance(base.get(key), Mapping):
            moves = {to: _displaced(move, change.get(to)) for to, move in base[key].items()}
            merged[key] = merge(moves, change)
        else:
            merged[key] = change if key in REPLACED_WHOLE else merge(base.get(key), change)
    return merged


def _outlasting_family(curve: Mapping[str, Any]) -> dict[str, Any]:
    """A new family keeps a curve's floor and ratio, unless a fixed ratio is all that it has."""
    varies = re.search(r"\b(time|time_in_state|age)\b|'", str(curve.get("hazard_ratio")))
    kept = ("hazard_ratio", "hazard_floor") if varies or "hazard_floor" in curve else ()
    return {key: curve[key] for key in kept if key in curve}


def merge_each(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: merge(base.get(name), changes.get(name, base.get(name)))
        for name in {**base, **changes}
    }


def _unless_redrawn(trait: Any, change: Any) -> Any:
    """A trait that is given in a new form loses its old one."""
    both = isinstance(trait, Mapping) and isinstance(change, Mapping)
    return None if both and any(f in change and f not in trait for f in TRAIT_FORMS) else trait


def _displaced(move: Any, change: Any) -> Any:
    """A move that is given in a new form loses its old one, but keeps its ratios and payoffs."""
    if not (
        isinstance(move, Mapping) and isinstance(change, Mapping) and change.keys() & MOVE_FORMS
    ):
        return move
    old = {
        key for form, extras in MOVE_FORMS.items() if form not in change for key in (form, *extras)
    }
    return {key: value for key, value in move.items() if key not in old}


def changed(scenario: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Apply `changes` to a whole scenario, first dropping the dotted places listed in `remove`."""
    changes = dict(changes)
    scenario = removed(scenario, changes.pop("remove", []))
    merged = dict(merge(scenario, changes))
    if isinstance(changes.get("measures"), Mapping):  # their keys make sense only together
        merged["measures"] = {**scenario.get("measures", {}), **changes["measures"]}
    owners = [("strategies", name) for name in scenario.get("strategies", ())]
    for owner in [(), *owners]:
        old, new, both = (found_at((*owner, "parameters"), x) for x in (scenario, changes, merged))
        if isinstance(old, Mapping) and isinstance(new, Mapping):
            both.update({name: _revised(old[name], new[name]) for name in new if name in old})
    return merged


def removed(table: Mapping[str, Any], places: Any) -> Mapping[str, Any]:
    """The table without these dotted places, which are what a user wrote under `remove`."""
    if not (isinstance(places, list) and all(isinstance(place, str) for place in places)):
        raise ValueError('remove: must be a list of places, such as ["strategies.living"]')
    for place in places:
        table = _without(table, place.split("."))
    return table


def placed(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Changes to parameters, where they belong: "new.price" is the strategy new's own price."""
    changes: dict[str, Any] = {}
    for name, change in parameters.items():
        strategy, _, parameter = name.rpartition(".")
        owner = (
            changes.setdefault("strategies", {}).setdefault(strategy, {}) if strategy else changes
        )
        owner.setdefault("parameters", {})[parameter] = change
    return changes


def _revised(old: Any, change: Any) -> Any:
    """A new value keeps the parameter's range and prior, but not the old value's provenance."""
    old, change = ({"value": p} if not isinstance(p, Mapping) else p for p in (old, change))
    if "value" in change:
        old = {key: value for key, value in old.items() if key not in ("basis", "source")}
    return merge(old, change)


def _without(table: Any, path: list[str]) -> dict[str, Any]:
    key, *rest = path
    if not isinstance(table, Mapping) or key not in table:
        raise ValueError("remove: " + unknown("key", key, table if isinstance(table, dict) else ()))
    if rest:
        return {**table, key: _without(table[key], rest)}
    return {name: value for name, value in table.items() if name != key}
