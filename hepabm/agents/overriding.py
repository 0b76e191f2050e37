"""Which of an agent's methods a user has overridden. Only those cost a call of Python."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

Method = TypeVar("Method", bound=Callable[..., Any])


class _Hook:
    """A method that tells the model when it is replaced on a single agent."""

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
        if bridge := getattr(getattr(agent, "model", agent), "_bridge", None):
            bridge.start_calling(type(agent), self.name)


def hook(default: Method) -> Method:
    """Mark a method that the model calls only if a subclass, or one agent, has replaced it."""
    default.is_default = True  # type: ignore[attr-defined]
    return cast(Method, _Hook(default))


def overrides(subclass: type, method: str) -> bool:
    """Whether a subclass has replaced a hook."""
    return not hasattr(getattr(subclass, method), "is_default")


def constructs(subclass: type, base: type) -> bool:
    """Whether a subclass, or something mixed into it, has a constructor of its own."""
    return any("__init__" in vars(added) for added in subclass.__mro__ if added not in base.__mro__)
