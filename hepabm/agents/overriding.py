"""Which of an agent's methods a user has made their own. Only those cost a call of Python."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any, TypeVar, cast

from hepabm.files.errors import nearest
from hepabm.files.warnings import warn

Method = TypeVar("Method", bound=Callable[..., Any])


class _Hook:
    def __init__(self, default: Callable[..., Any]) -> None:
        self.default, self.name, self.__doc__ = default, default.__name__, default.__doc__

    def __get__(self, agent: Any, owner: type | None = None) -> Any:
        if agent is None:
            return self.default
        return self.default.__get__(agent) if self._hidden(agent) else vars(agent)[self.name]

    def _hidden(self, agent: Any) -> bool:
        # A subclass's method hides this, and then only `super()` comes here.
        return self.name not in vars(agent) or getattr(type(agent), self.name) is not self.default

    def __set__(self, agent: Any, method: Callable[..., Any]) -> None:
        vars(agent)[self.name] = method
        getattr(agent, "model", agent)._bridge.heed(agent, self.name)


def hook(default: Method) -> Method:
    """Mark a method that the model calls only if a subclass, or one agent, has its own."""
    default.is_default = True  # type: ignore[attr-defined]
    return cast(Method, _Hook(default))


def overrides(own: type, method: str) -> bool:
    return not hasattr(getattr(own, method), "is_default")


def constructs(own: type, base: type) -> bool:
    """Whether a subclass, or something mixed into it, has a constructor of its own."""
    return any("__init__" in vars(added) for added in own.__mro__ if added not in base.__mro__)


class Fact(property):
    """An attribute that the core decides. To set it warns, and names the `way` that works."""

    def __init__(self, get: str | Callable[[Any], Any], way: str = "") -> None:
        super().__init__(attrgetter(f"_record.{get}") if isinstance(get, str) else get, self._set)
        self.way = way

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = f"{owner.__name__}.{name}".removeprefix("Participant.")

    def _set(self, agent: Any, value: Any) -> None:
        if value != self.__get__(agent):
            way = self.way or "it only reports what has happened"
            warn(f"{self.name}: setting it does not reach the simulation, so is ignored; {way}")


def check_subclass(own: type, base: type, has_policy: bool) -> None:
    """Warn of what a subclass defines that the model will never look at."""
    hooks = [name for name in dir(base) if hasattr(getattr(base, name), "is_default")]
    for ancestor in own.__mro__[: own.__mro__.index(base)]:
        for name, value in vars(ancestor).items():
            place, original = f"{ancestor.__name__}.{name}", getattr(base, name, None)
            if way := getattr(base, "_READ_BY_CORE", {}).get(name):
                if not (has_policy and name == "score"):
                    warn(f"{place}: the simulation keeps its own, and never reads this; {way}")
            elif callable(value) and original is None:
                meant = nearest(name, hooks)
                if name in ("accepts", "considers"):
                    owner = "Patient" if name == "accepts" else "Centre"
                    warn(f"{place}: is never called; it is a method of hepabm.{owner}")
                elif meant and abs(len(meant) - len(name)) < 2 and not overrides(own, meant):
                    warn(f"{place}: the model never calls it; did you mean {meant!r}?")
