"""Means over replications, with their standard errors. Replications are the first axis."""

import numpy as np


def mean_and_se(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One replication has no standard error: it is NaN."""
    count = len(samples)
    mean = samples.mean(axis=0)
    if count < 2:
        return mean, np.full_like(mean, np.nan)
    return mean, samples.std(axis=0, ddof=1) / np.sqrt(count)


def ratio_and_se(top: np.ndarray, bottom: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ratio of two means, with its error by the delta method; NaN where `bottom` averages 0."""
    scale = bottom.mean(axis=0)
    scale = np.where(scale == 0, np.nan, scale)
    with np.errstate(over="ignore", invalid="ignore"):
        ratio = top.mean(axis=0) / scale
        return ratio, mean_and_se(top - ratio * bottom)[1] / np.abs(scale)
