"""Predict every figure of a finished search at any values of its parameters."""

from typing import NamedTuple

import numpy as np

from hepabm.experiments.search.surrogate import Kernel, Surrogate, held_out_error

FEWEST_POINTS = 5


class Prediction(NamedTuple):
    """A surrogate of one figure, over the unit cube."""

    surrogate: Surrogate
    shift: float  # to agree with the first finalist's confirmed figure
    error: float  # the root mean square, on held-out points

    @classmethod
    def of(
        cls, cube: np.ndarray, figures: np.ndarray, noise: float, best: np.ndarray, confirmed: float
    ) -> "Prediction | None":
        """None, if too few points have a value for the figure."""
        x, y = cube[np.isfinite(figures)], figures[np.isfinite(figures)]
        if len(y) < FEWEST_POINTS or not np.isfinite(confirmed):
            return None
        surrogate = Surrogate(x, y, Kernel.fitted(x, y, noise))
        return cls(
            surrogate, confirmed - surrogate.mean(best[None])[0], held_out_error(x, y, noise)
        )

    def __call__(self, cube: np.ndarray) -> np.ndarray:
        return self.surrogate.mean(cube) + self.shift
