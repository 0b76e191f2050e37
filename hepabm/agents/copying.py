"""Two corrections to `copy.deepcopy` of a model: for collected agents, and for closures."""

import sys
from types import CellType, FrameType, FunctionType, MethodType
from typing import Any

import mesa

from hepabm.files.warnings import warn

Memo = dict[int, Any]  # deepcopy's: each copy, by the id of its original


def is_being_collected() -> bool:
    """Whether the copy under way was begun by Mesa's DataCollector, of a model reporter's value.

    If that value is an agent, a copy of its model would hold all that was collected before, and
    double with each step. Nothing but the caller tells this case from a user's own deepcopy.
    """
    frame: FrameType | None = sys._getframe(1)
    while frame and (
        frame.f_globals.get("__name__") == "copy" or frame.f_code.co_name == "__deepcopy__"
    ):
        frame = frame.f_back
    return bool(frame and frame.f_globals.get("__name__") == mesa.DataCollector.__module__)


def rebind_functions(memo: Memo) -> None:
    """Point the functions in a copied model at the copy, as deepcopy leaves closures alone."""
    for key, twin in list(memo.items()):
        if key in (id(memo), id(twin)):  # deepcopy's own list of originals, or a shared part
            continue
        holder: Any = twin if type(twin) in (dict, list) else getattr(twin, "__dict__", None)
        if type(holder) in (dict, list):
            for place, value in holder.items() if type(holder) is dict else enumerate(holder):
                if type(value) is FunctionType:
                    holder[place] = _rebound(value, memo, ())


def _rebound(value: Any, memo: Memo, callers: tuple[FunctionType, ...]) -> Any:
    """The same object, unless it refers to something that has been copied."""
    if id(value) in memo:
        return memo[id(value)]
    if type(value) is MethodType and id(value.__self__) in memo:
        return MethodType(value.__func__, memo[id(value.__self__)])
    if type(value) in (list, tuple):  # such as the arguments that Mesa keeps with a reporter
        parts = [memo.get(id(part), part) for part in value]
        return value if _same(parts, value) else type(value)(parts)
    if type(value) is not FunctionType or value in callers:
        return value

    _warn_of_globals(value, memo)
    cells, defaults = value.__closure__ or (), value.__defaults__ or ()
    keywords = value.__kwdefaults__ or {}
    try:
        old = [*(cell.cell_contents for cell in cells), *defaults, *keywords.values()]
    except ValueError:  # a variable that has no value yet
        return value
    new = [_rebound(part, memo, (*callers, value)) for part in old]
    if _same(new, old):
        return value
    closure = tuple(c if a is b else CellType(b) for c, a, b in zip(cells, old, new, strict=False))
    rest = new[len(cells) :]
    twin = FunctionType(
        value.__code__, value.__globals__, value.__name__, tuple(rest[: len(defaults)]), closure
    )
    twin.__kwdefaults__ = dict(zip(keywords, rest[len(defaults) :], strict=True))
    vars(twin).update(vars(value))
    return twin


def _same(these: Any, those: Any) -> bool:
    return all(a is b for a, b in zip(these, those, strict=True))


def _warn_of_globals(function: FunctionType, memo: Memo) -> None:
    from dis import get_instructions

    def names_the_original(name: str) -> bool:
        value = function.__globals__.get(name)
        return isinstance(value, mesa.Model | mesa.Agent) and id(value) in memo

    codes = [function.__code__]
    for code in codes:
        codes += (inner for inner in code.co_consts if isinstance(inner, type(code)))
        if any(map(names_the_original, code.co_names)):  # which has attributes' names too
            for step in get_instructions(code):
                if step.opname == "LOAD_GLOBAL" and names_the_original(step.argval):
                    warn(
                        f"fork: {function.__qualname__} reads the global {step.argval!r}, which "
                        "stays the original; let it use its argument, as in lambda m: m.waiting"
                    )
