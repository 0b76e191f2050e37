"""Fit each family from the maxima of those that it contains, so that it is never the worse."""

from collections.abc import Callable, Iterator

import numpy as np

from hepabm.survival.kaplan_meier import FollowUp
from hepabm.survival.likelihood import Maximum, maximise
from hepabm.survival.models import MODELS, Model, SplineModel

# For each family: those that it contains, and their estimates and coefficients `b` in its terms.
SPECIAL_CASES: dict[str, dict[str, Callable[..., list[float]]]] = {
    "weibull": {"exponential": lambda rate, b: [0, -rate, *-b]},
    "weibull_ph": {"exponential": lambda rate, b: [0, rate, *b]},
    "gompertz": {"exponential": lambda rate, b: [0, rate, *b]},
    "gamma": {"exponential": lambda rate, b: [0, rate, *b]},
    "gengamma": {
        "weibull": lambda shape, scale, b: [scale, -shape, 1, *b],
        "lognormal": lambda mean, sd, b: [mean, sd, 0, *b],
        "gamma": lambda shape, rate, b: [shape - rate, -shape / 2, np.exp(-shape / 2), *-b],
    },
}
# A spline with no inner knot is one of these, in which z = (log t - location) / spread.
STRAIGHT_SPLINES = {"hazard": "weibull", "odds": "loglogistic", "normal": "lognormal"}


class Fitter:
    """Fits families to one set of patients, each family once."""

    def __init__(self, patients: FollowUp) -> None:
        self._patients = patients
        self._maxima: dict[tuple[str, int], Maximum | ValueError] = {}

    def fit(self, name: str, inner: int = 0) -> Maximum | ValueError:
        """The maximum of a family, with so many `inner` knots; or else why it has none."""
        if (name, inner) not in self._maxima:
            try:
                self._maxima[name, inner] = self._maximise(name, inner)
            except ValueError as fault:
                self._maxima[name, inner] = fault
        return self._maxima[name, inner]

    def _maximise(self, name: str, inner: int) -> Maximum:
        times, scale = self._patients.time[self._patients.event], name.removeprefix("spline_")
        model = MODELS.get(name) or SplineModel.through(times, inner, scale)  # type: ignore[arg-type]
        if len(np.unique(times)) < len(model.names):
            raise ValueError(f"it needs events at {len(model.names)} different times or more")
        return maximise(model, self._patients, [*map(np.array, self._starts(name, model))])

    def _starts(self, name: str, model: Model) -> Iterator[list[float]]:
        for case, translate in SPECIAL_CASES.get(name, {}).items():
            if isinstance(simpler := self.fit(case), Maximum):
                count = len(simpler.model.names)
                yield translate(*simpler.estimates[:count], simpler.estimates[count:])
        if not isinstance(model, SplineModel):
            return
        inner = len(model.knots) - 2
        if isinstance(line := self.fit(STRAIGHT_SPLINES[model.scale]), Maximum):
            first, second, *effects = line.estimates
            location, log_slope = (first, -second) if model.scale == "normal" else (second, first)
            yield list(
                np.exp(log_slope) * np.array([-location, 1, *[0] * inner, *-np.array(effects)])
            )
        # Knots at even quantiles include those of a spline with half as many spans, say.
        for fewer in (n for n in range(1, inner) if (inner + 1) % (n + 1) == 0):
            if isinstance(simpler := self.fit(name, fewer), Maximum):
                gamma, stride = np.zeros(inner + 2), (inner + 1) // (fewer + 1)
                gamma[[0, 1, *range(1 + stride, inner + 2, stride)]] = simpler.estimates[
                    : fewer + 2
                ]
                yield [*gamma, *simpler.estimates[fewer + 2 :]]
