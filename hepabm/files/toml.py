"""Write TOML with every table's keys in their order.

A trait may read only earlier ones, and a draw goes through its shares in turn. Tomli-W alone would
put a table's plain values before its subtables, so it is given only the keys and the values.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import tomli_w


def dumps(data: Mapping[str, Any]) -> str:
    # The order of the sections means nothing, and a heading each reads best.
    sections_last = sorted(data.items(), key=lambda item: isinstance(item[1], Mapping))
    return "".join(_lines(dict(sections_last), ())).lstrip("\n")


def _lines(table: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[str]:
    """Only the subtables that come after the last plain value can have headings."""
    items = list(table.items())
    plain = max((i for i, (_, v) in enumerate(items, 1) if not isinstance(v, Mapping)), default=0)
    if path and (plain or not items):
        yield f"\n[{'.'.join(path)}]\n"
    for key, value in items[:plain]:
        yield f"{_key(key)} = {_inline(value)}\n"
    for key, value in items[plain:]:
        yield from _lines(value, (*path, _key(key)))


def _key(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{_key(key)} = {_inline(entry)}" for key, entry in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list) and any(isinstance(entry, Mapping) for entry in value):
        return "[\n" + "".join(f"    {_inline(entry)},\n" for entry in value) + "]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n")
