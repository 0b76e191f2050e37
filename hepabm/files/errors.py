"""The error that bad input raises, and the phrases that such errors share."""

import re
from collections.abc import Iterable
from difflib import SequenceMatcher, get_close_matches
from numbers import Integral, Real


class InputError(ValueError):
    """Something that the user gave is wrong. The message says where, why and how to mend it."""


class Outage(InputError):
    """The disk or the cluster has failed, which says nothing of the values that were tried."""


def nearest(name: object, known: Iterable[str]) -> str | None:
    """The known name that `name` is likely a slip for, whatever its letter case."""
    typed, choices = str(name).casefold(), {str(choice).casefold(): choice for choice in known}
    for choice in get_close_matches(typed, choices, cutoff=0.65):
        # A word in common makes no slip: drug_cost is not entry_cost, nor cost_drug cost_care.
        ours, theirs = (set(re.split(r"[\W_]+", text)) for text in (typed, choice))
        a, b = ("".join(sorted(words)) for words in (ours - theirs, theirs - ours))
        if not (a and b) or SequenceMatcher(None, a, b).ratio() >= 0.5:
            return choices[choice]
    return None


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is no known `what`, and offer the nearest one or else them all."""
    choices = list(known)
    if meant := nearest(name, choices):
        return f"unknown {what} {name!r}; did you mean {meant!r}?"
    if not choices:
        return f"unknown {what} {name!r}; none is defined"
    return f"unknown {what} {name!r}; choose from {', '.join(choices)}"


def whole_number(name: str, value: object, low: int, high: int) -> int:
    """Return an argument as an int, if it is a whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} is {value!r}, but must be a whole number from {low} to {high:,}")
    return int(value)


def finite_number(name: str, value: object, low: float = -1e30) -> float:
    """Return an argument as a float, if it is a finite number of at least `low`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= 1e30:
        bound = f" of at least {low:g}" if low > -1e30 else ""
        raise InputError(f"{name} is {value!r}, but must be a finite number{bound}")
    return float(value)


def known_name(what: str, name: str, known: Iterable[str]) -> str:
    """Return `name`, if it is among the `known`."""
    if name not in (choices := list(known)):
        raise InputError(unknown(what, name, choices))
    return name
