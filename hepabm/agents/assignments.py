"""Warn of what a user sets, on an agent, a model or a class, that the simulation never reads.

A user's own attributes must stay quiet. So a name is reported only if it belongs to the
simulation, or is a slip of the fingers for one that does.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import cache
from inspect import isfunction
from numbers import Real
from operator import attrgetter
from typing import Any

from hepabm.agents.overriding import overrides
from hepabm.files.errors import nearest
from hepabm.files.warnings import warn

HOOK_OWNERS = {
    "accepts": "hepabm.Patient",
    "considers": "hepabm.Centre",
    "on_event": "a transplant model's agents",
    "on_move": "hepabm.Person",
    "notice": "hepabm.TransplantModel",
}
LONG_NAME = 6  # letters; a shorter name that loses one is often another word


class Fact(property):
    """An attribute that the simulation decides. Setting it warns, and gives the `advice`."""

    def __init__(self, get: str | Callable[[Any], Any], doc: str, advice: str = "") -> None:
        super().__init__(attrgetter(f"_record.{get}") if isinstance(get, str) else get, self._set)
        self.__doc__, self.advice = doc, advice or "it only reports what has happened"

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = f"{owner.__name__}.{name}".removeprefix("Participant.")

    def _set(self, agent: Any, value: Any) -> None:
        if value != self.__get__(agent):
            cause = "setting it does not reach the simulation, so is ignored"
            warn(f"{self.name}: {cause}; {self.advice}")


def misspellings(names: Iterable[str]) -> dict[str, str]:
    """Each likely slip for one of these names, with advice.

    One letter for another is left out, and so is a plural: `weight` is no slip for `height`.
    """
    names, advice = list(names), dict[str, str]()
    for name in names:
        slips = {name.capitalize(), name.upper(), name.title().replace("_", "")}
        slips.add(name[0] + name.title().replace("_", "")[1:])
        for i in range(1, len(name) - 1):
            slips.add(name[:i] + name[i + 1] + name[i] + name[i + 2 :])
            if len(name) >= LONG_NAME:
                slips |= {name[:i] + name[i + 1 :], name[: i + 1] + name[i:]}
        if "_" in name:
            slips |= {name[:-1], f"{name}s", name.replace("_", "s_", 1)}
        advice |= dict.fromkeys(slips, f"did you mean {name!r}?")
    return {slip: text for slip, text in advice.items() if slip not in names}


@cache
def usual_slips(base: type, *settable: str) -> dict[str, str]:
    """By name, the advice that holds for one of our classes in any scenario."""
    hooks = [name for name in HOOK_OWNERS if hasattr(base, name)]
    actions = [name for name, member in vars(base).items() if isfunction(member)]
    return {
        **misspellings([*settable, *hooks]),
        **{name: f"it is a method, so call {name}(...)" for name in actions if name[0] != "_"},
        **{name: f"it is a method of {owner}" for name, owner in HOOK_OWNERS.items()},
    }


def check_assignment(target: Any, name: str, value: Any, advice: str) -> None:
    """Warn of `target.name = value`, unless it is a fair use of a name of ours."""
    if callable(value):
        fair = hasattr(type(target), name)  # a method is being replaced
    else:
        fair = name in HOOK_OWNERS and not hasattr(type(target), name)  # a count, say
    if not fair:
        warn(f"{type(target).__name__}.{name}: setting it does not reach the simulation; {advice}")


def is_plain(value: Any) -> bool:
    """Whether it could be the value of a trait, a parameter or a key."""
    return isinstance(value, str | Real) or getattr(value, "shape", None) == ()


def check_subclass(
    subclass: type, base: type, slips: Mapping[str, str], may_define: Iterable[str] = ()
) -> None:
    """Warn of what a subclass defines that the model will never look at."""
    hooks = [name for name in HOOK_OWNERS if hasattr(base, name)]
    for ancestor in subclass.__mro__[: subclass.__mro__.index(base)]:
        for name, value in vars(ancestor).items():
            place = f"{ancestor.__name__}.{name}"
            if name in may_define:
                continue
            if advice := getattr(base, "_READ_BY_CORE", {}).get(name):
                warn(f"{place}: the simulation keeps its own, and never reads this; {advice}")
            elif hasattr(base, name):
                continue
            elif isfunction(value) and name in HOOK_OWNERS:
                warn(f"{place}: is never called; it is a method of {HOOK_OWNERS[name]}")
            elif isfunction(value) and (meant := nearest(name, hooks)):
                if abs(len(meant) - len(name)) < 2 and not overrides(subclass, meant):
                    warn(f"{place}: the model never calls it; did you mean {meant!r}?")
            elif name in slips and name not in HOOK_OWNERS:
                # A property or a method that is named as a trait is a shorthand for reading it.
                shorthand = not (is_plain(value) or isinstance(value, type))
                if not shorthand or slips[name].startswith("did you mean"):
                    warn(f"{place}: the simulation never reads it; {slips[name]}")
