"""The draws of a probabilistic sensitivity analysis, and what follows from them."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from hepabm.economics.estimates import mean_and_se, ratio_and_se
from hepabm.economics.icers import rank
from hepabm.economics.information import chance_of_being_best, expected_loss, partial_value
from hepabm.economics.regression import Regression, has_every_interaction
from hepabm.economics.ties import best_on_average, net_benefit
from hepabm.files.errors import InputError, finite_number, known_name
from hepabm.files.warnings import heard, noting, warn
from hepabm.results.findings import Findings
from hepabm.results.research import Research, ResearchValue, checked_research
from hepabm.results.result import EVERYONE, INCREMENT_COLUMNS
from hepabm.scenario.labels import Labels
from hepabm.scenario.language.fields import validate
from hepabm.scenario.scenario import Scenario

CURVE_POINTS = 41
NEARLY_ALL = 0.95  # of the EVPI: an EVPPI above this cannot be much too low
TOLERABLE_NOISE = 0.1  # of the variance; it adds about 5% to the EVPI of a close decision


@dataclass(frozen=True, eq=False, repr=False)
class PSA(Findings):
    """The draws of a probabilistic sensitivity analysis, and the tables that follow from them.

    `hepabm.psa` makes one from a scenario, and `hepabm.read_psa` from a table of draws. Each table
    is worked out when it is first asked for. Curves run from 0 to twice the largest `wtp`.

    Attributes:
        scenario: The scenario; None for a table of draws.
        strategies: The strategies' names.
        perspectives: The groups' names, and "all".
        wtp: The thresholds at which `evpi` and `evppi` are worked out.
        cost: Discounted costs, by draw, perspective and strategy.
        effect: Discounted health, likewise.
        inputs: A row for each draw, and a column for each uncertain parameter.
        measure: What `effect` counts, such as "qalys".
        seed: The seed of the draws.
        replications: How many each draw had; None where nothing is simulated.
        noise: By perspective, the covariance that simulation gives a draw's costs and effects.
        research: The keys of a `Research`, with their values.
        by_category: Discounted cost by category, if that was asked for.
        measures: The means of the scenario's measures over the draws, if it has any.

    Example:
        >>> import hepabm
        >>> psa = hepabm.psa("sick-sicker", draws=20, wtp=100_000)
        >>> psa.inputs.shape[0], psa.evpi.wtp[0].item()
        (20, 100000.0)
    """

    scenario: Scenario | None
    strategies: tuple[str, ...]
    perspectives: tuple[str, ...]
    wtp: tuple[float, ...]
    cost: np.ndarray
    effect: np.ndarray
    inputs: pd.DataFrame
    measure: str = "effect"
    seed: int | None = None
    replications: int | None = None
    noise: np.ndarray | None = None
    research: tuple[tuple[str, Any], ...] = ()
    by_category: pd.DataFrame | None = field(default=None, kw_only=True)
    measures: pd.DataFrame | None = field(default=None, kw_only=True)

    def __len__(self) -> int:
        return len(self.cost)

    def samples(self, perspective: str = EVERYONE) -> tuple[np.ndarray, np.ndarray]:
        """Return the discounted costs and effects at each draw.

        Args:
            perspective: The group that counts; by default, everyone.

        Returns:
            Two arrays, with a row for each draw and a column for each strategy.
        """
        p = self.perspectives.index(known_name("perspective", perspective, self.perspectives))
        return self.cost[:, p], self.effect[:, p]

    def benefit(self, wtp: float, perspective: str = EVERYONE) -> np.ndarray:
        """Return the net monetary benefit at each draw.

        Args:
            wtp: What a unit of health is worth.
            perspective: The group that counts; by default, everyone.

        Returns:
            An array by draw and strategy.
        """
        return net_benefit(*self.samples(perspective), wtp)

    @cached_property
    def grid(self) -> tuple[float, ...]:
        """The willingness to pay at which curves are worked out."""
        icers = self.icers.icer[self.icers.perspective == EVERYONE].dropna()
        top = 2 * (max(self.wtp, default=0) or float(f"{max(icers, default=50_000):.2g}"))
        even = np.linspace(0, top, CURVE_POINTS).tolist()
        apart = [x for x in even if not any(math.isclose(x, wtp) for wtp in self.wtp)]
        return tuple(sorted({*apart, *self.wtp}))

    @cached_property
    def draws(self) -> pd.DataFrame:
        """The cost and effect of each draw, perspective and strategy."""
        labels = [range(len(self)), self.perspectives, self.strategies]
        index = pd.MultiIndex.from_product(labels, names=["draw", "perspective", "strategy"])
        figures = {"cost": self.cost.ravel(), "effect": self.effect.ravel()}
        return pd.DataFrame(figures, index).reset_index()

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Means over draws, with their standard errors, and the middle 95% of the draws."""
        rows = []
        for group in self.perspectives:
            outcomes = ("cost_discounted", f"{self.measure}_discounted")
            for outcome, samples in zip(outcomes, self.samples(group), strict=True):
                figures = *mean_and_se(samples), *np.quantile(samples, [0.025, 0.975], axis=0)
                rows += [
                    (strategy, group, outcome, *row)
                    for strategy, *row in zip(self.strategies, *figures, strict=True)
                ]
        columns = ["strategy", "group", "outcome", "mean", "se", "low", "high"]
        return pd.DataFrame(rows, columns=columns)

    @cached_property
    def icers(self) -> pd.DataFrame:
        """ICERs of the means over draws, as in `Result.icers`."""
        rows = []
        for perspective in self.perspectives:
            cost, effect = (samples.mean(axis=0) for samples in self.samples(perspective))
            for s in rank(cost, effect):
                i = s.strategy
                figures = self.strategies[i], cost[i], effect[i], s.icer, s.status
                rows.append((perspective, self.measure, *figures))
        columns = ["perspective", "measure", "strategy", "cost", "effect", "icer", "status"]
        return pd.DataFrame(rows, columns=columns).astype({"icer": float})

    @cached_property
    def increments(self) -> pd.DataFrame:
        """Each step along a frontier, with the error that a finite number of draws leaves in it."""
        rows = []
        for perspective in self.perspectives:
            both = self.samples(perspective)
            for s in rank(*(samples.mean(axis=0) for samples in both)):
                if s.versus is not None:
                    added = [samples[:, s.strategy] - samples[:, s.versus] for samples in both]
                    names = self.strategies[s.strategy], self.strategies[s.versus]
                    estimates = [float(x) for samples in added for x in mean_and_se(samples)]
                    icer_se = float(ratio_and_se(*added)[1])
                    rows.append((perspective, self.measure, *names, *estimates, s.icer, icer_se))
        return pd.DataFrame(rows, columns=INCREMENT_COLUMNS)

    @cached_property
    def acceptability(self) -> pd.DataFrame:
        """How often each strategy is best. The `frontier` follows the highest mean net benefit."""
        rows = []
        for labels, benefit in self._benefits(self.grid):
            chance, best = chance_of_being_best(benefit), best_on_average(benefit)
            se = np.sqrt((chance * (1 - chance)).clip(0) / len(self))
            rows += [
                (*labels, name, chance[i], se[i], i == best)
                for i, name in enumerate(self.strategies)
            ]
        columns = ["perspective", "wtp", "strategy", "probability", "se", "frontier"]
        return pd.DataFrame(rows, columns=columns)

    @cached_property
    def expected_loss(self) -> pd.DataFrame:
        """The net benefit that each strategy forgoes, on average, against each draw's best."""
        rows = [
            (*labels, *row)
            for labels, benefit in self._benefits(self.grid)
            for row in zip(self.strategies, *expected_loss(benefit), strict=True)
        ]
        return pd.DataFrame(rows, columns=["perspective", "wtp", "strategy", "loss", "se"])

    @cached_property
    def evpi(self) -> pd.DataFrame:
        """The expected value of perfect information at each `wtp`; if none, along the curve."""
        return self._evpi(self.wtp or self.grid)

    @cached_property
    def evpi_curve(self) -> pd.DataFrame:
        """The EVPI at each threshold of `grid`."""
        return self._evpi(self.grid)

    @cached_property
    def evppi(self) -> pd.DataFrame:
        """The value of knowing each parameter alone, and those of each joint prior together."""
        sets = [*((name,) for name in self.inputs), *self._joint_sets]
        return self._evppi(sets if self.wtp else [], self.wtp)

    def evppi_of(self, *parameters: str, wtp: float | Iterable[float] = ()) -> pd.DataFrame:
        """Estimate the value of knowing some parameters together.

        Args:
            *parameters: Their names.
            wtp: One threshold, or several; by default, the PSA's own.

        Returns:
            A table like `evppi`.
        """
        names = tuple(known_name("uncertain parameter", p, self.inputs) for p in parameters)
        if not (names and (thresholds := checked_wtp(wtp) or self.wtp)):
            raise InputError("an EVPPI needs at least one parameter, and a wtp")
        table = self._evppi([names], thresholds)
        if self._too_many(names) and (table.evppi < NEARLY_ALL * self._evpi(thresholds).evpi).any():
            warn(self._understated(names))
        return table

    @noting
    def with_research(self, *, wtp: float | Iterable[float] = (), **research: Any) -> "PSA":
        """Add the tables `population_evpi` and `evsi`. Nothing is run again.

        Args:
            wtp: One threshold, or several; by default, the PSA's own.
            **research: The keys of `hepabm.results.research.Research`.

        Returns:
            A PSA with the same draws.
        """
        thresholds = checked_wtp(wtp) or self.wtp
        settings = checked_research(research, self.inputs, self.perspectives, thresholds)
        return replace(self, wtp=thresholds, research=settings, noted=(*self.noted, *heard()))

    @cached_property
    def research_value(self) -> ResearchValue:
        """The calculation behind `population_evpi` and `evsi`."""
        if not self.research:
            raise InputError("name a population or a study first, with psa.with_research(...)")
        plan = validate(Research, dict(self.research))
        benefits = {wtp: self.benefit(wtp, plan.perspective) for wtp in self.wtp}
        return ResearchValue(plan, self.scenario, self.inputs, benefits)

    @property
    def population_evpi(self) -> pd.DataFrame:
        """The EVPI, and the EVPPI of a study's parameters, for all who face the decision."""
        return self.research_value.population_evpi

    @property
    def evsi(self) -> pd.DataFrame:
        """The value of the study at each size, and the net benefit of sampling."""
        return self.research_value.evsi

    def extra_warnings(self) -> list[str]:
        large = [names for names in self._joint_sets if self.wtp and self._too_many(names)]
        of_research = self.research_value.extra_warnings() if self.research else ()
        return [*self._noise_warnings(), *map(self._understated, large), *of_research]

    @property
    def _joint_sets(self) -> list[tuple[str, ...]]:
        joint = self.scenario.joint_priors if self.scenario else {}
        return [
            names for names in joint.values() if len(names) > 1 and set(names) <= set(self.inputs)
        ]

    def _too_many(self, names: Sequence[str]) -> bool:
        return len(self.strategies) > 1 and not has_every_interaction(len(names), len(self))

    def _understated(self, names: Sequence[str]) -> str:
        shown = " + ".join(names if len(names) < 5 else [*names[:2], "...", names[-1]])
        return (
            f"The EVPPI of {shown} may be too low: {len(self):,} draws cannot fit every "
            f"interaction among {len(names)} parameters. The EVPI is its upper limit."
        )

    def _noise_warnings(self) -> list[str]:
        if self.replications == 1:
            return [
                "With one replication a draw, simulation noise cannot be told from uncertainty, "
                "and inflates the EVPI: run more replications."
            ]
        noisy = self.evpi[(self.evpi.noise_share > TOLERABLE_NOISE) & (self.evpi.evpi > 0)]
        if len(self.perspectives) == 2:  # one group, which is everyone
            noisy = noisy[noisy.perspective == EVERYONE]
        lines = []
        for perspective, share in noisy.groupby("perspective").noise_share.max().items():
            advice = "far more replications"
            if share < 0.9 and self.replications:
                odds = share / (1 - share) * (1 - TOLERABLE_NOISE) / TOLERABLE_NOISE
                advice = f"at least {math.ceil(self.replications * odds):,} replications"
            whom = (self.scenario.labels if self.scenario else Labels()).groups[perspective]
            lines.append(
                f"Counting {whom}, simulation noise is {share:.0%} of the variance in net "
                f"benefit, and inflates the EVPI: run {advice} a draw."
            )
        return lines

    def frames(self) -> dict[str, pd.DataFrame]:
        curves = ("acceptability", "expected_loss", "evpi_curve")
        names = ("summary", "icers", "increments", "evpi", "evppi", *curves, "draws", "inputs")
        more = ("population_evpi", "evsi") if self.research else ()
        optional = (name for name in ("by_category", "measures") if getattr(self, name) is not None)
        return self._named(*names, *more, *optional)

    def facts(self) -> dict[str, Any]:
        research = {"research": dict(self.research)} if self.research else {}
        return (
            super().facts()
            | {"draw_count": len(self)}
            | research
            | self._named("measure", "warnings")
        )

    def _benefits(self, wtp: Sequence[float]) -> Iterator[tuple[tuple[str, float], np.ndarray]]:
        for perspective, threshold in product(self.perspectives, wtp):
            yield (perspective, threshold), self.benefit(threshold, perspective)

    def _evpi(self, wtp: Sequence[float]) -> pd.DataFrame:
        rows = []
        for labels, benefit in self._benefits(wtp):
            best, (loss, se) = best_on_average(benefit), expected_loss(benefit)
            chance = chance_of_being_best(benefit)[best]
            noise = self._noise_share(*labels, benefit, best)
            rows.append((*labels, loss[best], se[best], self.strategies[best], chance, noise))
        columns = ["perspective", "wtp", "evpi", "se", "preferred", "probability", "noise_share"]
        return pd.DataFrame(rows, columns=columns)

    def _noise_share(self, perspective: str, wtp: float, benefit: np.ndarray, best: int) -> float:
        """Simulation's share of the variance in the best strategy's lead over its chief rival."""
        if self.noise is None or len(self.strategies) == 1:
            return 0.0
        lead = benefit[:, [best]] - benefit
        regret = np.maximum(-lead, 0).mean(axis=0)
        rivals = [i for i in range(len(self.strategies)) if i != best]
        rival = max(rivals, key=lambda i: (regret[i], -lead[:, i].mean()))
        contrast = np.zeros(len(self.strategies))
        contrast[[best, rival]] = 1, -1
        weights = np.concatenate([-contrast, wtp * contrast])
        noise = weights @ self.noise[self.perspectives.index(perspective)] @ weights
        total = lead[:, rival].var(ddof=1) if len(self) > 1 else np.nan
        return float(np.clip(noise / total, 0, 1)) if total else 0.0

    def _evppi(self, sets: Sequence[tuple[str, ...]], wtp: Sequence[float]) -> pd.DataFrame:
        rows = []
        for names in sets:
            regression = Regression(self.inputs[list(names)].to_numpy(float))
            for labels, benefit in self._benefits(wtp):
                rows.append((*labels, " + ".join(names), *partial_value(regression, benefit)))
        return pd.DataFrame(rows, columns=["perspective", "wtp", "parameter", "evppi", "se"])


def checked_wtp(wtp: float | Iterable[float] | None) -> tuple[float, ...]:
    thresholds = () if wtp is None else wtp if isinstance(wtp, Iterable) else [wtp]
    return tuple(dict.fromkeys(finite_number("wtp", threshold, low=0) for threshold in thresholds))
