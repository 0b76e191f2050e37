"""Predict one figure at untried points: a Gaussian process with a Matérn 5/2 kernel.

Its length scales and noise are fitted by marginal likelihood on a sample of the points. It then
takes in every point through a fixed number of inducing points (Snelson and Ghahramani's FITC), so
that its time grows only in proportion to them. With few points, it is the exact process.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky, lapack, solve_triangular
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

MAX_INDUCING = 200
MAX_FITTED = 150
LONG_TAIL = 2  # times as far from the median as the other end
NOISY = 0.1  # of a figure's spread over the points
JITTER = 1e-10
LOG_LENGTHS = np.log([0.03, 30.0])  # the unit cube has sides of 1
# Near points share their luck, as they have the same people. That must not pass for a real ripple.
LOG_LENGTHS_WITH_NOISE = np.log([0.3, 30.0])
LOG_NOISE = np.log([1e-9, 100.0])  # its variance, over that of the signal


class Transform(NamedTuple):
    """asinh((y - origin) / width), which is like a logarithm far from the origin; or else none."""

    origin: float = 0.0
    width: float = 0.0

    @classmethod
    def options(cls, y: np.ndarray) -> list["Transform"]:
        """A long tail of bad points would hide the shape of the good ones, so try shortening it."""
        middle = float(np.median(y))
        near, far = sorted([y.min(), y.max()], key=lambda end: abs(end - middle))
        if not 0 < LONG_TAIL * abs(near - middle) < abs(far - middle):
            return [cls()]
        widths = np.quantile(np.abs(y - near), [0.5, 0.1])
        return [cls(), *(cls(near - np.sign(far - near) * w, w) for w in widths if w > 0)]

    def __call__(self, y: np.ndarray) -> np.ndarray:
        return np.arcsinh((y - self.origin) / self.width) if self.width else y

    def slope(self, y: np.ndarray) -> np.ndarray:
        return 1 / np.hypot(y - self.origin, self.width) if self.width else np.ones_like(y)

    def undo(self, z: np.ndarray) -> np.ndarray:
        return self.origin + self.width * np.sinh(z.clip(-100, 100)) if self.width else z


@dataclass(frozen=True)
class Kernel:
    lengths: np.ndarray
    noise: float  # its variance, over the signal's
    signal: float  # the standard deviation of the transformed figure
    transform: Transform

    def __call__(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The correlation between each point of `a` and each of `b`."""
        r = cdist(a * (5**0.5 / self.lengths), b * (5**0.5 / self.lengths))
        return (1 + r * (1 + r / 3)) * np.exp(-r)

    @classmethod
    def fitted(cls, x: np.ndarray, y: np.ndarray, least_noise: float = 0.0) -> "Kernel":
        """`least_noise` is a standard deviation that `y` is known to have, in its own unit."""
        sample = _spread_over(len(x), MAX_FITTED)
        x, y = x[sample], y[sample]
        if not np.ptp(y) > 1e-12 * np.abs(y).max():
            return cls(np.ones(x.shape[1]), 1.0, 0.0, Transform())
        fits = (_fit(x, y, least_noise, transform) for transform in Transform.options(y))
        return min(fits, key=lambda fit: fit[0])[1]


def _fit(
    x: np.ndarray, y: np.ndarray, least_noise: float, transform: Transform
) -> tuple[float, Kernel]:
    """The likeliest kernel, and its misfit in the unit of `y`, by which transforms are compared."""
    z, usual = transform(y), np.log(0.5 * x.shape[1] ** 0.5)
    slopes = transform.slope(y) / z.std()
    least_variance = least_noise**2 / np.mean(slopes**-2)
    squares = (5 * (x.T[:, :, None] - x.T[:, None, :]) ** 2).reshape(x.shape[1], -1)
    best = minimize(
        _misfit,
        np.array([*[usual] * x.shape[1], np.log(1e-2), 0.0]),
        (squares, (z - z.mean()) / z.std(), least_variance, usual),
        "L-BFGS-B",
        jac=True,
        bounds=[
            *[LOG_LENGTHS_WITH_NOISE if least_variance > NOISY**2 else LOG_LENGTHS] * x.shape[1],
            LOG_NOISE,
            (-7, 14),
        ],
        options={"maxfun": 40, "ftol": 1e-4},
    )
    # Rounded, so that another processor's last digits seldom lead to other points.
    *lengths, noise, variance = np.exp(best.x.round(1))
    noise += least_variance / variance
    kernel = Kernel(np.array(lengths), noise, z.std() * variance**0.5, transform)
    return best.fun - np.log(slopes).sum(), kernel


def _misfit(
    logs: np.ndarray, squares: np.ndarray, y: np.ndarray, least_variance: float, usual: float
) -> tuple[float, np.ndarray]:
    """Minus the log posterior of the length scales, the noise and the variance; and its slopes."""
    n, weights, (noise, variance) = len(y), np.exp(-2 * logs[:-2]), np.exp(logs[-2:])
    r = np.sqrt(weights @ squares).reshape(n, n)
    decay = np.exp(-r)
    correlation = (1 + r * (1 + r / 3)) * decay + noise * np.eye(n)
    factor = cholesky(variance * correlation + least_variance * np.eye(n), lower=True)
    inverse = lapack.dpotri(factor, lower=True)[0]
    inverse += np.tril(inverse, -1).T
    alpha = inverse @ y
    pull = 0.5 * variance * (inverse - np.outer(alpha, alpha))
    by_length = weights * (squares @ (pull * (1 + r) * decay / 3).ravel())
    # A log-normal prior on each length scale keeps a few noisy points from being fitted exactly.
    off = logs[:-2] - usual
    misfit = 0.5 * y @ alpha + np.log(factor.diagonal()).sum() + 0.5 * off @ off
    return misfit, np.array([*(by_length + off), noise * pull.trace(), (pull * correlation).sum()])


def _spread_over(count: int, most: int) -> np.ndarray:
    """Evenly spaced positions: early points span the cube, and late ones the front."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


class Surrogate:
    """The prediction is `centre + kernel(x, inducing) @ weights`, with the transform undone."""

    def __init__(self, x: np.ndarray, y: np.ndarray, kernel: Kernel) -> None:
        y = kernel.transform(y)
        self.kernel, self.centre = kernel, float(y.mean())
        self.inducing = x[_spread_over(len(x), MAX_INDUCING)]
        identity = np.eye(len(self.inducing))
        self._prior = cholesky(kernel(self.inducing, self.inducing) + JITTER * identity, lower=True)
        basis = solve_triangular(self._prior, kernel(self.inducing, x), lower=True)
        scaled = basis / (kernel.noise + (1 - (basis**2).sum(axis=0)).clip(0))
        self._posterior = cholesky(identity + scaled @ basis.T, lower=True)
        fitted = cho_solve((self._posterior, True), scaled @ (y - self.centre))
        self.weights = solve_triangular(self._prior.T, fitted)

    def mean(self, x: np.ndarray) -> np.ndarray:
        return self.kernel.transform.undo(
            self.centre + self.kernel(x, self.inducing) @ self.weights
        )

    def mean_and_sd(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The prediction, and its own uncertainty, without the noise of a further run."""
        near = self.kernel(x, self.inducing)
        basis = solve_triangular(self._prior, near.T, lower=True, check_finite=False)
        left = solve_triangular(self._posterior, basis, lower=True, check_finite=False)
        variance = 1 - (basis**2).sum(axis=0) + (left**2).sum(axis=0)
        transform = self.kernel.transform
        mean = transform.undo(self.centre + near @ self.weights)
        return mean, self.kernel.signal * np.sqrt(variance.clip(0)) / transform.slope(mean)


def held_out_error(x: np.ndarray, y: np.ndarray, least_noise: float, folds: int = 5) -> float:
    """The root mean square error at points that neither the kernel nor the surrogate has seen."""
    errors = []
    # With many points, one fold holds enough of them.
    for fold in range(min(folds, len(x)) if len(x) < MAX_FITTED else 1):
        held = np.arange(len(x)) % folds == fold
        surrogate = Surrogate(x[~held], y[~held], Kernel.fitted(x[~held], y[~held], least_noise))
        errors += [*(surrogate.mean(x[held]) - y[held])]
    return float(np.sqrt(np.mean(np.square(errors))))
