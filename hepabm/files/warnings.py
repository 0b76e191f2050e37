"""Warnings about input that can be used, but may not mean what its writer thinks.

Any code may `warn`. A public function is `@noting`, so that its findings keep what was said.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

_said: ContextVar[dict[str, None] | None] = ContextVar("said", default=None)


class InputWarning(UserWarning):
    """Something that the user gave was ignored, guessed at, or looks like a slip."""


class Given(int):
    """A number that the user typed, though it may equal the default."""


def warn(*messages: str) -> None:
    """Tell whoever is `listening`, or else Python's `warnings`."""
    if (said := _said.get()) is not None:
        said.update(dict.fromkeys(messages))
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("hepabm."):
        frame, level = frame.f_back, level + 1  # point at the user's own line
    for message in messages:
        warnings.warn(message, InputWarning, stacklevel=level)


@contextmanager
def listening() -> Iterator[dict[str, None]]:
    """Hold back warnings. They gather, each once, as the keys of what this yields."""
    said: dict[str, None] = {}
    token = _said.set(said)
    try:
        yield said
    finally:
        _said.reset(token)


def heard() -> tuple[str, ...]:
    """What has been said to the present listener."""
    return tuple(_said.get() or ())


def noting(function: Callable[P, R]) -> Callable[P, R]:
    """Let the findings that a function makes hear its warnings, and pass them on at its end."""

    @wraps(function)
    def noted(*arguments: P.args, **keywords: P.kwargs) -> R:
        if _said.get() is not None:
            return function(*arguments, **keywords)
        try:
            with listening() as said:
                return function(*arguments, **keywords)
        finally:
            warn(*said)

    return noted
