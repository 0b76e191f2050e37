"""A patient's or a liver's traits, as a mapping that writes through to the core."""

import copy
from collections.abc import Iterator, MutableMapping
from typing import Any

from hepabm.agents.vocabulary import LIVERS
from hepabm.files.errors import InputError


class Traits(MutableMapping[str, Any]):
    """The traits as they were when `agent.traits` was read, so that collected rows stay true.

    A patient's age is as of then, or of their death.
    """

    __slots__ = ("_agent", "_facts", "_source", "_vocabulary", "_years_older")  # so `.age = ` fails

    def __init__(self, agent: Any) -> None:
        self._agent = agent
        self._read()

    def _read(self) -> None:
        record, bridge = self._agent._record, self._agent.model._bridge
        self._vocabulary, self._source = bridge.vocabulary, getattr(record, "group", LIVERS)
        self._facts, self._years_older = record.facts and record.facts[:], 0.0
        if self._facts and self._source != LIVERS:
            until = bridge.core.now if record.alive else record.course[-1][0]
            self._years_older = until - record.referred

    def __getitem__(self, name: str) -> Any:
        if not self._facts or name not in self._vocabulary.columns[self._source]:
            raise KeyError(f"{name} is not a trait of this agent, which has {[*self] or 'none'}")
        value = self._vocabulary.decode(self._source, name, self._facts)
        return value + self._years_older if name == "age" and self._source != LIVERS else value

    def __setitem__(self, name: str, value: Any) -> None:
        self._agent.model._bridge.act("set_trait", self._agent._record, name, value)
        self._read()

    def __delitem__(self, name: str) -> None:
        raise InputError(f"the trait {name!r} can be changed, but not deleted")

    def __iter__(self) -> Iterator[str]:
        return iter(self._vocabulary.columns[self._source] if self._facts else ())

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __repr__(self) -> str:
        return repr(dict(self))

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        if id(self._agent.model) not in memo:  # apart from its model, it is only values
            return dict(self)
        twin = copy.copy(self)
        twin._agent = copy.deepcopy(self._agent, memo)
        return twin
