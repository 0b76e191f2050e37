"""What each strategy really changes: the keys that it sets, drops and keeps, with their values."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from reprlib import repr as brief
from typing import Any, NamedTuple

from hepabm.scenario.changes import FORMS
from hepabm.scenario.differences import differences
from hepabm.scenario.language.expressions import parse
from hepabm.scenario.language.fields import WITH_UNIT, evaluate
from hepabm.scenario.language.syntax_tree import Values
from hepabm.scenario.lint import Place, found_at, leaves, texts
from hepabm.scenario.variants import Variant, reached

DEFINING = ("formulas", "tables", "covariates")  # sections whose names other keys may read
FEW = 6  # entries of a table or a list to show


class Change(NamedTuple):
    """A key, and in words what becomes of it."""

    key: str
    outcome: str


def changes_of(variant: Variant, body: Mapping[str, Any], values: Values) -> Iterator[Change]:
    """How a strategy departs from the scenario's own `body` and parameter `values`."""
    if variant.starts is not None:
        yield Change("starts", f"{variant.starts:g} years from the present")
    names = {name for name, value in values.items() if variant.values[name] != value}
    for name in filter(names.__contains__, values):
        yield Change(f"parameters.{name}", f"{values[name]:,.8g} -> {variant.values[name]:,.8g}")
    for place, before, after in differences(body, variant.body):
        names.update(name for section, name in pairwise(place) if section in DEFINING)
        if before is None and isinstance(after, Mapping) and len(list(leaves(after))) <= FEW:
            for leaf in leaves(after):
                outcome = f"added: {_shown(found_at(leaf, after), variant.values)}"
                yield Change(".".join((*place, *leaf)), outcome)
            continue
        old, new = _shown(before, values), _shown(after, variant.values)
        outcome = f"dropped: {old}" if after is None else f"{old} -> {new}"
        yield Change(".".join(place), f"added: {new}" if before is None else outcome)
    meanings = variant.meanings
    for place, text in texts(variant.body) if names else ():
        untouched = found_at(place, body) == found_at(place, variant.body)
        if untouched and (causes := sorted(names & reached(_names(text), meanings))):
            was, now = _number(text, values), _number(text, variant.values)
            numbers = "" if was is None or now is None else f"{was:,.8g} -> {now:,.8g}, as it "
            yield Change(".".join(place), f"{numbers}follows {', '.join(causes)}")
    for place in _kept(body, variant.changes, variant.body):
        yield Change(".".join(place), f"kept: {_shown(found_at(place, body), variant.values)}")


def _kept(base: Any, changes: Any, merged: Any, place: Place = ()) -> Iterator[Place]:
    """The untouched keys of each curve, trait and move that the changes touch."""
    if not all(isinstance(table, Mapping) for table in (base, changes, merged)):
        return
    one_thing = place[-2:-1] == ("to",) or any(key in FORMS for key in (*place[-1:], *base))
    for key in base:
        if key in changes:
            yield from _kept(base[key], changes[key], merged.get(key), (*place, key))
        elif one_thing and key in merged:
            yield (*place, key)


def _names(text: str) -> frozenset[str]:
    try:
        return parse(parts[1] if (parts := WITH_UNIT.fullmatch(text)) else text).names
    except ValueError:
        return frozenset()


def _number(text: str, values: Values) -> float | None:
    try:
        return evaluate(text, values, time=True)
    except ValueError:
        return None


def _shown(value: Any, values: Values) -> str:
    if isinstance(value, Mapping):
        keys = [f"{key} = {_shown(value[key], values)}" for key in list(value)[:FEW]]
        return "{ " + ", ".join([*keys, *["..."] * (len(value) > FEW)]) + " }"
    if isinstance(value, list):
        entries = [_shown(entry, values) for entry in value[:FEW]]
        return "[" + ", ".join([*entries, *["..."] * (len(value) > FEW)]) + "]"
    if isinstance(value, str):
        number = _number(value, values) if _names(value) else None
        return f'"{" ".join(value.split())}"' + ("" if number is None else f" ({number:,.8g})")
    return f"{value:.10g}" if type(value) in (int, float) else brief(value).lower()
