"""Whether the targets pin each parameter down, judged by their slopes at the fit."""

from collections.abc import Sequence

import numpy as np

FLAT = 1e-6  # a change in the misses, across a parameter's whole range, that counts as none
PARALLEL = 1e-4


def identify(
    slopes: np.ndarray, noise: np.ndarray, names: Sequence[str]
) -> tuple[list[str], np.ndarray]:
    """Say why each parameter is not identified ("" if it is), and give its standard error.

    `slopes`, and their `noise`, have a row for each target and a column for each parameter, in
    units of its range. A parameter is identified by the part of its effect that the others cannot
    imitate. If misses are in standard errors, the inverse of that part's length is its own.
    """
    moving = np.linalg.norm(slopes, axis=0) > FLAT
    # Rows are scaled to one size, or one precise target would make every column look alike.
    heights = np.linalg.norm(slopes, axis=1, keepdims=True)
    even = slopes / np.where(heights > FLAT, heights, 1)
    reasons, errors = [""] * len(names), np.full(len(names), np.nan)
    for i in range(len(names)):
        others = np.flatnonzero(moving & (np.arange(len(names)) != i))
        if not moving[i]:
            reasons[i] = "no target depends on it"
            continue
        unexplained, moves = _own_part(even, i, others, PARALLEL / 2)
        if np.linalg.norm(unexplained) < PARALLEL * np.linalg.norm(even[:, i]):
            shares = np.abs(moves) * np.linalg.norm(even[:, others], axis=0)
            partners = [names[j] for j in others[shares > 0.05 * shares.max()]]
            reasons[i] = f"a change in it can be undone by {' and '.join(partners)}"
            continue
        unexplained, moves = _own_part(slopes, i, others, 1e-9)
        variances = noise[:, i] ** 2 + noise[:, others] ** 2 @ moves**2
        if unexplained @ unexplained <= 2 * np.sqrt(unexplained**2 @ variances):
            reasons[i] = "the effect that is its alone is lost in simulation noise"
        else:
            errors[i] = 1 / np.linalg.norm(unexplained)
    return reasons, errors


def _own_part(
    slopes: np.ndarray, i: int, others: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Regress column `i` on the others, for what they leave unexplained and how far each moves."""
    lengths = np.linalg.norm(slopes[:, others], axis=0)
    moves = np.linalg.lstsq(slopes[:, others] / lengths, slopes[:, i], tolerance)[0] / lengths
    return slopes[:, i] - slopes[:, others] @ moves, moves
