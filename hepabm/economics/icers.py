"""The cost-effectiveness frontier, with strong and extended dominance."""

from collections.abc import Sequence
from dataclasses import dataclass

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
    """Judge each strategy, cheapest first. Identical strategies get the same verdict."""
    points = [(float(cost), float(effect)) for cost, effect in zip(costs, effects, strict=True)]
    order = sorted(range(len(points)), key=lambda i: (points[i][0], -points[i][1]))

    undominated: list[Point] = []
    for i in order:
        if not undominated or points[i][1] > undominated[-1][1]:
            undominated.append(points[i])

    frontier: list[Point] = []
    for point in undominated:
        # A mix of its neighbours beats a strategy whose ICER is above the next one's.
        while len(frontier) > 1 and _icer(*frontier[-2:]) > _icer(frontier[-1], point):
            frontier.pop()
        frontier.append(point)

    def standing(i: int) -> Standing:
        if points[i] not in frontier:
            return Standing(i, EXTENDEDLY_DOMINATED if points[i] in undominated else DOMINATED)
        if points[i] == frontier[0]:
            return Standing(i, FRONTIER)
        previous = frontier[frontier.index(points[i]) - 1]
        return Standing(i, FRONTIER, points.index(previous), _icer(previous, points[i]))

    return [standing(i) for i in order]


def _icer(cheaper: Point, dearer: Point) -> float:
    return (dearer[0] - cheaper[0]) / (dearer[1] - cheaper[1])
