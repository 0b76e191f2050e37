"""The names that a programme's formulas may read, and where each of them has a value."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from hepabm.scenario.language.formulas import Formula
from hepabm.scenario.language.syntax_tree import OPERATIONS, Node

PARTS = ("whole", "first", "second")
CLOCKED_STATES = ("work_up", "waiting", "relisted", "grafted", "dead")  # of a group with clocks

# In the order of the core's columns.
OF_PATIENT = ("blood", "group", "state", "score", "urgent", "grafts", "entry_age")
OF_ORGAN = ("organ.blood", "organ.part", "distance", "offer")
# Each of these gives way to a name of the scenario's own, so its column has another name.
OF_JOURNEY = {"hours": "organ.#hours", "rescue": "organ.#rescue", "organ.source": "organ.#source"}
OF_NOW = ("age", "time", "time_in_state", "waited", "year", "#draw")
BUILT_IN = (*OF_PATIENT, "centre", *OF_ORGAN, "organ.centre", *OF_NOW[:-1])


class Reads(NamedTuple):
    possibly: frozenset[str]
    certainly: frozenset[str]
    value: Any = None  # if the known names settle it


@lru_cache(maxsize=4096)
def reads(tree: Node, known: tuple[tuple[str, Any], ...] = ()) -> Reads:
    """The names on which a value hangs, passing over branches that the `known` names rule out."""
    found: dict[Node, Reads] = {}
    for part in tree.parts:
        operands = [found[operand] for operand in part.operands]
        if part.op == "name":
            name = frozenset([part.value])
            found[part] = Reads(name, name, dict(known).get(part.value))
        elif not operands:
            found[part] = Reads(frozenset(), frozenset(), part.value)
        else:
            found[part] = _reads(part.op, operands)
    return found[tree]


def _reads(op: str, operands: list[Reads]) -> Reads:
    first, *others = operands
    if op == "if" and first.value is not None:
        return others[0] if first.value else others[1]
    if op in ("and", "or") and first.value is not None and bool(first.value) == (op == "or"):
        return first._replace(value=float(op == "or"))
    possibly = first.possibly.union(*(other.possibly for other in others))
    certainly = first.certainly.union(*(other.certainly for other in others))
    if op == "if":
        certainly = first.certainly | (others[0].certainly & others[1].certainly)
    elif op in ("and", "or") and first.value is None:
        certainly = first.certainly
    values = [operand.value for operand in operands]
    settled = op in ("==", "!=", "and", "or", "not", "<", "<=", ">", ">=") and None not in values
    with np.errstate(all="ignore"):
        return Reads(possibly, certainly, OPERATIONS[op](*values) if settled else None)


def require(
    place: str,
    formula: Formula,
    never: Mapping[str, str],
    sometimes_not: Mapping[str, str] | None = None,
    known: Mapping[str, Any] | None = None,
) -> None:
    """Refuse a formula that reads a name with no value. The mappings say why it has none.

    A name that only sometimes lacks a value may stand behind an `if`, `and` or `or`.
    """
    sometimes_not = sometimes_not or {}
    if formula.variables.isdisjoint(never) and formula.variables.isdisjoint(sometimes_not):
        return
    found = reads(formula.tree, tuple((known or {}).items()))
    for names, reasons in ((found.possibly, never), (found.certainly, sometimes_not)):
        for name in sorted(names & formula.variables & reasons.keys()):
            raise ValueError(f"{place}: `{name}` has no value here: {reasons[name]}")


def because(names: Iterable[str], reason: str) -> dict[str, str]:
    return dict.fromkeys(names, reason)


def of_the_liver(names: Iterable[str]) -> list[str]:
    return [name for name in names if name.startswith("organ.") or name in OF_ORGAN]


def place_of(source: str) -> tuple[str, ...]:
    """Where a group, or a source of livers, is written in a scenario."""
    return tuple(source.split(".")) if is_livers(source) else ("groups", source)


def is_livers(source: str) -> bool:
    return source.partition(".")[0] == "livers"


@contextmanager
def within(place: str) -> Iterator[None]:
    """Put `place` before that of a fault, to make one dotted key of them."""
    try:
        yield
    except ValueError as fault:
        joint = "." if re.match(r"[\w.]+: ", str(fault)) else ": "
        raise ValueError(f"{place}{joint}{fault}") from None
