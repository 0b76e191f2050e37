"""Whether the targets pin each parameter down, judged by their slopes at the fit."""

from collections.abc import Sequence

import numpy as np

FLAT = 1e-6  # a change in the misses, across a parameter's whole range, that counts as none


def identify(
    slopes: np.ndarray, names: Sequence[str], stochastic: bool
) -> tuple[list[str], np.ndarray]:
    """Say why each parameter is not identified ("" if it is), and give its standard error.

    `slopes` has a row for each target and a column for each parameter, in units of its range.
    A parameter is identified by the part of its effect that the others cannot imitate. If misses
    are in standard errors, the inverse of that part's length is the parameter's standard error.
    """
    lengths = np.linalg.norm(slopes, axis=0)
    moving = lengths > FLAT
    # A simulation's slopes are rough, so two that are truly parallel would not look it.
    parallel = 0.03 if stochastic else 1e-4
    # Exact rows are evened out, or one precise target would make every column look alike.
    heights = np.linalg.norm(slopes, axis=1, keepdims=True)
    even = slopes if stochastic else slopes / np.where(heights > FLAT, heights, 1)
    reasons, errors = [], np.full(len(names), np.nan)
    for i in range(len(names)):
        others = np.flatnonzero(moving & (np.arange(len(names)) != i))
        if not moving[i]:
            reasons.append("no target depends on it")
            continue
        own, shares = _own_part(even, i, others, parallel)
        if own < parallel * np.linalg.norm(even[:, i]):
            partners = [names[j] for j in others[shares > 0.05 * shares.max()]]
            reasons.append(f"a change in it can be undone by {' and '.join(partners)}")
        else:
            reasons.append("")
            errors[i] = 1 / _own_part(slopes, i, others, 1e-9)[0]
    return reasons, errors


def _own_part(
    slopes: np.ndarray, i: int, others: np.ndarray, parallel: float
) -> tuple[float, np.ndarray]:
    """How much of column `i` the others cannot imitate, and how much each of them imitates."""
    rivals = slopes[:, others] / np.linalg.norm(slopes[:, others], axis=0)
    shares = np.linalg.lstsq(rivals, slopes[:, i], rcond=parallel / 2)[0]
    return float(np.linalg.norm(slopes[:, i] - rivals @ shares)), np.abs(shares)
