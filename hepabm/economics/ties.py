"""Figures that differ only by rounding are equal. Strategies are the last axis."""

import numpy as np
from numpy.typing import ArrayLike

ROUNDING = 1e-12  # of the largest figure: what a sum over many thousands of cycles may be out by


def levelled(figures: ArrayLike) -> np.ndarray:
    """The figures, with those that tie made exactly equal."""
    figures = np.asarray(figures, dtype=float)
    order = figures.argsort(axis=-1)
    rising = np.take_along_axis(figures, order, axis=-1)
    slack = ROUNDING * np.abs(figures).max(axis=-1, keepdims=True, initial=0)
    tied = np.diff(rising, axis=-1, prepend=-np.inf) <= slack
    level = np.maximum.accumulate(np.where(tied, -np.inf, rising), axis=-1)
    return np.take_along_axis(level, order.argsort(axis=-1), axis=-1)


def net_benefit(cost: np.ndarray, effect: np.ndarray, wtp: float) -> np.ndarray:
    """Net monetary benefit. Strategies that tie for the best in a row get exactly the same."""
    health = wtp * effect
    benefit = health - cost
    # NumPy is slow along short rows, and quick across a few long ones.
    best, size = (
        np.ascontiguousarray(figures.T).max(axis=0)[:, None]
        for figures in (benefit, np.abs(health) + np.abs(cost))
    )
    # Health and cost may cancel, so it is their size that sets the rounding.
    return np.where(benefit >= best - ROUNDING * size, best, benefit)


def shortfalls(samples: np.ndarray) -> np.ndarray:
    """How far each column's mean is below the highest: exactly 0 in a tie."""
    means = samples.mean(axis=0)
    behind = means.max() - means
    return np.where(behind <= ROUNDING * np.abs(samples).mean(axis=0).max(), 0.0, behind)


def best_on_average(samples: np.ndarray) -> int:
    """The column of highest mean; the first, in a tie."""
    return int(shortfalls(samples).argmin())
