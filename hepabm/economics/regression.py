"""Regress outcomes on parameters, with as much flexibility as the draws support."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import combinations

import numpy as np

DRAWS_PER_TERM = 10
MAX_TERMS = 125
SKEWED = 0.95  # a parameter's correlation with its normal scores, below which they are tried too
EVIDENCE = 10  # in twice the log-likelihood: what a fit must gain to replace the plain one
LEADING = 30  # parameters whose products with any other are tried at each step of the search
FOREMOST = 6  # and those whose pairs are multiplied by a third
TRIED = 8  # products that are fitted in full at each step


@dataclass(frozen=True)
class Fit:
    basis: np.ndarray  # orthonormal columns
    residuals: np.ndarray
    leverage: np.ndarray

    @classmethod
    def of(cls, outcomes: np.ndarray, basis: np.ndarray) -> "Fit":
        return cls(basis, outcomes - basis @ (basis.T @ outcomes), np.square(basis).sum(axis=1))

    def with_term(self, term: np.ndarray) -> "Fit":
        new = term - self.basis @ (self.basis.T @ term)
        if new @ new <= 1e-10 * (term @ term):
            return self
        new /= np.linalg.norm(new)
        residuals = self.residuals - np.outer(new, new @ self.residuals)
        return Fit(np.column_stack([self.basis, new]), residuals, self.leverage + new**2)

    def generalised_error(self) -> float:
        count, terms = self.basis.shape
        return np.square(self.residuals).sum() / (count - terms) ** 2

    def held_out_error(self) -> float:
        """From predicting each draw by the others, so a term that suits one outlier gains none."""
        return np.square(self.residuals / np.maximum(1 - self.leverage, 1e-9)[:, None]).sum()

    def beats(self, other: "Fit", evidence: float) -> bool:
        return self.held_out_error() < other.held_out_error() * np.exp(-evidence / len(self.basis))


class Regression:
    """Natural cubic splines, whose flexibility is chosen by generalised cross-validation.

    Two rivals replace that fit if they predict clearly better: splines of the normal scores of
    skewed parameters, and a stepwise search for the few interactions that matter among many.
    """

    def __init__(self, parameters: np.ndarray) -> None:
        count = len(parameters)
        columns = [(x - x.mean()) / x.std() for x in parameters.T if np.ptp(x) > 0]
        scores = [_unskewed(x) for x in columns]
        skewed = [score for score, x in zip(scores, columns, strict=True) if score is not x]
        self.room = _room(count)
        self._plain = _bases(columns, count)
        self._unskewed = _bases(scores, count) if skewed else []
        self._lines = np.array([*columns, *skewed]).T
        bends = [_bends(x) for x in scores] if len(columns) > 2 else []
        self._factors = np.column_stack([self._lines, *bends]) if bends else None

    def fitted(self, outcomes: np.ndarray) -> np.ndarray:
        """What the parameters predict, for a row of outcomes in each draw."""
        exact = 1e-20 * np.square(outcomes).sum()
        plain = min((Fit.of(outcomes, basis) for basis in self._plain), key=Fit.generalised_error)
        rivals = [Fit.of(outcomes, basis) for basis in self._unskewed]
        if self._factors is not None and plain.held_out_error() > exact:
            starts = plain, Fit.of(outcomes, self._plain[0])
            rivals += [self._searched(start, self._factors, exact) for start in starts]
        rival = min(rivals, key=Fit.held_out_error, default=plain)
        return outcomes - (rival if rival.beats(plain, EVIDENCE) else plain).residuals

    def _searched(self, fit: Fit, factors: np.ndarray, exact: float) -> Fit:
        """Add one product of factors at a time, while it gains more than luck could."""
        products: list[np.ndarray] = []
        while len(products) < self.room and fit.held_out_error() > exact:
            stems = np.column_stack(
                [np.ones(len(factors)), *self._stems(fit), *products[-LEADING:]]
            )
            gains = sum(np.square((stems.T * left) @ factors) for left in fit.residuals.T)
            gains = gains / np.maximum(np.square(stems.T) @ np.square(factors), 1e-300)
            likely = np.unravel_index(np.argsort(-gains, axis=None)[:TRIED], gains.shape)
            terms = [stems[:, i] * factors[:, j] for i, j in zip(*likely, strict=True)]
            fits = ((fit.with_term(term), term) for term in terms)
            better, term = min(fits, key=lambda tried: tried[0].held_out_error())
            if not better.beats(fit, 2 * np.log(gains.size) + EVIDENCE):
                break
            fit = better
            products.append(term)
        return fit

    def _stems(self, fit: Fit) -> list[np.ndarray]:
        """The parameters likeliest to interact: those on which the residuals' size depends."""
        size = np.linalg.norm(fit.residuals, axis=1)
        size -= size.mean()
        sway = np.hypot(size @ self._lines, 2 * size @ np.abs(self._lines))
        leading = [*self._lines.T[np.argsort(-sway)[:LEADING]]]
        return [*leading, *(a * b for a, b in combinations(leading[:FOREMOST], 2))]


def has_every_interaction(parameters: int, draws: int) -> bool:
    """Whether there are draws enough to fit the product of every set of the parameters."""
    return parameters < 2 or 2**parameters <= _room(draws)


def _room(draws: int) -> int:
    return min(draws // DRAWS_PER_TERM, MAX_TERMS)


def _unskewed(x: np.ndarray) -> np.ndarray:
    """A skewed parameter's normal scores, or else the parameter."""
    from scipy.special import ndtri

    _, place, counts = np.unique(x, return_inverse=True, return_counts=True)
    scores = ndtri((counts.cumsum() - counts / 2) / len(x))[place]
    scores = (scores - scores.mean()) / scores.std()
    return scores if scores @ x < SKEWED * len(x) else x


def _bends(x: np.ndarray) -> np.ndarray:
    """What a spline adds to a line, gentlest first."""
    splines = [_spline(x, knots) for knots in (2, 3, 4, 6)]
    terms = [splines[0]]
    for spline in splines[1:]:
        known = np.hstack(terms)
        if np.square(new := spline - known @ (known.T @ spline) / len(x)).sum() > 1e-6 * len(x):
            terms.append(_orthonormal(new, 1e-6) * np.sqrt(len(x)))
    return np.hstack(terms)[:, 1:]


def _bases(columns: list[np.ndarray], count: int) -> list[np.ndarray]:
    return [_orthonormal(design) for design in _designs(columns, count)]


def _designs(columns: list[np.ndarray], count: int) -> Iterator[np.ndarray]:
    """Ever more flexible regressions, as far as the draws can support them."""
    constant = np.ones((count, 1))
    room = _room(count)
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


def _orthonormal(design: np.ndarray, least: float = 1e-13) -> np.ndarray:
    """The second pass mends the rounding of the first; both are quicker than one SVD."""
    for _ in range(2):
        weights, axes = np.linalg.eigh(design.T @ design)
        kept = weights > weights[-1] * least
        design = design @ (axes[:, kept] / np.sqrt(weights[kept]))
    return design
