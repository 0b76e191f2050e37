"""The cost-effectiveness frontier, with strong and extended dominance."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from hepabm.economics.ties import ROUNDING, levelled

FRONTIER = "frontier"
DOMINATED = "dominated"
EXTENDEDLY_DOMINATED = "extendedly_dominated"

Point = tuple[float, float]  # cost, effect


@dataclass(frozen=True)
class Standing:
    strategy: int  # its place among those given
    status: str
    versus: int | None = None  # the previous strategy on the frontier
    icer: float | None = None


def rank(costs: Sequence[float], effects: Sequence[float]) -> list[Standing]:
    """Judge each strategy, cheapest first. Strategies that tie get the same verdict."""
    points = list(zip(levelled(costs).tolist(), levelled(effects).tolist(), strict=True))
    order = sorted(range(len(points)), key=lambda i: (points[i][0], -points[i][1]))

    undominated: list[Point] = []
    for i in order:
        if not undominated or points[i][1] > undominated[-1][1]:
            undominated.append(points[i])

    frontier = _frontier(undominated)
    statuses = dict.fromkeys(undominated, EXTENDEDLY_DOMINATED) | dict.fromkeys(frontier, FRONTIER)
    first = {points[i]: i for i in reversed(order)}
    steps = {point: (first[last], _icer(last, point)) for last, point in pairwise(frontier)}
    return [
        Standing(i, statuses.get(points[i], DOMINATED), *steps.get(points[i], (None, None)))
        for i in order
    ]


def _frontier(points: list[Point]) -> list[Point]:
    """Of points that rise in cost and effect, the corners, and those on the lines between them."""
    corners: list[int] = []
    for i, point in enumerate(points):
        # A mix of its neighbours beats a strategy whose ICER is above the next one's.
        while len(corners) > 1:
            before, last = points[corners[-2]], points[corners[-1]]
            if _icer(before, last) <= _icer(last, point):
                break
            corners.pop()
        corners.append(i)

    frontier = points[:1]
    cost_size, effect_size = (max((abs(p[axis]) for p in points), default=0) for axis in (0, 1))
    for left, right in pairwise(corners):
        (start_cost, start_effect), icer = points[left], _icer(points[left], points[right])
        slack = ROUNDING * (cost_size + icer * effect_size)
        frontier += [
            (cost, effect)
            for cost, effect in points[left + 1 : right]
            if cost - start_cost <= icer * (effect - start_effect) + slack
        ]
        frontier.append(points[right])
    return frontier


def _icer(cheaper: Point, dearer: Point) -> float:
    return (dearer[0] - cheaper[0]) / (dearer[1] - cheaper[1])
