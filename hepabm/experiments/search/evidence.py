"""What a search knows so far: the points that it has tried, and what they say of the others."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from hepabm.experiments.search.goals import BASE, Goals
from hepabm.experiments.search.space import Space, plain_name
from hepabm.experiments.search.surrogate import Kernel, Surrogate
from hepabm.experiments.search.trials import Trial
from hepabm.results.measures import mean_and_se_where_known
from hepabm.scenario.scenario import Scenario
from hepabm.scenario.sections.parameters import work_out

REFIT_GROWTH = 1.2  # kernels are fitted again once the points have grown by this factor
STEP = 1e-4  # for the slopes of the delta method


class Judge:
    """Works out objectives and limits. Arrays of figures have the figure as their last axis."""

    def __init__(
        self, goals: Goals, space: Space, figures: Sequence[str], scenario: Scenario, strategy: str
    ) -> None:
        self.goals, self.space, self.figures = goals, space, list(figures)
        self.read = [i for i, name in enumerate(figures) if name in goals.names]
        self._reads_parameters = not {*goals.names} <= {*figures}
        inputs, first = scenario.inputs, scenario.values_under(scenario.strategies[0])
        self._formulas = {n: inputs.get(f"{strategy}.{n}", inputs[n]).value for n in first}
        self._of_base = {BASE + name: value for name, value in first.items()}

    def losses(self, figures: np.ndarray) -> np.ndarray:
        """The objectives, signed so that less is better."""
        objectives = self.goals.objectives
        return figures[..., [*map(self.figures.index, objectives)]] * [*objectives.values()]

    def margins(self, values: np.ndarray, figures: np.ndarray, base: np.ndarray) -> np.ndarray:
        """By how much each limit holds, along the last axis."""
        known: dict[str, Any] = {}
        if self._reads_parameters:
            varied = {plain_name(n): values[..., i] for i, n in enumerate(self.space.names)}
            try:
                known = work_out(self._formulas, varied) | self._of_base
            except ValueError:  # the scenario will refuse the points at which one is not finite
                known = dict.fromkeys(self._formulas, np.nan) | varied | self._of_base
        for i in self.read:
            known |= {self.figures[i]: figures[..., i], BASE + self.figures[i]: base[..., i]}
        margins = np.empty((*figures.shape[:-1], len(self.goals.limits)))
        for i, limit in enumerate(self.goals.limits):
            margins[..., i] = limit.margin(known)
        return margins

    def holding(self, margins: np.ndarray) -> np.ndarray:
        holds = np.empty(margins.shape, bool)
        for i, limit in enumerate(self.goals.limits):
            holds[..., i] = limit.holds(margins[..., i])
        return holds

    def margins_and_se(
        self, values: np.ndarray, samples: np.ndarray, base: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The margins of one point's means, with errors by the delta method, paired with `base`."""
        means = [mean_and_se_where_known(x)[0] for x in (samples, base)]
        nudged = (
            m + STEP * np.nan_to_num(x - m) for m, x in zip(means, (samples, base), strict=True)
        )
        margins = self.margins(values, *means)
        return margins, mean_and_se_where_known((self.margins(values, *nudged) - margins) / STEP)[1]


class Evidence:
    """Every point tried, all on the people of `base`, which has the first strategy's samples."""

    def __init__(self, judge: Judge, base: np.ndarray, stochastic: bool) -> None:
        self.judge, self.space, self.stochastic = judge, judge.space, stochastic
        self.base, self._replications = mean_and_se_where_known(base)[0], len(base)
        self.values = np.empty((0, len(self.space)))
        self.means = self.errors = np.empty((0, len(judge.figures)))
        self.refusals: list[str] = []
        self.margin_errors = np.zeros(len(judge.goals.limits))  # known once `correct` is called
        self._luck = np.zeros((2, *base.shape))  # sums over the points, and sums of squares
        self._surrogates: dict[int, Surrogate] = {}
        self._fitted_at = 0
        self._corrections: tuple[np.ndarray, np.ndarray] | None = None  # where, and how large

    def __len__(self) -> int:
        return len(self.values)

    @property
    def usable(self) -> np.ndarray:
        return np.array([not refusal for refusal in self.refusals])

    def add(self, values: np.ndarray, trials: Sequence[Trial]) -> None:
        samples = np.stack([trial.samples for trial in trials], axis=1)
        means, errors = mean_and_se_where_known(samples)
        for trial, mean in zip(trials, means, strict=True):
            self.refusals.append(trial.refusal or self.lacking(mean))
        luck = np.nan_to_num(samples - means)
        self._luck += [luck.sum(axis=1), (luck**2).sum(axis=1)]
        self.values = np.vstack([self.values, values])
        self.means, self.errors = np.vstack([self.means, means]), np.vstack([self.errors, errors])
        if self.usable.any():
            self._fit()

    def lacking(self, means: np.ndarray) -> str:
        """Say which figure that the goals read has no value, if any."""
        names = [self.judge.figures[i] for i in self.judge.read if np.isnan(means[i])]
        return f"{names[0]} has no value, as no row fits or it divides by 0" if names else ""

    def _fit(self) -> None:
        usable = self.usable
        x, means = self.space.to_cube(self.values[usable]), self.means[usable]
        afresh = len(x) >= REFIT_GROWTH * self._fitted_at
        self._fitted_at = len(x) if afresh else self._fitted_at
        noise = self.noise()
        for i in self.judge.read:
            y = means[:, i]
            stale = afresh or not self._surrogates[i].kernel.signal
            kernel = Kernel.fitted(x, y, noise[i]) if stale else self._surrogates[i].kernel
            self._surrogates[i] = Surrogate(x, y, kernel)

    def noise(self) -> np.ndarray:
        """A floor under each figure's noise, from how the replications disagree about the points.

        Luck that all points share is no noise. Some of the rest is shared by neighbours, so only
        half of its standard error is taken as certain, and the likelihood may add to that.
        """
        sums, squares = self._luck
        count, points = self._replications, self.usable.sum()
        variance = (squares / points - (sums / points) ** 2).sum(axis=0) / max(count - 1, 1)
        return 0.5 * np.sqrt(variance.clip(0) / count)

    def correct(self, values: np.ndarray, trials: Sequence[Trial], base: np.ndarray) -> None:
        """Take out the luck of the search's own people, which a run on others has shown."""
        share = len(base) / (len(base) + self._replications)
        means = np.array([mean_and_se_where_known(trial.samples)[0] for trial in trials])
        shifts = share * np.nan_to_num(means - self.predict(values)[0])
        self._corrections = self.space.to_cube(values), shifts
        self.base = self.base + share * np.nan_to_num(mean_and_se_where_known(base)[0] - self.base)
        pairs = zip(values, trials, strict=True)
        errors = [
            self.judge.margins_and_se(point, trial.samples, base)[1] for point, trial in pairs
        ]
        # These margins are in error, and so will those of the confirmation be.
        self.margin_errors = 2**0.5 * np.median(np.nan_to_num(errors), axis=0)

    def predict(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The figures that the goals read, and their uncertainty, by point and figure."""
        x = self.space.to_cube(values)
        means, spreads = np.zeros((2, len(x), len(self.judge.figures)))
        for i, surrogate in self._surrogates.items():
            means[:, i], spreads[:, i] = surrogate.mean_and_sd(x)
        if self._corrections:
            places, shifts = self._corrections
            weights = 1 / (cdist(x, places, "sqeuclidean") + 0.1)
            means += weights @ shifts / weights.sum(axis=1, keepdims=True)
        return means, spreads

    def estimates(self) -> tuple[np.ndarray, np.ndarray]:
        """The usable points, and their figures: smoothed, if they were simulated."""
        values = self.values[self.usable]
        return values, self.predict(values)[0] if self.stochastic else self.means[self.usable]

    def likely_refused(self, values: np.ndarray) -> np.ndarray:
        """Whether the nearest point that was tried has no figures."""
        if (usable := self.usable).all():
            return np.zeros(len(values), bool)
        return ~usable[KDTree(self.space.to_cube(self.values)).query(self.space.to_cube(values))[1]]
