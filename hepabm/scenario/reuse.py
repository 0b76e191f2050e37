"""Check a table of a scenario once, for all the strategies and draws that leave it as it was.

Changes share the tables that they do not touch. So a table is known by its identity, and by the
values of the parameters that it names.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

from pydantic import ValidationInfo, ValidatorFunctionWrapHandler, WrapValidator

from hepabm.files.warnings import listening, warn
from hepabm.scenario.language.usage import note, recording
from hepabm.scenario.sections.costs import counted_categories


class Checked(NamedTuple):
    written: Any  # held, so that no other table takes its identity
    names: frozenset[str]
    values: list[Any]
    said: tuple[str, ...]
    section: Any

    def holds_at(self, values: Mapping[str, Any]) -> bool:
        return all(
            new is old or (type(new) is type(old) is float and new == old)
            for new, old in zip(map(values.get, self.names), self.values, strict=True)
        )


Memory = dict[tuple[Any, ...], Checked]

_memories: ContextVar[tuple[Memory, Memory] | None] = ContextVar("memories", default=None)


@contextmanager
def remembering(earlier: Memory) -> Iterator[Memory]:
    """Gather what is checked. `earlier` is only read, so threads may share it."""
    memory: Memory = {}
    token = _memories.set((memory, earlier))
    try:
        yield memory
    finally:
        _memories.reset(token)


def reused() -> WrapValidator:
    """Mark a type whose validation depends only on its table and on parameters."""
    kind = object()

    def validate(written: Any, check: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
        memories, values = _memories.get(), info.context
        if memories is None or type(values) is not dict:  # a scope of formulas holds more
            return check(written)
        key = kind, id(written), counted_categories()
        for memory in memories:
            if (checked := memory.get(key)) and checked.holds_at(values):
                break
        else:
            with recording() as read, listening() as said:
                section = check(written)
            names = frozenset(read)
            checked = Checked(written, names, [*map(values.get, names)], tuple(said), section)
        memories[0][key] = checked
        note(checked.names)
        warn(*checked.said)
        return checked.section

    return WrapValidator(validate)
