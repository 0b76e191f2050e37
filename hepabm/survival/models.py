"""The models that can be fitted to patients' times, with flexsurv's parameters.

Each is estimated on a scale without bounds: `log_shape` for a shape, say. Covariates add to one of
those estimates, the `location`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from hepabm.scenario.sections import distributions as families
from hepabm.scenario.sections import flexible

LOG_ROOT_TAU = np.log(2 * np.pi) / 2


@dataclass(frozen=True)
class Model:
    """`estimates` are numbers, or arrays with an entry for each patient."""

    key: str  # the family, as a scenario names it
    kind: type[families.Family]
    names: tuple[str, ...]
    location: int
    ratio: str  # what the exponential of a covariate's coefficient is
    log_density: Callable[..., Any] | None  # of (t, *estimates); or else
    log_hazard: Callable[..., Any] | None
    starts: Callable[[float], Sequence[Sequence[float]]]  # given the log of the mean time

    def arguments(self, estimates: Sequence[Any]) -> dict[str, Any]:
        """The family's table. Estimates that are text give formulas."""
        table = {}
        for name, x in zip(self.names, estimates, strict=True):
            if name.startswith("log_"):
                x = f"exp({x})" if isinstance(x, str) else np.exp(x)
            table[name.removeprefix("log_")] = x
        return table

    def family(self, estimates: Sequence[Any]) -> families.Family:
        return self.kind.model_construct(**self.arguments(estimates))

    def cumulative_hazard(self, t: np.ndarray, estimates: Sequence[Any]) -> np.ndarray:
        return self.family(estimates).cumulative_hazard(t)

    def log_hazard_at(self, t: np.ndarray, estimates: Sequence[Any], reached: Any) -> np.ndarray:
        """`reached` is the cumulative hazard there."""
        if self.log_density:
            return self.log_density(t, *estimates) + reached
        assert self.log_hazard
        return self.log_hazard(t, *estimates)

    def axes(self, times: np.ndarray) -> np.ndarray:
        """Columns of steps in the estimates that each matter about as much as the others."""
        return np.diag([1 / times.mean() if name == "shape" else 1 for name in self.names])


@dataclass(frozen=True)
class SplineModel(Model):
    knots: tuple[float, ...]
    scale: flexible.Scale
    RATIOS: ClassVar = {"hazard": "hazard ratio", "odds": "odds ratio", "normal": ""}

    @classmethod
    def through(cls, times: np.ndarray, inner: int, scale: flexible.Scale) -> "SplineModel":
        """With knots at the extremes, and at even quantiles, of the log `times` of events."""
        knots = tuple(np.quantile(np.log(times), np.linspace(0, 1, inner + 2)).tolist())
        if (np.diff(knots) < 1e-6).any():
            raise ValueError("so many events share a time that two knots coincide; take fewer")
        names = tuple(f"gamma{i}" for i in range(inner + 2))

        def starts(mean: float) -> list[list[float]]:
            return [[-mean, 1, *[0] * inner]]

        ratio = cls.RATIOS[scale]
        return cls("spline", families.Spline, names, 0, ratio, None, None, starts, knots, scale)

    def arguments(self, estimates: Sequence[Any]) -> dict[str, Any]:
        return {"knots": list(self.knots), "gamma": list(estimates), "scale": self.scale}

    def cumulative_hazard(self, t: np.ndarray, estimates: Sequence[Any]) -> np.ndarray:
        return flexible.spline_hazard(flexible.spline(np.log(t), self.knots, estimates), self.scale)

    def log_hazard_at(self, t: np.ndarray, estimates: Sequence[Any], reached: Any) -> np.ndarray:
        value, slope = (flexible.spline(np.log(t), self.knots, estimates, d) for d in (False, True))
        if self.scale == "normal":
            return np.log(slope / t) - value**2 / 2 - LOG_ROOT_TAU + reached
        return np.log(slope / t) + value - (reached if self.scale == "odds" else 0)

    def axes(self, times: np.ndarray) -> np.ndarray:
        basis = np.column_stack(flexible.spline_basis(np.log(times), self.knots))
        return np.linalg.inv(np.linalg.qr(basis, mode="r")) * np.sqrt(len(times))


def _weibull(t: Any, log_shape: Any, log_scale: Any) -> Any:
    return _weibull_ph(t, log_shape, -np.exp(log_shape) * log_scale)


def _weibull_ph(t: Any, log_shape: Any, log_rate: Any) -> Any:
    return log_shape + log_rate + np.expm1(log_shape) * np.log(t)


def _loglogistic(t: Any, log_shape: Any, log_scale: Any) -> Any:
    return log_shape - np.log(t) - np.logaddexp(0, np.exp(log_shape) * (log_scale - np.log(t)))


def _lognormal(t: Any, meanlog: Any, log_sdlog: Any) -> Any:
    w = (np.log(t) - meanlog) / np.exp(log_sdlog)
    return -(w**2) / 2 - LOG_ROOT_TAU - log_sdlog - np.log(t)


def _gamma(t: Any, log_shape: Any, log_rate: Any) -> Any:
    return _gengamma(t, log_shape - log_rate, -log_shape / 2, np.exp(-log_shape / 2))


def _gengamma(t: Any, mu: Any, log_sigma: Any, q: float) -> Any:
    from scipy.special import gammaln

    w = (np.log(t) - mu) / np.exp(log_sigma)
    x, k = q * w, max(q * q, 1e-4) ** -1
    # Near the lognormal, large terms cancel; so these two are taken from their series.
    stirling = q * q / 12 if k >= 1e4 else gammaln(k) - (k - 0.5) * np.log(k) + k - LOG_ROOT_TAU
    bend = np.where(abs(x) < 1e-4, 0.5 + x / 6 + x * x / 24, (np.expm1(x) - x) / x**2)
    return -(w**2) * bend - stirling - LOG_ROOT_TAU - log_sigma - np.log(t)


PH, AFT = "hazard ratio", "time ratio"
# fmt: off
MODELS = {
    "exponential": Model("exponential", families.Exponential, ("log_rate",), 0, PH,
        None, lambda t, log_rate: log_rate + 0 * t, lambda m: [[-m]]),
    "weibull": Model("weibull", families.Weibull, ("log_shape", "log_scale"), 1, AFT,
        None, _weibull, lambda m: [[0, m]]),
    "weibull_ph": Model("weibull", families.Weibull, ("log_shape", "log_rate"), 1, PH,
        None, _weibull_ph, lambda m: [[0, -m]]),
    "gompertz": Model("gompertz", families.Gompertz, ("shape", "log_rate"), 1, PH,
        None, lambda t, shape, log_rate: log_rate + shape * t, lambda m: [[0, -m]]),
    "gamma": Model("gamma", families.Gamma, ("log_shape", "log_rate"), 1, "speed ratio",
        _gamma, None, lambda m: [[0, -m]]),
    "lognormal": Model("lognormal", families.LogNormal, ("meanlog", "log_sdlog"), 0, AFT,
        _lognormal, None, lambda m: [[m, 0]]),
    "loglogistic": Model("loglogistic", families.LogLogistic, ("log_shape", "log_scale"), 1, AFT,
        None, _loglogistic, lambda m: [[0, m]]),
    "gengamma": Model("gengamma", families.GeneralisedGamma, ("mu", "log_sigma", "q"), 0, AFT,
        _gengamma, None, lambda m: [[m, 0, 1], [m, 0, -0.5]]),
}
# fmt: on
