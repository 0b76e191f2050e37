"""What a search returns."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from hepabm.economics.estimates import margin
from hepabm.experiments.search.predictions import Prediction
from hepabm.experiments.search.space import Space, plain_name
from hepabm.experiments.search.trials import with_finalists
from hepabm.results.findings import Findings
from hepabm.scenario.scenario import Scenario

FINALISTS_FILE = "finalists.toml"
NEAR_BOUND = 0.005  # of the range


@dataclass(frozen=True, eq=False, repr=False)
class Search(Findings):
    """The findings of `hepabm.search`. Only `tried` is of the people whom the search saw.

    Attributes:
        searched: The scenario that was searched.
        front: The finalists, best first: `strategy`, each parameter, `feasible`, and for each
            figure X, the columns X, X_se, and the paired X_change and X_change_se from the first
            strategy.
        tried: Every point: its parameters, X and X_se for each figure, `feasible`, and why it was
            `refused`, if it was. The best of these figures are flattered by luck.
        base: The first strategy's `mean` and `se` for each `figure`, and the least `noise` that
            the surrogate allowed it.
        limits: The `margin` by which each finalist keeps each `limit`, which is below 0 if it does
            not, with its `se`, and whether it `holds`.
        leads: How far the first finalist is ahead of each other `strategy` in the first objective,
            as `lead` and `se`. These include the first strategy, and the searched one as it stood,
            if that keeps the limits.
        parameters: Each one's `low`, `high` and `start`, whether it is `whole`, whether it was
            searched on a `log` scale, and the smallest `step` between its values.
        confirmations: The replications of each finalist; None where nothing is simulated.
        strategy: The strategy whose parameters were searched.
        minimise: The figures to make small.
        maximise: The figures to make large.
        subject_to: The limits that a point had to keep.
    """

    searched: Scenario
    seed: int
    replications: int | None  # at each point; None where nothing is simulated
    confirmations: int | None  # the replications of each finalist
    strategy: str
    minimise: tuple[str, ...]
    maximise: tuple[str, ...]
    subject_to: tuple[str, ...]
    parameters: pd.DataFrame
    tried: pd.DataFrame
    front: pd.DataFrame
    base: pd.DataFrame
    limits: pd.DataFrame
    leads: pd.DataFrame

    @property
    def objectives(self) -> tuple[str, ...]:
        """The figures to minimise, then those to maximise."""
        return (*self.minimise, *self.maximise)

    @property
    def figures(self) -> tuple[str, ...]:
        """The names of all the figures that were measured."""
        return tuple(self.base.figure)

    @property
    def best(self) -> dict[str, float] | None:
        """The parameters of the best feasible finalist, by the first objective, if there is one."""
        return self._finalists[self.front.strategy[0]] if self.front.feasible[0] else None

    @cached_property
    def scenario(self) -> Scenario:
        """The first strategy and the finalists, ready for `run`, `psa` or `fairness`."""
        return with_finalists(self.searched, self.strategy, self._finalists)

    @property
    def _finalists(self) -> dict[str, Any]:
        return self.front.set_index("strategy")[[*self.parameters.parameter]].to_dict("index")

    @cached_property
    def predictions(self) -> dict[str, Prediction]:
        """A surrogate of each figure that enough points have a value for."""
        space = Space(self.parameters)
        cube, best = (
            space.to_cube(t[space.names].to_numpy(float)) for t in (self.tried, self.front)
        )
        with threadpool_limits(1):
            each = {
                name: Prediction.of(
                    cube, self.tried[name].to_numpy(), noise, best[0], self.front[name][0]
                )
                for name, noise in zip(self.figures, self.base.noise, strict=True)
            }
        return {name: prediction for name, prediction in each.items() if prediction is not None}

    @property
    def gain_confirmed(self) -> bool:
        """Whether the best rule beats the first strategy in the first objective, beyond noise."""
        return self.best is not None and self.beats(self.searched.strategies[0])

    def beats(self, strategy: str) -> bool:
        """Whether the first finalist is clearly ahead of a strategy, in the first objective.

        The 5% chance of a false lead is divided among the finalists, since it is the best of them.

        Args:
            strategy: One of those in `leads`.

        Returns:
            True if its lead is beyond noise.
        """
        from scipy.special import stdtrit

        lead, se = self.leads.set_index("strategy").loc[strategy]
        needed = 1e-12 * abs(self.front[self.objectives[0]][0])  # less is only rounding
        if self.confirmations:
            needed += se * stdtrit(self.confirmations - 1, 1 - 0.025 / len(self.front))
        return bool(lead > needed)

    def extra_warnings(self) -> list[str]:
        if self.best is None:
            return [self._nothing_feasible(), *self._refused()]
        return [
            *self._no_gain(),
            *self._ties(),
            *self._close_limits(),
            *self._bounds(),
            *self._refused(),
        ]

    def _limits_of_first(self) -> pd.DataFrame:
        return self.limits[self.limits.strategy == self.front.strategy[0]]

    def _nothing_feasible(self) -> str:
        missed = self._limits_of_first().query("not holds")
        nearest = self._finalists[self.front.strategy[0]]
        by = [
            f"{row.limit}, missed by {-row.margin:.4g}" + f" ± {row.se:.2g}" * (row.se > 0)
            for row in missed.itertuples()
        ]
        unsure = (-missed.margin < margin(missed.se, self.confirmations)).all()
        return (
            f"No feasible point was found. The nearest is {_written(nearest)}, where the "
            f"{'limits that bind are' if len(by) > 1 else 'limit that binds is'} {'; '.join(by)}. "
            + (
                "That is within error: run more replications, or loosen it."
                if unsure
                else "Loosen it, or widen the ranges."
            )
        )

    def _no_gain(self) -> Iterator[str]:
        first, named = self.searched.strategies[0], self.searched.labels.strategies
        figures = self.tried[self.objectives[0]]
        if figures.nunique() == 1 < figures.count():
            yield f"The parameters have no effect on {self._aim}, which is the same at every point."
        if not self.gain_confirmed:
            yield f"No gain in {self._aim} is confirmed over {named[first]}."
        elif self.strategy in self.leads.strategy.tolist() and not self.beats(self.strategy):
            yield f"No gain in {self._aim} is confirmed over {named[self.strategy]} as it stood."

    @property
    def _aim(self) -> str:
        return self.searched.labels.measures[self.objectives[0]]

    def _ties(self) -> Iterator[str]:
        rivals = self.leads[self.leads.strategy.isin(self.front.strategy[self.front.feasible])]
        if tied := [*rivals.strategy[rivals.lead <= margin(rivals.se, self.confirmations)]]:
            places = [name.rpartition("_")[2] for name in [self.front.strategy[0], *tied]]
            yield (
                f"Finalists {', '.join(places[:-1])} and {places[-1]} cannot be told apart in "
                f"{self._aim}{': their order may be luck' * bool(rivals.se.any())}."
            )

    def _close_limits(self) -> Iterator[str]:
        for row in self._limits_of_first().itertuples():
            if row.margin < margin(row.se, self.confirmations):
                yield (
                    f"The limit {row.limit} holds only within error: the best rule keeps it by "
                    f"{row.margin:.2g} ± {row.se:.2g}."
                )

    def _bounds(self) -> Iterator[str]:
        space = Space(self.parameters)
        places = space.to_cube(self.front[space.names].to_numpy(float)[0])
        for row, place in zip(self.parameters.itertuples(), places, strict=True):
            if min(place, 1 - place) <= NEAR_BOUND:
                side, bound = ("lower", row.low) if place < 0.5 else ("upper", row.high)
                label = self.searched.parameters[plain_name(row.parameter)].label
                name = f"{label} ({row.parameter})" if label else row.parameter
                yield (
                    f"The best rule has {name} at its {side} bound, {bound:g}: a better one may "
                    "lie beyond it."
                )

    def _refused(self) -> Iterator[str]:
        if len(reasons := self.tried.refused.dropna()):
            yield (
                f"{len(reasons):,} of the {len(self.tried):,} points were refused, and left out. "
                f"The first: {reasons.iloc[0]}"
            )

    def frames(self) -> dict[str, pd.DataFrame]:
        return self._named("front", "tried", "base", "limits", "leads", "parameters")

    def texts(self) -> dict[str, str]:
        return {FINALISTS_FILE: self.scenario.to_toml()}

    def facts(self) -> dict[str, Any]:
        goals = self._named("strategy", "minimise", "maximise", "subject_to")
        return super().facts() | goals | self._named("confirmations", "best", "gain_confirmed")


def _written(values: dict[str, float]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in values.items())
