"""Means over replications, with their standard errors. Replications are the first axis."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from hepabm.economics.ties import shortfalls

NORMAL_975 = 1.959963984540054
# Student's t over z, by powers of 1 / freedom: a polynomial in z squared, and its divisor.
CORNISH_FISHER = {
    1: ([1, 1], 4),
    2: ([5, 16, 3], 96),
    3: ([3, 19, 17, -15], 384),
    4: ([79, 776, 1482, -1920, -945], 92_160),
}


def mean_and_se(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One replication has no standard error: it is NaN."""
    count = len(samples)
    mean = samples.mean(axis=0)
    if count < 2:
        return mean, np.full_like(mean, np.nan)
    return mean, samples.std(axis=0, ddof=1) / np.sqrt(count)


def pooled_mean_and_se(blocks: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """`mean_and_se` of the blocks joined together, holding one at a time."""
    count, total, squares = 0, np.zeros(()), np.zeros(())
    for block in blocks:
        rows, block_sum = len(block), block.sum(axis=0)
        squares = squares + np.square(block - block_sum / rows).sum(axis=0)
        if count:  # the spread between the means, as well as that about each
            squares += np.square(block_sum / rows - total / count) * (count * rows / (count + rows))
        count, total = count + rows, total + block_sum
    return total / count, np.sqrt(squares / ((count - 1) or np.nan)) / np.sqrt(count)


def margin(se: Any, count: Any) -> Any:
    """Half the width of a 95% interval, by Student's t, for an error taken from `count` samples.

    With no `count`, the error is taken as known. One sample has an error of 0 or none at all.
    """
    freedom = np.asarray(count if count is not None else 1) - 1
    freedom = np.where(freedom > 0, freedom, np.inf)
    if np.all(freedom >= 100):  # SciPy is slow to import, and this agrees to ten figures
        z, square = NORMAL_975, NORMAL_975**2
        terms = (
            np.polyval(top, square) / by / freedom**n for n, (top, by) in CORNISH_FISHER.items()
        )
        return z * (1 + sum(terms)) * se
    from scipy.special import stdtrit

    return stdtrit(freedom, 0.975) * se


def ratio_and_se(top: np.ndarray, bottom: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ratio of two means, with its error by the delta method; NaN where `bottom` averages 0."""
    scale = bottom.mean(axis=0)
    scale = np.where(scale == 0, np.nan, scale)
    with np.errstate(over="ignore", invalid="ignore"):
        ratio = top.mean(axis=0) / scale
        return ratio, mean_and_se(top - ratio * bottom)[1] / np.abs(scale)


def lead_and_se(samples: np.ndarray) -> tuple[float, float]:
    """How far the column of highest mean is ahead of the next, paired by row."""
    behind = shortfalls(samples)
    best, second = np.argsort(behind, kind="stable")[:2]
    lead, se = mean_and_se(samples[:, best] - samples[:, second])
    return float(lead) if behind[second] else 0.0, float(se)


def running_mean_and_se(samples: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`mean_and_se` of the first so many rows of a matrix, for each of `counts`."""
    centre = samples.mean(axis=0)  # taken out, or the squares would swamp the variance
    n = counts[:, None]
    mean, square = (np.cumsum((samples - centre) ** p, axis=0)[counts - 1] / n for p in (1, 2))
    return centre + mean, np.sqrt((square - mean**2).clip(0) / np.where(n > 1, n - 1, np.nan))
