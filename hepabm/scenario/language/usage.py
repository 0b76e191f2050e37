"""Record which names are read while a scenario is worked out, so as to find those that are not."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_read: ContextVar[set[str] | None] = ContextVar("read", default=None)


def note(names: frozenset[str]) -> None:
    if (read := _read.get()) is not None:
        read.update(names)


@contextmanager
def recording() -> Iterator[set[str]]:
    """Gather the names in each expression that is parsed. An inner record keeps its own."""
    read: set[str] = set()
    token = _read.set(read)
    try:
        yield read
    finally:
        _read.reset(token)
