"""Where rules change on a date, simplify them for each era, dropping other eras' branches."""

from collections.abc import Iterable, Mapping
from functools import lru_cache

from hepabm.scenario.language.syntax_tree import Node, node
from hepabm.transplant.plan.intervals import number

MOST_ERAS = 12
FORGIVEN = 5e-10  # a comparison in a formula takes numbers this close as equal


@lru_cache(maxsize=64)
def eras(rules: tuple[Node, ...]) -> tuple[list[float], list[tuple[Node, ...]]]:
    """The years in which the rules change, and the rules before, between and after them."""
    switches = dict(_switches(rules))
    dates = sorted({date for date, _ in switches.values()})
    if len(dates) >= MOST_ERAS:
        switches, dates = {}, []
    versions = []
    for era in range(len(dates) + 1):
        known = {part: (date in dates[:era]) == later for part, (date, later) in switches.items()}
        versions.append(tuple(_simplified(rule, known) for rule in rules))
    return dates, versions


def _switches(rules: Iterable[Node]) -> Iterable[tuple[Node, tuple[float, bool]]]:
    """Each comparison of `year` with a number: when it turns, and whether it holds afterwards."""
    for part in (part for rule in rules for part in rule.parts):
        if part.op in ("<", "<=", ">", ">=") and any(map(_is_year, part.operands)):
            date = part.operands[_is_year(part.operands[0])]
            if not date.names and abs(date({})) < 1e4:
                later = (part.op[0] == ">") == (_is_year(part.operands[0]))
                on_the_day = later == part.op.endswith("=")
                yield part, (float(date({})) + (-FORGIVEN if on_the_day else FORGIVEN), later)


def _simplified(rule: Node, known: Mapping[Node, bool]) -> Node:
    """The rule without the branches that are never taken."""
    new = {part: number(holds) for part, holds in known.items()}
    for part in rule.parts:
        if part in new:
            continue
        operands = [new[operand] for operand in part.operands]
        truths = [_truth(operand) for operand in operands] if part.op in ("if", "and", "or") else []
        if part.op == "if" and truths[0] is not None:
            new[part] = operands[1 if truths[0] else 2]
        elif part.op in ("and", "or") and (part.op == "or") in truths:
            new[part] = number(part.op == "or")
        else:
            new[part] = node(part.op, *operands, value=part.value)
    return new[rule]


def _truth(tree: Node) -> bool | None:
    return None if tree.names else bool(tree({}))


def _is_year(tree: Node) -> bool:
    return tree.op == "name" and tree.value == "year"
