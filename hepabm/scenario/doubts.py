"""What a scenario holds that has no effect, or that looks like a slip.

A kind of model says what is doubtful under one strategy. This decides whose doubt that is: a state
that one strategy never reaches is no slip if another does, unless the first took pains over it.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from difflib import SequenceMatcher
from enum import Enum, auto
from itertools import product
from typing import Any, NamedTuple

from hepabm.files.errors import nearest

Place = tuple[str, ...]

# Sections whose keys are the user's own names, so that a misspelt one is a new entry.
NAMED = {"parameters", "formulas", "tables", "covariates", "states", "tests", "groups", "diagnoses"}
NAMED |= {"curves"}
# Sections whose every entry takes effect, without being named anywhere else.
SELF_STARTING = ("tests", "groups", "strategies")
COSTS = {"cost", "entry_cost", "exit_cost", "work_up_cost", "operation_cost"}
COSTS |= {"transplant_cost", "retransplant_cost"}
NOT_COSTS = {"parameters", "priors", "discounting", "formulas", "tables", "covariates"}


class Kind(Enum):
    SLIP = auto()  # it has an effect, but hardly the one that was meant
    NAMESAKE = auto()  # a slip that shows only beside what was there before
    IDLE = auto()  # it has no effect; a change may leave it so on purpose
    OFF = auto()  # likewise, and a change may touch it just to switch it off
    HIDDEN = auto()  # it has none on some people, which only matters if a strategy changes it
    UNREAD = auto()  # it has none, and that is worth saying whoever wrote it


class Doubt(NamedTuple):
    place: Place
    text: str
    kind: Kind = Kind.IDLE
    by: Place = ()  # what hides it

    def __str__(self) -> str:
        return f"{'.'.join(self.place)}: {self.text}"


class Layer(NamedTuple):
    """A strategy or a group: where it stands, what it changes, and what comes of that."""

    place: Place
    changes: Mapping[str, Any]
    body: Mapping[str, Any]
    doubts: Sequence[Doubt]


def found_at(place: Place, data: Any) -> Any:
    """What is written there, or None."""
    for key in place:
        data = data.get(key) if isinstance(data, Mapping) else None
    return data


def has(data: Any, place: Place) -> bool:
    return found_at(place, data) is not None


def leaves(data: Any, place: Place = ()) -> Iterator[Place]:
    """The place of each number, text and list."""
    if isinstance(data, Mapping):
        for key, part in data.items():
            yield from leaves(part, (*place, key))
    else:
        yield place


def gathered(base: Mapping[str, Any], layers: Sequence[Layer]) -> Iterator[Doubt]:
    """Lay each doubt at the door of whoever wrote the thing: the `base`, or a layer over it."""
    shared: dict[tuple[Place, bool], dict[Place, Doubt]] = {}
    for layer in layers:
        for doubt in layer.doubts:
            slip = doubt.kind is Kind.SLIP
            if doubt.kind is Kind.HIDDEN:
                if has(layer.changes, doubt.by):
                    continue
            elif has(base, doubt.place):
                shared.setdefault((doubt.place, slip), {}).setdefault(layer.place, doubt)
                if doubt.kind in (Kind.SLIP, Kind.OFF):
                    continue
            if has(layer.changes, doubt.place):
                yield with_hint(doubt, base)._replace(place=layer.place + doubt.place)
        for doubt in near_misses(base, layer.changes, layer.doubts):
            yield doubt._replace(place=layer.place + doubt.place)

    for (place, slip), by_layer in shared.items():
        where, doubt = next(iter(by_layer.items()))
        if all(layer.place in by_layer for layer in layers if has(layer.body, place)):
            yield doubt
        elif slip:
            yield doubt._replace(text=f"under {'.'.join(where)}, {doubt.text}")


def with_hint(doubt: Doubt, base: Mapping[str, Any]) -> Doubt:
    """Where a change has made a new name, offer the old one that it may have meant."""
    *section, name = doubt.place
    old = found_at(tuple(section), base) if section and section[-1] in NAMED else None
    if isinstance(old, Mapping) and name not in old and (meant := nearest(name, old)):
        return doubt._replace(text=f"{doubt.text.partition('; ')[0]}; did you mean {meant!r}?")
    return doubt


def misspelling(base: Mapping[str, Any], changes: Mapping[str, Any], fault: str) -> str:
    """A misspelt name makes a new entry, which is refused for all that it lacks. Say so."""
    for section in ("groups", "tests", "states", "centres", "curves"):
        old, new = base.get(section), changes.get(section)
        if isinstance(old, Mapping) and isinstance(new, Mapping):
            for name in new:
                if name not in old and str(name) in fault and (meant := nearest(name, old)):
                    return f" ({section}.{name} is new; did you mean {meant!r}?)"
    return ""


def near_misses(
    base: Mapping[str, Any], changes: Mapping[str, Any], doubts: Sequence[Doubt]
) -> Iterator[Doubt]:
    """Entries that are added beside one of almost the same name, which stays in force."""
    yield from cost_slips(base, changes)
    for section in SELF_STARTING:
        old, new = base.get(section) or {}, changes.get(section) or {}
        for name in new:
            if name in old or any(doubt.place == (section, name) for doubt in doubts):
                continue
            if meant := next((other for other in old if _misspelt(name, other)), None):
                text = f"is added beside {meant!r}, which stays as it was; did you mean {meant!r}?"
                yield Doubt((section, name), text, Kind.NAMESAKE)


def cost_slips(base: Any, changes: Any, place: Place = ()) -> Iterator[Doubt]:
    """Categories that replace a plain cost, or stand beside one of almost the same name."""
    if not (isinstance(base, Mapping) and isinstance(changes, Mapping)):
        return
    for key in base.keys() & changes.keys() - NOT_COSTS:
        old, new = base[key], changes[key]
        if key not in COSTS or not isinstance(new, Mapping) or new.keys() & {"starts", "values"}:
            yield from cost_slips(old, new, (*place, key))
        elif isinstance(old, Mapping):
            for name, meant in product(new.keys() - old.keys(), old.keys() - new.keys()):
                if _misspelt(name, meant):
                    text = f"is added beside {meant!r}, which stays too; did you mean {meant!r}?"
                    yield Doubt((*place, key, name), text, Kind.NAMESAKE)
        elif old != 0 and "other" not in new and old not in new.values():
            text = (
                f"replaces the plain cost {old!r}, and does not add to it; to keep that, give it a "
                "category too, or to drop it, add other = 0"
            )
            yield Doubt((*place, key), text, Kind.NAMESAKE)


def _misspelt(name: str, other: str) -> bool:
    """One word is a letter out. Names such as test_a and test_b, or ct1 and ct2, are meant."""
    ours, theirs = (re.findall(r"[^\W\d_]+|\d+", text.casefold()) for text in (name, other))
    if "".join(ours) == "".join(theirs):
        return bool(ours)
    odd = [pair for pair in zip(ours, theirs, strict=False) if pair[0] != pair[1]]
    if len(ours) != len(theirs) or len(odd) != 1:
        return False
    a, b = odd[0]
    alike = sorted(a) == sorted(b) or SequenceMatcher(None, a, b).ratio() >= 0.8
    return alike and a.isalpha() and a[0] == b[0] and abs(len(a) - len(b)) <= 1
