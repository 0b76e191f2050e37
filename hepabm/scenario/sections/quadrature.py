"""Integrate a hazard that has no closed form, on a mesh that is fine where it bends or jumps."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

TOLERANCE = 1e-6  # in the hazard of one interval
SPLIT = 8  # the parts into which a rough interval is cut
EXTINCT = 40.0  # a cumulative hazard that nobody outlasts
LONG_LIFE, LAST_TIME = 128, 10_000  # years

# The hazard that accrues between two times, which are arrays whose last axis is the draw.
Accrual = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Integral:
    """A cumulative hazard, tabulated as far as it has been asked for.

    Args:
        between: The hazard between two times that are close together.
        widest: The longest interval of the mesh during a life, in years.
        rounds: How many times a rough interval may be cut.
    """

    def __init__(self, between: Accrual, widest: float = 1 / 12, rounds: int = 6) -> None:
        self._between, self._widest, self._rounds = between, widest, rounds
        self._table = np.zeros(1), np.zeros((1, 1))

    def __call__(self, t: Any) -> Any:
        times, reached = self.table(np.max(t))
        row = np.maximum(np.searchsorted(times, t, side="right") - 1, 0)
        draw = np.arange(reached.shape[1]) if reached.shape[1] > 1 else 0
        return reached[row, draw] + self._between(times[row], t)

    def table(self, until: float = LAST_TIME) -> tuple[np.ndarray, np.ndarray]:
        """The times of the mesh, to `until` or beyond, and the hazard by time and draw."""
        table = self._table  # another thread may replace it
        if table[0][-1] < min(until, LAST_TIME):
            start = _first_mesh(self._widest)
            times = self._refined(start[: np.searchsorted(start, until) + 2])
            accrued = self._between(times[:-1, None], times[1:, None])
            table = self._table = times, np.insert(accrued.cumsum(axis=0), 0, 0, axis=0)
        return table

    def _refined(self, times: np.ndarray) -> np.ndarray:
        """Cut each interval whose hazard is not what the hazards at its two ends imply."""
        meshes, low, high = [times], times[:-1, None], times[1:, None]
        for attempt in range(self._rounds):
            sliver, whole = (high - low) / 1000, self._between(low, high)
            ends = self._between(low, low + sliver) + self._between(high - sliver, high)
            with np.errstate(invalid="ignore"):
                rough = (abs(whole - 500 * ends) > TOLERANCE) | np.isinf(whole)
            rough &= np.isfinite(self._between(low - np.minimum(sliver, low), low))
            if attempt == 0:
                rough[1:] &= whole.cumsum(axis=0)[:-1] < EXTINCT
            # A jump whose time is uncertain lies elsewhere in each draw, and gets only one cut.
            rough = rough.mean(axis=1) > (0.5 if attempt else 0)
            if not 0 < rough.sum() < 10_000:
                break
            cuts = np.linspace(low[rough, 0], high[rough, 0], SPLIT + 1, axis=1)
            meshes.append(cuts.ravel())
            low, high = cuts[:, :-1].reshape(-1, 1), cuts[:, 1:].reshape(-1, 1)
        return np.unique(np.concatenate(meshes))


@cache
def _first_mesh(widest: float) -> np.ndarray:
    """Its intervals shrink towards 0, where a hazard may be infinite."""
    early = np.geomspace(1e-6, 4 * widest, 60)[:-1]
    even = np.arange(4, round(LONG_LIFE / widest)) * widest
    return np.concatenate([[0], early, even, np.geomspace(LONG_LIFE, LAST_TIME, 100)])
