"""Factor the rules of a match into what they read of the patient, the journey and the liver.

A part is taken whole if it reads only one of those sides and has few values. What is left, such as
a distance or a weight that is used as a number, is put into bands, and the rule is then known only
to lie in a range. docs/core.md says how the core uses this.
"""

from collections.abc import Iterable, Mapping
from enum import Flag, auto
from functools import lru_cache, reduce
from math import inf
from operator import and_
from typing import NamedTuple

from hepabm.scenario.language.syntax_tree import Node, node
from hepabm.transplant.plan.intervals import RISING, Range, Steps, band, number, range_of
from hepabm.transplant.schema.variables import OF_NOW

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
STEPWISE = (*COMPARISONS, "and", "or", "not", "floor", "ceil")

DOUBLING = tuple(2.0**power for power in range(40))
EDGES = {
    "distance": (0, 50, 100, 150, 200, 300, 400, 600, 800, 1_200, 1_600, 2_400, 3_200),
    "waited": (0, *DOUBLING),
}
OTHER_EDGES = (-inf, *(-edge for edge in reversed(DOUBLING)), 0, *DOUBLING)


class Side(Flag):
    """Where a part can be worked out. If there is a choice, the first is the cheapest."""

    LIVER = auto()
    JOURNEY = auto()
    PATIENT = auto()


class Gap(NamedTuple):
    """How far a test is from turning, such as `0.5 - waited`, and the most it closes in a year."""

    width: Node
    speed: float


class Factored(NamedTuple):
    parts: Mapping[Side, list[Node]]
    rules: list[Range]  # these read only the parts, by `name_of`
    gaps: list[Gap]
    in_order: bool  # within a profile and a centre, a longer wait never ranks lower


class Nature(NamedTuple):
    """What is known of one part of a rule, before any patient is seen."""

    sides: Side
    constant: bool
    few: bool  # it takes few values
    pace: float | None  # the most it rises (or falls) in a year, between jumps; None if unknown

    @property
    def side(self) -> Side | None:
        """The side that can work it out exactly, if any. A profile must not drift with time."""
        sides = self.sides if self.pace == 0 else self.sides & ~Side.PATIENT
        return next(iter(sides), None) if self.few and not self.constant else None


def name_of(side: Side, place: int) -> str:
    return f"#{side.name}.{place}"


def sides_of(name: str, restless: frozenset[str] = frozenset()) -> Side:
    """`restless` are statistics that change too often for every patient to be filed again."""
    if name == "distance" or (name in restless and name.startswith("centre.")):
        return Side.JOURNEY
    if name == "year":
        return Side.LIVER | Side.PATIENT
    owners = name.split(".")
    if owners[0] == "organ":
        return Side.LIVER | Side.JOURNEY if owners[1] == "centre" else Side.LIVER
    return Side.PATIENT | Side.JOURNEY if owners[0] == "centre" else Side.PATIENT


@lru_cache(maxsize=64)
def factor(rules: tuple[Node, ...], few: frozenset[str], restless: frozenset[str]) -> Factored:
    """The rules' parameters must already be numbers. `few` are the variables with few values."""
    natures = natures_of(rules, few, restless)
    ranges: dict[Node, Range] = {}
    for part, nature in natures.items():
        if nature.constant or nature.side:
            ranges[part] = Range(part, part)
        elif part.op == "name":
            ranges[part] = band(part, EDGES.get(part.value, OTHER_EDGES))
        else:
            ranges[part] = range_of(part, [ranges[operand] for operand in part.operands])
    bounds = [bound for rule in rules for bound in ranges[rule]]

    # Where a rule is known only within a range, its exact terms are still told apart.
    inexact = (part for part in natures if not ranges[part].exact)
    terms = [x for part in inexact for x in part.operands if natures[x].side is Side.PATIENT]
    natures = natures_of([*terms, *bounds], few, restless)
    needed = {*terms, *bounds}
    for part in reversed(natures):
        if part in needed and not natures[part].side:
            needed.update(part.operands)
    parts: dict[Side, list[Node]] = {side: [] for side in Side}
    written: dict[Node, Node] = {}  # in terms of the parts; `score > 9` needs none beyond `score`
    for part, nature in natures.items():
        if nature.constant:
            written[part] = part
        elif part.operands and all(operand in written for operand in part.operands):
            written[part] = node(
                part.op, *map(written.__getitem__, part.operands), value=part.value
            )
        elif nature.side and part in needed:
            written[part] = node("name", value=name_of(nature.side, len(parts[nature.side])))
            parts[nature.side].append(part)
    gaps = [gap for part in _parts(parts[Side.PATIENT]) for gap in _gaps(part, natures)]
    rewritten = [Range(*map(written.__getitem__, ranges[rule])) for rule in rules]
    return Factored(parts, rewritten, gaps, _favour_waiting(rules, set(written)))


def _favour_waiting(rules: tuple[Node, ...], fixed: set[Node]) -> bool:
    """Whether no rule falls as `waited` rises, where the `fixed` parts and the centre are equal."""
    trends: dict[Node, int | None] = {}  # 1 if it rises or stays, -1 if it falls, None if unknown
    for part in _parts(rules):
        if part in fixed or part.op == "number":
            trends[part] = 0
        elif part.op == "name":
            alike = sides_of(part.value) != Side.PATIENT
            trends[part] = 1 if part.value == "waited" else 0 if alike else None
        else:
            trends[part] = _trend(part, [trends[operand] for operand in part.operands])
    return all(trends[rule] in (0, 1) for rule in rules)


def _trend(part: Node, operands: list[int | None]) -> int | None:
    trends = [trend for trend in operands if trend is not None]
    if len(trends) < len(operands) or not any(trends):
        return None if len(trends) < len(operands) else 0
    if part.op in ("-", "negative", ">", ">="):
        trends[-1] *= -1
    elif part.op in ("<", "<="):
        trends[0] *= -1
    elif part.op in ("*", "/") and not part.operands[1].names:
        trends[0] *= -1 if part.operands[1]({}) < 0 else 1
    elif part.op == "*" and not part.operands[0].names:
        trends[1] *= -1 if part.operands[0]({}) < 0 else 1
    elif part.op not in RISING and not (part.op == "if" and trends[0] == 0):
        return None
    return None if min(trends) < 0 < max(trends) else max(trends, key=abs)


def _parts(trees: Iterable[Node]) -> dict[Node, None]:
    return {part: None for tree in trees for part in tree.parts}


def natures_of(
    trees: Iterable[Node], few: frozenset[str], restless: frozenset[str] = frozenset()
) -> dict[Node, Nature]:
    """Of every part of these trees, after its operands."""
    natures: dict[Node, Nature] = {}
    for part in _parts(trees):
        if part.op == "name":
            pace = float(part.value in OF_NOW)
            natures[part] = Nature(sides_of(part.value, restless), False, part.value in few, pace)
            continue
        operands = [natures[operand] for operand in part.operands]
        results = operands[1:] if part.op == "if" else operands
        natures[part] = Nature(
            reduce(and_, (operand.sides for operand in operands), ~Side(0)),
            all(operand.constant for operand in operands),
            part.op in STEPWISE or _is_steps(part) or all(result.few for result in results),
            _pace(part, operands),
        )
    return natures


def _is_steps(part: Node) -> bool:
    return part.op == "table" and part.value.between == "steps"


def _pace(part: Node, operands: list[Nature]) -> float | None:
    paces = [operand.pace for operand in operands if operand.pace is not None]
    if len(paces) < len(operands):
        return None
    if not any(paces):
        return 0.0
    if part.op in ("-", "negative", *COMPARISONS):
        paces[-1] *= -1
    if min(paces) < 0 < max(paces):
        return None
    if part.op in (*COMPARISONS, "floor", "ceil") or (_is_steps(part) and paces[0] > 0):
        return 0.0  # but for the jumps, which `_gaps` foresees
    if part.op in ("+", "-", "negative"):
        return sum(paces)
    if part.op in ("min", "max") or (part.op == "if" and not paces[0]):
        return max(paces, key=abs)
    if part.op == "*" and operands[0].constant:
        return _finite(paces[1] * part.operands[0]({}))
    if part.op in ("*", "/") and operands[1].constant:
        return _finite(node(part.op, number(paces[0]), part.operands[1])({}))
    return None


def _finite(pace: float) -> float | None:
    return float(pace) if abs(pace) < inf else None


def _gaps(part: Node, natures: Mapping[Node, Nature]) -> list[Gap]:
    paces = [natures[operand].pace or 0.0 for operand in part.operands]
    if not any(paces):
        return []
    now = part.operands[0]
    if part.op in COMPARISONS:
        pace, jump = paces[0] - paces[1], part.operands[1]
    elif part.op in ("floor", "ceil"):
        pace = paces[0]
        beyond = (pace > 0) if part.op == "floor" else -(pace < 0)
        jump = node("+", part, number(beyond))
    elif _is_steps(part):
        ages = tuple(part.value.ages)
        pace, jump = paces[0], node("table", now, value=Steps(ages, (*ages[1:], inf)))
    else:
        return []
    return [Gap(node("-", jump, now) if pace > 0 else node("-", now, jump), abs(pace))]
