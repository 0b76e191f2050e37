"""Break a cohort's cost and QALYs down by period and component.

Each state is a component, with what is paid for time in it and for each move into it. Each test is
another, with its work-up, and so is the decision tree.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hepabm.economics.breakdown import Breakdown
from hepabm.scenario.language.units import SAME_TIME
from hepabm.states.schema.definition import Cohort

HELD, HELD_BEFORE, ONCE = range(
    3
)  # paid for time after a point, for time before it, and on one occasion.


def add_start(
    breakdown: Breakdown, components: Mapping[str, int], cohort: Cohort, share: Any
) -> None:
    """What a cohort pays at time 0."""
    for path in cohort.paths:
        state = cohort.states[path.state]
        paid = (path.cost, state.entry_cost), (path.qalys, state.entry_qalys)
        for kind, (in_tree, on_entry) in enumerate(paid):
            breakdown.pay(kind, components["start"], 0, 0.0, share * path.share * in_tree)
            breakdown.pay(kind, components[path.state], 0, 0.0, share * path.share * on_entry)


def add_ledger(
    breakdown: Breakdown,
    components: Iterable[int],
    ledger: np.ndarray,
    points: np.ndarray,
    moves_at: np.ndarray,
    from_start: bool,
) -> None:
    """Add a chain's payoffs. Each step's are spread evenly over it, but discounted as a whole."""

    def items(amounts: np.ndarray, times: np.ndarray) -> np.ndarray:
        factors = np.stack([discount.factor(times) for discount in breakdown.discounts], axis=1)
        return np.concatenate([amounts, amounts * factors[:, None]], axis=2)

    on_points, held = ledger[:, 0], items(ledger[:, 0, HELD], points)
    by_step = held[:-1] + items(ledger[:-1, 1].sum(axis=1), moves_at)
    by_step += items(on_points[1:, HELD_BEFORE], points[:-1] if from_start else points[1:])
    by_step[-1] += held[-1]  # the user's own weights may reach past the horizon

    so_far = np.concatenate([0 * by_step[:1], by_step.cumsum(axis=0)])
    place = np.interp(np.append(breakdown.starts, np.inf), points, np.arange(len(points)))
    step = np.minimum(place, len(by_step) - 1).astype(np.intp)
    by_period = np.diff(so_far[step] + (place - step)[:, None, None] * by_step[step], axis=0)
    period = np.searchsorted(breakdown.starts, points + SAME_TIME, side="right") - 1
    np.add.at(by_period, period, items(on_points[:, ONCE], points))
    for column, component in enumerate(components):
        breakdown.sums[0, :, component] += by_period[:, column]
