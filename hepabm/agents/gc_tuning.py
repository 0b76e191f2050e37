"""Keep Python's garbage collector from searching, again and again, objects that all live on."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

NEW_OBJECTS = 500_000  # between searches: a large registry, or some tens of MB


@contextmanager
def gc_postponed() -> Iterator[None]:
    """For a replication's agents or a registry's rows, where searching is a third of the time."""
    usual = gc.get_threshold()
    if not 0 < usual[0] < NEW_OBJECTS:  # by the user's choice, or another thread's
        yield
        return
    gc.set_threshold(NEW_OBJECTS)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
