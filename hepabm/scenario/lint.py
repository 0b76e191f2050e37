"""Lints: places in a valid scenario that have no effect, or that look like a slip.

Each kind of model finds its lints one strategy at a time. This decides which to report, and where.
For example, a state that one strategy never reaches is fine if another reaches it, unless the
first strategy itself changes that state.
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
# Keys under which no text is an expression
PROSE = {"label", "description", "source", "title", "caveat", "columns", "recorded", "borrowed"}
COSTS = {"cost", "entry_cost", "exit_cost", "work_up_cost", "operation_cost"}
COSTS |= {"transplant_cost", "retransplant_cost"}
NOT_COSTS = {"parameters", "priors", "discounting", "formulas", "tables", "covariates"}


class LintKind(Enum):
    SLIP = auto()  # it has an effect, but hardly the one that was meant
    NAMESAKE = auto()  # a slip that shows only beside what was there before
    SIDE_EFFECT = auto()  # of `extends` or `with_changes`; it lasts until that key is changed
    IDLE = auto()  # it has no effect; a change may leave it so on purpose
    OFF = auto()  # likewise, and a change may touch it just to switch it off
    HIDDEN = auto()  # it has none on some people, which only matters if a strategy changes it
    TWIN = auto()  # a strategy that is the same model as another
    UNREAD = auto()  # it has none, and that is worth saying whoever wrote it


class Lint(NamedTuple):
    place: Place
    text: str
    kind: LintKind = LintKind.IDLE
    by: Place = ()  # what hides it, or the strategy that it is compared with
    unless: tuple[Place, ...] = ()  # keys that settle it, if any strategy gives one of them

    def __str__(self) -> str:
        return f"{'.'.join(self.place)}: {self.text}"


class Layer(NamedTuple):
    """A strategy or a group: where it stands, what it changes, and what comes of that."""

    place: Place
    changes: Mapping[str, Any]
    body: Mapping[str, Any]
    lints: Sequence[Lint]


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


def texts(data: Mapping[str, Any], place: Place = ()) -> Iterator[tuple[Place, str]]:
    """Each text that may be an expression, with its place. A list's texts share one."""
    for key, part in data.items():
        if isinstance(part, Mapping):
            if key not in PROSE:
                yield from texts(part, (*place, key))
        elif key not in PROSE:
            entries = part if isinstance(part, list) else [part]
            yield from (((*place, key), entry) for entry in entries if isinstance(entry, str))


def gathered(base: Mapping[str, Any], layers: Sequence[Layer]) -> Iterator[Lint]:
    """Report each lint where its key was written: in the `base`, or in a layer over it."""
    shared: dict[tuple[Place, bool], dict[Place, Lint]] = {}
    for layer in layers:
        for lint in layer.lints:
            if any(has(other.body, key) for key in lint.unless for other in layers):
                continue
            slip = lint.kind is LintKind.SLIP
            if lint.kind is LintKind.HIDDEN:
                if has(layer.changes, lint.by):
                    continue
            elif has(base, lint.place):
                shared.setdefault((lint.place, slip), {}).setdefault(layer.place, lint)
                if lint.kind in (LintKind.SLIP, LintKind.OFF):
                    continue
            if has(layer.changes, lint.place):
                yield with_hint(lint, base)._replace(place=layer.place + lint.place)
        for lint in near_misses(base, layer.changes, layer.lints):
            yield lint._replace(place=layer.place + lint.place)

    for (place, slip), by_layer in shared.items():
        where, lint = next(iter(by_layer.items()))
        if all(layer.place in by_layer for layer in layers if has(layer.body, place)):
            yield lint
        elif slip:
            yield lint._replace(text=f"under {'.'.join(where)}, {lint.text}")


def with_hint(lint: Lint, base: Mapping[str, Any]) -> Lint:
    """Where a change has made a new name, offer the old one that it may have meant."""
    *section, name = lint.place
    old = found_at(tuple(section), base) if section and section[-1] in NAMED else None
    if isinstance(old, Mapping) and name not in old and (meant := nearest(name, old)):
        return lint._replace(text=f"{lint.text.partition('; ')[0]}; did you mean {meant!r}?")
    return lint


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
    base: Mapping[str, Any], changes: Mapping[str, Any], lints: Sequence[Lint]
) -> Iterator[Lint]:
    """Entries that are added beside one of almost the same name, which stays in force."""
    yield from cost_slips(base, changes)
    for section in SELF_STARTING:
        old, new = base.get(section) or {}, changes.get(section) or {}
        for name in new:
            if name in old or any(lint.place == (section, name) for lint in lints):
                continue
            if meant := next((other for other in old if misspelt(name, other)), None):
                text = f"is added beside {meant!r}, which stays as it was; did you mean {meant!r}?"
                yield Lint((section, name), text, LintKind.NAMESAKE)


def cost_slips(base: Any, changes: Any, place: Place = ()) -> Iterator[Lint]:
    """Categories that replace a plain cost, or stand beside one of almost the same name."""
    if not (isinstance(base, Mapping) and isinstance(changes, Mapping)):
        return
    for key in base.keys() & changes.keys() - NOT_COSTS:
        old, new = base[key], changes[key]
        if key not in COSTS or not isinstance(new, Mapping) or new.keys() & {"starts", "values"}:
            yield from cost_slips(old, new, (*place, key))
        elif isinstance(old, Mapping):
            for name, meant in product(new.keys() - old.keys(), old.keys() - new.keys()):
                if misspelt(name, meant):
                    text = f"is added beside {meant!r}, which stays too; did you mean {meant!r}?"
                    yield Lint((*place, key, name), text, LintKind.NAMESAKE)
        elif old != 0 and "other" not in new and old not in new.values():
            text = (
                f"replaces the plain cost {old!r}, and does not add to it; to keep that, give it a "
                "category too, or to drop it, add other = 0"
            )
            yield Lint((*place, key), text, LintKind.NAMESAKE)


def misspelt(name: str, other: str) -> bool:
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
