"""The value of information. Net benefit has a row for each draw and a column for each strategy."""

from collections.abc import Iterator
from functools import reduce
from itertools import combinations

import numpy as np

from hepabm.economics.estimates import mean_and_se

DRAWS_PER_TERM = 10
MAX_TERMS = 125


def chance_of_being_best(benefit: np.ndarray) -> np.ndarray:
    """Strategies that tie in a draw share it."""
    best = benefit == benefit.max(axis=1, keepdims=True)
    return (best / best.sum(axis=1, keepdims=True)).mean(axis=0)


def expected_loss(benefit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What each strategy loses against each draw's best, and its error. The least is the EVPI."""
    return mean_and_se(benefit.max(axis=1, keepdims=True) - benefit)


class PartialInformation:
    """The EVPPI of some parameters, by regression (Strong, Oakley and Brennan, 2014).

    Net benefit is regressed on natural cubic splines of the parameters. Generalised
    cross-validation chooses how flexible they are, so that noise is not taken for information.
    """

    def __init__(self, parameters: np.ndarray) -> None:
        varying = [(x - x.mean()) / x.std() for x in parameters.T if np.ptp(x) > 0]
        self._bases = [_orthonormal(design) for design in _designs(varying, len(parameters))]

    def value(self, benefit: np.ndarray) -> tuple[float, float]:
        """The EVPPI and its standard error."""
        count = len(benefit)
        if count < 2:
            return 0.0, np.nan
        # Only differences between strategies matter, and these are far less noisy.
        relative = benefit - benefit.mean(axis=1, keepdims=True)

        def fit(basis: np.ndarray) -> tuple[float, np.ndarray]:
            fitted = basis @ (basis.T @ relative)
            return np.square(relative - fitted).sum() / (count - basis.shape[1]) ** 2, fitted

        _, fitted = min(map(fit, self._bases), key=lambda scored: scored[0])
        now, informed = fitted.mean(axis=0).argmax(), fitted.argmax(axis=1)
        gain = relative[np.arange(count), informed] - relative[:, now]
        return float((fitted.max(axis=1) - fitted[:, now]).mean()), float(mean_and_se(gain)[1])


def _designs(columns: list[np.ndarray], count: int) -> Iterator[np.ndarray]:
    """Ever more flexible regressions, as far as the draws can support them."""
    constant = np.ones((count, 1))
    room = min(count // DRAWS_PER_TERM, MAX_TERMS)
    yield constant
    for knots in (2, 3, 4, 6, 10, 16) if columns else ():
        splines = [_spline(x, knots) for x in columns]
        additive = 1 + sum(spline.shape[1] for spline in splines)
        if additive <= (room if knots > 2 else count - 2):
            yield np.hstack([constant, *splines])
        if len(columns) > 1 and knots ** len(columns) <= room:
            yield reduce(_products, [np.hstack([constant, spline]) for spline in splines])
        elif len(columns) > 2 and additive + len(columns) ** 2 / 2 <= room:
            pairs = [a * b for a, b in combinations(columns, 2)]
            yield np.column_stack([constant, *splines, *pairs])


def _spline(x: np.ndarray, count: int) -> np.ndarray:
    """A natural cubic spline's terms, less the constant. With two knots it is a line."""
    knots = np.unique(np.quantile(x, np.linspace(0.01, 0.99, count)))
    cubes = np.maximum(x[:, None] - knots, 0) ** 3
    bends = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
    terms = np.column_stack([x, bends[:, :-1] - bends[:, -1:]])
    return _orthonormal(terms - terms.mean(axis=0)) * np.sqrt(len(x))


def _products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def _orthonormal(design: np.ndarray) -> np.ndarray:
    """The second pass mends the rounding of the first; both are quicker than one SVD."""
    for _ in range(2):
        weights, axes = np.linalg.eigh(design.T @ design)
        kept = weights > weights[-1] * 1e-13
        design = design @ (axes[:, kept] / np.sqrt(weights[kept]))
    return design
