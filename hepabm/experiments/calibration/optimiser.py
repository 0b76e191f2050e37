"""Minimise a sum of squares within bounds, by one of SciPy's methods."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import lru_cache

import numpy as np

from hepabm.files.errors import InputError, Outage

WIDE = 100  # bounds this many times apart are searched by their logarithms
PERFECT = 1e-14
WORTH_RESTARTING = 0.01  # the share by which the last attempt lowered the loss


class Exhausted(Exception):
    """The search has used up its evaluations."""


class Optimiser:
    """Works in the unit cube, so that parameters of any size move alike. Remembers the best."""

    def __init__(
        self,
        residuals: Callable[[dict[str, float]], np.ndarray],
        bounds: Mapping[str, tuple[float, float]],
        start: Mapping[str, float],
        stochastic: bool,
        seed: int,
    ) -> None:
        self._residuals, self._names, self._seed = residuals, list(bounds), seed
        self._bounds = low, high = np.transpose(list(bounds.values()))
        self._logged = (low > 0) & (high >= WIDE * low)
        self._low, self._span = self._scaled(low), self._scaled(high) - self._scaled(low)
        # Even on fixed random numbers, a simulation moves in small jumps, a person at a time.
        self._step, self.tolerance = (0.1, 1e-3) if stochastic else (1e-5, 1e-7)
        first = np.clip([start[name] for name in bounds], low, high)
        self.best = (self._scaled(first) - self._low) / self._span
        self._shape = len(misses := residuals(self.values(self.best)))
        self.loss = float(misses @ misses)
        self.losses = [self.loss]
        self._limit = np.inf
        # Slopes and their noise are judged at the same points, as each takes a whole simulation.
        self._known = lru_cache(maxsize=8 * len(bounds))(self._misses)

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        return np.log(values, where=self._logged, out=values.astype(float))

    def values(self, x: np.ndarray) -> dict[str, float]:
        scaled = self._low + self._span * x
        values = np.exp(scaled, where=self._logged, out=scaled).clip(*self._bounds)
        return dict(zip(self._names, values.tolist(), strict=True))

    def stretch(self) -> np.ndarray:
        """How fast each parameter moves with its side of the cube, at the best point."""
        return self._span * np.where(self._logged, list(self.values(self.best).values()), 1)

    def misses(self, x: np.ndarray) -> np.ndarray:
        return self._known(tuple(x.tolist())).copy()

    def _misses(self, x: tuple[float, ...]) -> np.ndarray:
        try:
            return self._residuals(self.values(np.array(x)))
        except Outage:
            raise
        except InputError:  # values that the scenario refuses together, such as shares over 1
            return np.full(self._shape, np.inf)

    def tried(self, x: np.ndarray) -> np.ndarray:
        if len(self.losses) >= self._limit:
            raise Exhausted
        misses = self.misses(x)
        self.losses.append(loss := float(misses @ misses))
        if loss < self.loss:
            self.best, self.loss = x.copy(), loss
        return misses

    def objective(self, x: np.ndarray) -> float:
        self.tried(x)
        return min(self.losses[-1], 1e100)

    def slopes(self, x: np.ndarray, misses: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The Jacobian, by central differences; one-sided at a bound or a refused value."""
        columns = []
        for i, move in enumerate(np.eye(len(x)) * self._step):
            ends = [(x + move).clip(0, 1), (x - move).clip(0, 1)]
            at_ends = [misses(end) for end in ends]
            for side in (0, 1):
                if not np.isfinite(at_ends[side]).all():
                    ends[side], at_ends[side] = x, misses(x)
            columns.append((at_ends[0] - at_ends[1]) / (ends[0][i] - ends[1][i] or 1))
        return np.transpose(columns)

    def roughness(self, misses: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The noise in the `slopes` at the best point, judged by second differences."""
        columns = []
        for i, centre in enumerate(self.best.clip(self._step, 1 - self._step)):
            line = np.tile(self.best, (3, 1))
            line[:, i] = centre - self._step, centre, centre + self._step
            along_line = np.array([misses(x) for x in line])
            bend = [1, -2, 1] @ np.where(np.isfinite(along_line).all(), along_line, 0)
            columns.append(np.abs(bend) / (np.sqrt(12) * self._step))
        return np.transpose(columns)

    def run(self, method: str, limit: int) -> bool:
        """Minimise the loss, and say whether it converged within `limit` evaluations."""
        self._limit = limit
        with suppress(Exhausted):
            METHODS[method](self)
            return True
        return False

    def _nelder_mead(self) -> None:
        from scipy.optimize import minimize

        # A simplex can collapse short of the minimum, so it starts afresh until that stops helping.
        while (before := self.loss) > PERFECT:
            steps = np.diag(np.where(self.best > 0.5, -0.1, 0.1))
            options = {
                "initial_simplex": [self.best, *(self.best + steps)],
                "adaptive": len(steps) > 2,
                "xatol": self.tolerance,
                "fatol": np.inf,
                "maxfev": np.inf,
                "maxiter": np.inf,
            }
            bounds = [(0, 1)] * len(steps)
            minimize(
                self.objective, self.best, method="Nelder-Mead", bounds=bounds, options=options
            )
            if self.loss > before * (1 - WORTH_RESTARTING):
                break

    def _least_squares(self) -> None:
        from scipy.optimize import least_squares

        # SciPy's first step is as long as its start is far from 0, so the cube is moved off it.
        least_squares(
            lambda y: self.tried(y - 1),
            self.best + 1,
            lambda y: self.slopes(y - 1, self.tried),
            bounds=(1, 2),
            xtol=self.tolerance / 10,
            gtol=1e-12,
            max_nfev=10**9,
        )

    def _differential_evolution(self) -> None:
        from scipy.optimize import differential_evolution

        bounds, rng = [(0, 1)] * len(self.best), np.random.default_rng(self._seed)
        try:
            differential_evolution(
                self.objective, bounds, popsize=8, atol=1e-4, maxiter=10**9, seed=rng, polish=False
            )
        except RuntimeError as wrapped:  # as SciPy passes on a ValueError in its first round
            raise wrapped.__cause__ or wrapped from None
        self._nelder_mead()


METHODS = {
    "nelder-mead": Optimiser._nelder_mead,
    "least-squares": Optimiser._least_squares,
    "differential-evolution": Optimiser._differential_evolution,
}
