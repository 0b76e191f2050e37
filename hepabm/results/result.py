"""What a run of any kind of model returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from hepabm.economics.estimates import mean_and_se, ratio_and_se, running_mean_and_se
from hepabm.economics.icers import Standing, rank
from hepabm.economics.ties import net_benefit, shortfalls
from hepabm.files.errors import InputError, unknown
from hepabm.results.findings import Findings
from hepabm.results.spools import estimated, gathered
from hepabm.scenario.scenario import Scenario

EVERYONE = "all"
NET_BENEFIT = "net_benefit"
COMMON_TABLES = ("summary", "differences", "icers", "increments", "net_benefit")
INCREMENT_COLUMNS = (
    *("perspective", "measure", "strategy", "versus"),
    *("cost", "cost_se", "effect", "effect_se", "icer", "icer_se"),
)
MEASURES = ("qalys", "life_years")


@dataclass(frozen=True, eq=False, repr=False)
class Result(Findings):
    """Each group's totals in each replication, and the tables that follow from them.

    `hepabm.run` returns one. Every Result has the tables `summary`, `differences`, `icers`,
    `increments` and `net_benefit`.

    Attributes:
        scenario: The scenario that was run.
        seed: The seed that gave its people.
        groups: The groups' names, without "all", which is their sum.
        outcomes: The names of what is added up, such as "qalys_discounted".
        totals: An array by replication, strategy, group and outcome. A long one is a mapped file.
        stochastic: False if nothing was simulated, so that every standard error is 0.
        tables: The other tables, such as `measures`, `waits`, `livers` and `people`. Each can also
            be read as an attribute.

    Example:
        >>> import hepabm
        >>> hepabm.run("single-queue", replications=5).samples("transplants").shape
        (5, 1)
    """

    scenario: Scenario
    seed: int
    groups: tuple[str, ...]
    outcomes: tuple[str, ...]
    totals: np.ndarray
    stochastic: bool = True
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def replications(self) -> int:
        """How many were run."""
        return len(self.totals)

    @property
    def strategies(self) -> tuple[str, ...]:
        """The strategies' names. Differences are from the first."""
        return self.scenario.strategies

    @property
    def perspectives(self) -> tuple[str, ...]:
        """The groups' names, and "all"."""
        return (*self.groups, EVERYONE)

    @property
    def measures(self) -> Any:
        """The table of the scenario's `[measures]`. Where it has none, the `health_measures`."""
        return self.tables.get("measures", self.health_measures)

    @property
    def health_measures(self) -> tuple[str, ...]:
        """Those of "qalys" and "life_years" that the model counts."""
        return tuple(measure for measure in MEASURES if f"{measure}_discounted" in self.outcomes)

    def samples(self, outcome: str, group: str = EVERYONE) -> np.ndarray:
        """Return one outcome's totals in each replication.

        Args:
            outcome: One of `outcomes`, or "net_benefit".
            group: One of `groups`; by default, everyone.

        Returns:
            An array with a row for each replication, and a column for each strategy.
        """
        wtp = self.scenario.willingness_to_pay if outcome == NET_BENEFIT else None
        names = [outcome] if wtp is None else ["qalys_discounted", "cost_discounted"]
        for name in names:
            if name not in self.outcomes:
                raise InputError(unknown("outcome", name, self.outcomes))
        if group not in self.perspectives:
            raise InputError(unknown("group", group, self.perspectives))

        def pick(totals: np.ndarray, name: str) -> np.ndarray:
            by_group = totals[..., self.outcomes.index(name)]
            if group == EVERYONE:
                return by_group.sum(axis=2)
            return by_group[..., self.groups.index(group)]

        if wtp is None:
            return gathered(self.totals, lambda rows: pick(rows, outcome))
        health, cost = names
        return gathered(self.totals, lambda x: net_benefit(pick(x, cost), pick(x, health), wtp))

    def contrasts(self, outcome: str, group: str = EVERYONE) -> np.ndarray:
        """Return each later strategy's totals minus the first's, in each replication.

        Args:
            outcome: As for `samples`.
            group: As for `samples`.

        Returns:
            An array by replication and later strategy. With one strategy, it has its totals.
        """
        samples = self.samples(outcome, group)
        return samples[:, 1:] - samples[:, :1] if len(self.strategies) > 1 else samples

    def running_means(self, outcome: str, group: str = EVERYONE) -> pd.DataFrame:
        """Follow the mean of `contrasts` as replications are added.

        Args:
            outcome: As for `samples`.
            group: As for `samples`.

        Returns:
            A table of `mean` and `se` by `strategy`, at up to 200 numbers of `replications`.
        """
        samples = self.contrasts(outcome, group)
        counts = np.unique(np.geomspace(1, len(samples), 200).round().astype(int))
        means, errors = running_mean_and_se(samples, counts)
        labels = [counts, self.strategies[1:] or self.strategies]
        index = pd.MultiIndex.from_product(labels, names=["replications", "strategy"])
        return pd.DataFrame({"mean": means.ravel(), "se": errors.ravel()}, index).reset_index()

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Each total's mean over replications, and the mean's standard error."""
        return self._means(paired=False)

    @cached_property
    def differences(self) -> pd.DataFrame:
        """As `summary`, for each strategy minus the first, paired by replication."""
        return self._means(paired=True)

    @cached_property
    def icers(self) -> pd.DataFrame:
        """Discounted totals, cheapest first, with ICERs along each perspective's frontier."""
        rows = []
        for labels, cost, effect, standings in self._frontiers():
            costs, effects = cost.mean(axis=0), effect.mean(axis=0)
            for s in standings:
                i = s.strategy
                rows.append((*labels, self.strategies[i], costs[i], effects[i], s.icer, s.status))
        columns = ["perspective", "measure", "strategy", "cost", "effect", "icer", "status"]
        return pd.DataFrame(rows, columns=columns).astype({"icer": float})

    @cached_property
    def increments(self) -> pd.DataFrame:
        """Each step along a frontier: what it adds, and its ICER, with standard errors."""
        rows = []
        for labels, cost, effect, standings in self._frontiers():
            for s in standings:
                if s.versus is not None:
                    added = [both[:, s.strategy] - both[:, s.versus] for both in (cost, effect)]
                    names = self.strategies[s.strategy], self.strategies[s.versus]
                    icer_se = float(ratio_and_se(*added)[1]) if self.stochastic else 0.0
                    estimates = [float(x) for samples in added for x in self.estimate(samples)]
                    rows.append((*labels, *names, *estimates, s.icer, icer_se))
        return pd.DataFrame(rows, columns=INCREMENT_COLUMNS)

    @cached_property
    def net_benefit(self) -> pd.DataFrame:
        """Net monetary benefit at the scenario's threshold; empty if it has none.

        `shortfall` is how far a strategy is behind the preferred one, paired by replication.
        """
        rows: list[tuple[Any, ...]] = []
        wtp = self.scenario.willingness_to_pay
        if wtp is not None and "qalys" in self.health_measures:
            for group in self.perspectives:
                benefit = self.samples(NET_BENEFIT, group)
                mean, se = self.estimate(benefit)
                tied = shortfalls(benefit) == 0
                best = int(tied.argmax())
                behind, behind_se = self.estimate(benefit[:, [best]] - benefit)
                behind[tied] = 0
                rows += [
                    (group, wtp, name, mean[i], se[i], behind[i], behind_se[i], i == best)
                    for i, name in enumerate(self.strategies)
                ]
        columns = ["perspective", "wtp", "strategy", "mean", "se"]
        return pd.DataFrame(rows, columns=[*columns, "shortfall", "shortfall_se", "preferred"])

    @property
    def preferred(self) -> str | None:
        """The strategy with the highest net benefit for everyone; the first, in a tie."""
        table = self.net_benefit
        best = table.strategy[(table.perspective == EVERYONE) & table.preferred.astype(bool)]
        return next(iter(best), None)

    @property
    def table_names(self) -> tuple[str, ...]:
        """The names of all its tables."""
        return (*COMMON_TABLES, *self.tables)

    def frames(self) -> dict[str, pd.DataFrame]:
        return self._named(*self.table_names)

    def facts(self) -> dict[str, Any]:
        values = dict(self.scenario.values)
        return super().facts() | {"parameters": values, "preferred": self.preferred}

    def estimate(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Average over the replications.

        Args:
            samples: An array with a row for each replication.

        Returns:
            The mean and its standard error, which is 0 where nothing is simulated.
        """
        mean, se = mean_and_se(samples)
        return mean, se if self.stochastic else np.zeros_like(se)

    def _means(self, paired: bool) -> pd.DataFrame:
        def by_perspective(totals: np.ndarray) -> np.ndarray:
            samples = np.concatenate([totals, totals.sum(axis=2, keepdims=True)], axis=2)
            return samples - samples[:, :1] if paired else samples

        means, errors = estimated(self.totals, by_perspective)
        errors = errors if self.stochastic else np.zeros_like(errors)
        labels = zip(*product(self.strategies, self.perspectives, self.outcomes), strict=True)
        columns = dict(zip(("strategy", "group", "outcome"), labels, strict=True))
        return pd.DataFrame(columns | {"mean": means.ravel(), "se": errors.ravel()})

    def _frontiers(
        self,
    ) -> Iterator[tuple[tuple[str, str], np.ndarray, np.ndarray, list[Standing]]]:
        for group, measure in product(self.perspectives, self.health_measures):
            cost = self.samples("cost_discounted", group)
            effect = self.samples(f"{measure}_discounted", group)
            yield (group, measure), cost, effect, rank(cost.mean(axis=0), effect.mean(axis=0))

    def __getattr__(self, name: str) -> pd.DataFrame:
        tables = self.__dict__.get("tables", {})
        if name in tables:
            return tables[name]
        hint = f"; run with {name}=True to get it" if name in ("people", "years", "spells") else ""
        hint = "; run with breakdown=True to get it" if name.startswith("breakdown") else hint
        raise AttributeError(f"this result has no {name!r}{hint}")
