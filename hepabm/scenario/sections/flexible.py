"""The arithmetic of the flexible families: the generalised gamma, and Royston-Parmar splines.

Any argument but the knots may be an array, of draws or of people.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Literal

import numpy as np

Scale = Literal["hazard", "odds", "normal"]

NEARLY_LOGNORMAL = 1e-3  # a Q below which the incomplete gamma function loses digits


def gengamma_hazard(w: Any, q: Any) -> Any:
    """The cumulative hazard at w = (log t - mu) / sigma, in Prentice's form."""
    from scipy.special import exprel, gammainc, gammaincc, gammaln, log_ndtr

    near = np.abs(q) < NEARLY_LOGNORMAL
    far = np.where(near, 1, q)
    k = far**-2.0
    log_u = np.log(k) + far * w
    u = np.exp(log_u)
    # With a large Q, u underflows long before the share below it does.
    lower = np.where(log_u < -40, np.exp(k * log_u - gammaln(k + 1)), gammainc(k, u))
    upper = 1 - np.array(lower, ndmin=1)
    if (tail := upper < 0.01).any():  # elsewhere the subtraction is exact enough, and far quicker
        upper[tail] = gammaincc(*(np.broadcast_to(x, tail.shape)[tail] for x in (k, u)))
    upper = upper.reshape(np.shape(lower))
    dead, alive = np.where(far > 0, lower, upper), np.where(far > 0, upper, lower)
    hazard = np.where(dead < 0.5, -np.log1p(-dead), -np.log(alive))
    if np.any(near):  # Wilson and Hilferty's cube root, whose error is of order Q²
        z = np.where(np.isinf(w), w, w * exprel(q * w / 3) + q / 3)
        hazard = np.where(near, -log_ndtr(-z), hazard)
    return hazard


def spline_basis(x: Any, knots: Sequence[float], slope: bool = False) -> list[Any]:
    """The terms of a natural cubic spline at log times `x`, as in flexsurv, or their slopes."""
    first, *inner, last = knots
    within = np.clip(x, first, last)  # beyond the outer knots it is a line

    def bend(knot: float, power: int) -> Any:
        weight = (last - knot) / (last - first)
        return np.maximum(within - knot, 0) ** power - weight * (within - first) ** power

    one = np.ones_like(x)
    if slope:
        return [0 * one, one, *(3 * bend(knot, 2) for knot in inner)]
    return [one, x, *(bend(knot, 3) + 3 * bend(knot, 2) * (x - within) for knot in inner)]


def spline(x: Any, knots: Sequence[float], gamma: Sequence[Any], slope: bool = False) -> Any:
    return sum(g * term for g, term in zip(gamma, spline_basis(x, knots, slope), strict=True))


def spline_turns(knots: Sequence[float], gamma: Sequence[Any]) -> list[Any]:
    """Log times that include the knots, and all at which the spline or its slope turns."""
    turns: list[Any] = list(knots)
    for low, high in pairwise(knots):
        middle, half = (low + high) / 2, (high - low) / 2
        left, c, right = (spline(x, knots, gamma, slope=True) for x in (low, middle, high))
        a, b = (left + right) / 2 - c, (right - left) / 2  # the slope is a u² + b u + c
        with np.errstate(all="ignore"):
            root = -(b + np.copysign(np.sqrt(b * b - 4 * a * c), b)) / 2
            steps = np.divide(root, a), np.divide(c, root), np.divide(-b, 2 * a)
        turns += [middle + half * np.clip(np.nan_to_num(u), -1, 1) for u in steps]
    return turns


def spline_falls(knots: Sequence[float], gamma: Sequence[Any]) -> bool:
    """Whether it gives a negative hazard at any time."""
    return any(np.any(spline(x, knots, gamma, slope=True) < 0) for x in spline_turns(knots, gamma))


def rising_spline(x: Any, knots: Sequence[float], gamma: Sequence[Any]) -> Any:
    """The spline, held level wherever it would fall. Draws of a sound one's `gamma` may."""
    value = spline(x, knots, gamma)
    if not spline_falls(knots, gamma):
        return value
    for turn in spline_turns(knots, gamma):
        value = np.where(turn < x, np.maximum(value, spline(turn, knots, gamma)), value)
    # One that falls from the very start has no height to be held at, so it rises to its first knot.
    early = spline(knots[0], knots, gamma) + x - knots[0]
    return np.where((x < knots[0]) & (gamma[1] < 0), early, value)


def spline_hazard(value: Any, scale: Scale) -> Any:
    """The cumulative hazard for which a spline on this scale has this value."""
    if scale == "normal":
        from scipy.special import log_ndtr

        return -log_ndtr(-value)
    return np.exp(value) if scale == "hazard" else np.logaddexp(0, value)
