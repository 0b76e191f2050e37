"""Cut a clock into bands, within each of which the core takes a formula as steady.

A jump, as in `time_in_state < 2`, is an edge, and so is exact. A formula that changes smoothly is
read in the middle of bands that are short while a clock is young, and half a year at most.
"""

from collections.abc import Iterable
from functools import cache

import numpy as np

from hepabm.files.warnings import warn
from hepabm.scenario.language.formulas import CLOCKS, Formula
from hepabm.scenario.language.syntax_tree import Node
from hepabm.states.discretise.jumps import analyse

LONGEST_LIFE = 130  # beyond which bands widen, as far as LAST_EDGE
LAST_EDGE = 10_000


def check_decisions(place: str, formula: Formula) -> None:
    found = analyse(formula.tree)
    if any(instant.op in ("==", "!=") for instant in found.instants):
        raise ValueError(
            f"{place}: == and != ask about an instant, which has no length in continuous time; "
            "give a span, as in 1 <= time < 2"
        )
    if any(len(decision.names & formula.variables) > 1 for decision in found.decisions):
        warn(
            f"{place}: when it jumps differs from person to person, so that is found only to "
            "within a week; compare one clock with a fixed number to have it exact"
        )


def edges(formulas: Iterable[Formula]) -> dict[str, np.ndarray]:
    """For each clock that these formulas follow, the times at which a band ends."""
    found: dict[str, list[np.ndarray]] = {}
    for formula in formulas:
        analysis = analyse(formula.tree)
        smooth, decisions = analysis.tree.names.intersection(CLOCKS), analysis.decisions
        if "age" in smooth and "entry_age" in formula.variables:
            smooth |= {"time"}  # age - entry_age starts from 0 as time does, and needs its bands
        for clock in smooth:
            found.setdefault(clock, []).append(_grid(1 / 2 if clock == "age" else 1 / 128, 1 / 2))
            if clock != "age" and _may_be_steep(analysis.tree, clock):
                found[clock].append(np.geomspace(1e-7, 1 / 16, 48))
        for part in formula.tree.parts if smooth or decisions else ():
            if _is_table_of_a_clock(part):
                found.setdefault(part.operands[0].value, []).append(np.array(part.value.ages))
        for decision in decisions:
            variables = decision.names & formula.variables
            for clock in (
                variables.intersection(CLOCKS) if not _is_table_of_a_clock(decision) else ()
            ):
                own = _jumps(decision, clock, formula) if len(variables) == 1 else _weeks()
                found.setdefault(clock, []).append(own)
    return {clock: np.unique(np.concatenate(parts)) for clock, parts in found.items()}


def _is_table_of_a_clock(part: Node) -> bool:
    """Its rows are then edges as they stand."""
    return part.op == "table" and part.operands[0].value in CLOCKS


def _may_be_steep(tree: Node, clock: str) -> bool:
    """Whether it may grow without bound as the clock nears 0, as a Weibull hazard does."""
    operands = {"**": 0, "log": 0, "sqrt": 0, "/": 1}
    return any(clock in p.operands[operands[p.op]].names for p in tree.parts if p.op in operands)


def _weeks() -> np.ndarray:
    return _grid(1 / 52, 1 / 52)


@cache
def _grid(finest: float, widest: float) -> np.ndarray:
    times = [0.0]
    while (time := times[-1]) < LAST_EDGE:
        times.append(
            time + (min(max(time / 8, finest), widest) if time < LONGEST_LIFE else time / 20)
        )
    return np.array(times)


def _jumps(decision: Node, clock: str, formula: Formula) -> np.ndarray:
    def answers(times: np.ndarray) -> np.ndarray:
        return decision({**formula.numbers, clock: times})

    fixed = [side for side in decision.operands if clock not in side.names]
    if fixed and any(side.op == "name" and side.value == clock for side in decision.operands):
        edge = np.array([fixed[0](formula.numbers)])
        return edge[np.isfinite(edge)]
    grid = _grid(1 / 400, 1 / 400)
    cells = np.flatnonzero(np.diff(answers(grid)) != 0)
    low, high = grid[cells], grid[cells + 1]
    before = answers(low)
    for _ in range(40):
        middle = (low + high) / 2
        same = answers(middle) == before
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return high
