"""Curves fitted to patients: their estimates, how they compare, and what they predict."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from hepabm.analysis.curves.curve_files import curve_file, observed_steps
from hepabm.analysis.curves.patients import Patients
from hepabm.files.errors import InputError, known_name
from hepabm.files.writing import atomic, check_free
from hepabm.results.findings import Findings
from hepabm.results.result import EVERYONE
from hepabm.scenario.sections.flexible import spline_falls
from hepabm.survival.cox import proportional_hazards
from hepabm.survival.kaplan_meier import FollowUp, Z, binned_hazard, kaplan_meier
from hepabm.survival.likelihood import Maximum, with_effects
from hepabm.survival.models import SplineModel

POINTS = 100  # of a curve, during follow-up, and again for each factor of e beyond it
TYPICAL = 50  # the most patients over whom a group's curve is averaged
EVENTS_PER_ESTIMATE = 5
FEW_AT_RISK = 5
OBSERVED = "Kaplan-Meier"


@dataclass(frozen=True, eq=False, repr=False)
class SurvivalFit(Findings):
    """What `hepabm.fit_survival` returns. Times, rates and the likelihood are in the data's unit.

    It holds every model that converged, and speaks of the one that `family` names.

    Attributes:
        patients: The data that were fitted.
        maxima: Each family's maximum-likelihood fit, by name.
        family: The name of the chosen family.
        horizon: Where the extrapolation and the restricted mean end.
        tail_from: Where a fitted tail takes over from Kaplan-Meier; 0 if there is no such tail.
        landmark_times: The times of the table `landmarks`; round ones, if this is empty.
    """

    patients: Patients
    maxima: Mapping[str, Maximum]
    family: str
    horizon: float
    tail_from: float = 0.0
    landmark_times: tuple[float, ...] = ()  # round ones, unless given
    scenario: ClassVar[None] = None

    def choose(self, family: str) -> "SurvivalFit":
        """Choose another of the fitted models.

        Args:
            family: Its name in `comparison`.

        Returns:
            The same findings, about that model.
        """
        return replace(self, family=known_name("fitted model", family, self.maxima))

    @property
    def chosen(self) -> Maximum:
        """The chosen model's maximum-likelihood fit."""
        return self.maxima[self.family]

    @property
    def unit(self) -> str:
        """The data's unit of time."""
        return self.patients.unit

    @cached_property
    def fitted(self) -> FollowUp:
        """The follow-up that the likelihood is of."""
        return self.patients.follow_up.after(self.tail_from)

    @property
    def log_likelihood(self) -> float:
        """The chosen model's log-likelihood."""
        return self.chosen.log_likelihood

    @property
    def aic(self) -> float:
        """The chosen model's Akaike information criterion."""
        return self._criteria(self.chosen)[0]

    @property
    def bic(self) -> float:
        """The chosen model's Bayesian information criterion, which counts patients."""
        return self._criteria(self.chosen)[1]

    @property
    def parameters(self) -> pd.Series:
        """The family's arguments where every covariate is 0, then the covariates' coefficients."""
        return self.estimates.set_index("parameter").estimate

    @property
    def covariance(self) -> pd.DataFrame:
        """Of the estimates as they were fitted: `log_shape` for a shape, say."""
        names = [*self.chosen.model.names, *self.patients.terms]
        return pd.DataFrame(self.chosen.covariance, names, names)

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """With standard errors and 95% intervals."""
        model, at = self.chosen.model, self.chosen.estimates
        names = [*(name.removeprefix("log_") for name in model.names), *self.patients.terms]
        logged = [name.startswith("log_") for name in model.names]
        logged += [False] * len(self.patients.terms)
        se = np.sqrt(np.diag(self.chosen.covariance))
        with np.errstate(over="ignore"):
            value, low, high = (
                np.where(logged, np.exp(x), x) for x in at + np.outer([0, -Z, Z], se)
            )
        figures = {"estimate": value, "se": se * np.where(logged, value, 1)}
        return pd.DataFrame({"parameter": names, **figures, "low": low, "high": high})

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """Each model, best first, with the patients' mean time free of the event to the horizon."""
        rows, everyone = [], np.arange(len(self.patients.follow_up))
        for name, maximum in self.maxima.items():
            curve, shifts = self._curve(maximum, everyone)
            mean, spread = (self._area(heights, everyone) for heights in (curve, shifts))
            figures = *self._criteria(maximum), mean, np.linalg.norm(spread), curve[-1]
            rows.append((name, len(maximum.estimates), maximum.log_likelihood, *figures))
        columns = "family parameters log_likelihood aic bic mean se survival_at_horizon"
        return pd.DataFrame(rows, columns=columns.split()).sort_values("aic", ignore_index=True)

    @cached_property
    def curves(self) -> pd.DataFrame:
        """Every model's survival and hazard for all the patients, and the chosen one's by group."""
        everyone = np.arange(len(self.patients.follow_up))
        wanted = [(name, EVERYONE, everyone) for name in self.maxima]
        wanted += [(self.family, *group) for group in self.groups.items() if group[0] != EVERYONE]
        tables = []
        for name, group, rows in wanted:
            times, (curve, shifts) = self._times(rows), self._curve(self.maxima[name], rows)
            with np.errstate(all="ignore"):
                hazard = np.gradient(-np.log(curve), times)
            hazard[~np.isfinite(hazard) | (times <= self.tail_from)] = np.nan
            figures = {"survival": curve, "se": np.linalg.norm(shifts, axis=0), "hazard": hazard}
            tables.append(pd.DataFrame({"family": name, "group": group, "time": times, **figures}))
        return pd.concat(tables, ignore_index=True)

    @cached_property
    def kaplan_meier(self) -> pd.DataFrame:
        """Each group's Kaplan-Meier curve, with its 95% interval."""
        return self._by_group(kaplan_meier)

    @cached_property
    def hazards(self) -> pd.DataFrame:
        """Events over time at risk, in each of several periods."""
        return self._by_group(binned_hazard)

    @cached_property
    def at_risk(self) -> pd.DataFrame:
        """Each group's numbers at risk at round times, and its events and censorings by then."""
        follow_up = self.patients.follow_up
        times = _round_times(self._start(), follow_up.time.max(), 8)

        def counts(group: FollowUp) -> pd.DataFrame:
            ended = (group.time < times[:, None]) * group.weights
            at_risk = group.sum_at_risk(np.maximum(times, 1e-300), group.weights)
            ends = {"events": ended @ group.event, "censored": ended @ ~group.event}
            return pd.DataFrame({"time": times, "at_risk": at_risk, **ends})

        return self._by_group(counts)

    @cached_property
    def log_cumulative_hazards(self) -> pd.DataFrame:
        """From Kaplan-Meier. Against log time, proportional hazards give parallel curves."""
        steps = self.kaplan_meier.query("events > 0 and 0 < survival < 1").reset_index(drop=True)
        logs = {"log_time": np.log(steps.time), "log_hazard": np.log(-np.log(steps.survival))}
        return steps[["group", "time"]].assign(**logs)

    @cached_property
    def proportional_hazards(self) -> pd.DataFrame:
        """Each term's Cox hazard ratio, and a test of whether it is constant over follow-up."""
        return proportional_hazards(self.patients.follow_up, self.patients.terms)

    @cached_property
    def landmarks(self) -> pd.DataFrame:
        """Each group's survival at some times: as observed, and then by every model."""
        follow_up, tables = self.patients.follow_up, []
        seen = _round_times(self._start(), last := follow_up.time.max(), 4)
        beyond = _round_times(last, self.horizon, 3)
        times = np.unique(self.landmark_times or [*seen[seen > self._start()], *beyond])
        for group, rows in self.groups.items():
            steps = self.kaplan_meier[self.kaplan_meier.group == group]
            row = np.searchsorted(steps.time, times, "right")
            known = np.where(times <= steps.time.max(), 1, np.nan)
            observed = np.append(1, steps.survival)[row], np.append(0, steps.se)[row]
            figures = {OBSERVED: np.array(observed) * known}
            from_start = np.append(0, times).clip(self._start(rows))
            for name in self.comparison.family:
                curve, shifts = self._curve(self.maxima[name], rows, from_start)
                figures[name] = np.array([curve, np.linalg.norm(shifts, axis=0)])[:, 1:]
            for name, (survival, se) in figures.items():
                columns = {"time": times, "survival": survival, "se": se}
                tables.append(pd.DataFrame({"group": group, "family": name, **columns}))
        return pd.concat(tables, ignore_index=True)

    @cached_property
    def groups(self) -> dict[str, np.ndarray]:
        """The rows of everyone, then of each set of labels."""
        labelled = {
            ", ".join(f"{name}={x}" for name, x in labels.items()): rows
            for labels, rows in self.patients.groups()
            if labels
        }
        return {EVERYONE: np.arange(len(self.patients.follow_up)), **labelled}

    def survival(self, times: Any, covariates: Mapping[str, Any] | None = None) -> np.ndarray:
        """Read the chosen curve.

        Args:
            times: A time or several, in the data's unit.
            covariates: A value for each covariate, by name.

        Returns:
            The share who are free of the event at each time.
        """
        row, times = self.patients.row(covariates), np.maximum(np.asarray(times, float), 0)
        model, follow_up = self.chosen.model, self.patients.follow_up
        family = model.family(with_effects(model, self.chosen.estimates, row))
        with np.errstate(all="ignore"):
            survival = np.exp(-family.cumulative_hazard(np.maximum(times - self.tail_from, 0)))
        if not self.tail_from:
            return survival
        if not (alike := (follow_up.design == row).all(axis=1)).any():
            raise InputError(f"covariates: nobody in the data had {covariates}; choose others")
        return survival * self._observed(follow_up.only(alike), times)[0]

    def to_toml(self, name: str = "curve.toml") -> str:
        """Write the chosen curve and then the others, with their priors.

        Args:
            name: The name that the file will have.

        Returns:
            The file's text.
        """
        return curve_file(self.patients, self.maxima, self.family, self.tail_from, name)

    def write(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the file that a scenario names as { fitted = "NAME.toml" }.

        Args:
            path: The TOML file to write.
            overwrite: Whether to replace a file that is there.
        """
        check_curve_name(path := Path(path), overwrite)
        with atomic(path) as file:
            file.write(self.to_toml(path.as_posix()).encode())

    def frames(self) -> dict[str, pd.DataFrame]:
        names = ("comparison", "estimates", "curves", "kaplan_meier", "hazards")
        evidence = ("at_risk", "log_cumulative_hazards", "proportional_hazards", "landmarks")
        covariance = self.covariance.reset_index(names="of", allow_duplicates=True)
        return (
            {name: getattr(self, name) for name in names}
            | {"covariance": covariance}
            | self._named(*evidence)
        )

    def facts(self) -> dict[str, Any]:
        follow_up = self.patients.follow_up
        counts = {"patients": len(follow_up), "events": int(follow_up.event.sum())}
        knots = {"knots": getattr(self.chosen.model, "knots", None)}
        names = ("family", "unit", "log_likelihood", "aic", "bic", "horizon", "tail_from")
        return self._named(*names) | counts | knots

    def extra_warnings(self) -> list[str]:
        model, at, lines = self.chosen.model, self.chosen.estimates, []
        if (events := self.fitted.event.sum()) < EVENTS_PER_ESTIMATE * len(at):
            lines.append(
                f"{self.family} has {len(at)} estimates from only {events} events, so its errors "
                "and its prior are rough; a simpler model may be safer."
            )
        if model.key == "gompertz" and at[0] < 0:
            lines.append(
                "The Gompertz shape is negative, so some never have the event; "
                "give a scenario that uses it another way to die."
            )
        if isinstance(model, SplineModel) and spline_falls(model.knots, [*at[: len(model.knots)]]):
            lines.append(
                f"{self.family} has a negative hazard at some times, which flatters its likelihood "
                "and is taken as 0 in its curve; take fewer knots."
            )
        if start := self._start():
            lines.append(
                f"Nobody was at risk before {start:g} {self.unit}. The tables and plots are for "
                "those who reach that time, and the fit says little of what comes before it."
            )
        weights, effective = self.fitted.weights, self.fitted.effective_weight
        if len(self.maxima) > 1 and not 0.5 < weights.sum() / effective.sum() < 2:
            lines.append(
                f"The weights sum to {weights.sum():,.4g}, but are worth {effective.sum():,.0f} "
                "patients. AIC and BIC depend on their scale: make them sum to the latter."
            )
        if self._thin_start():
            lines.append("So few had entered by the first event that Kaplan-Meier is unsteady.")
        return lines

    def _thin_start(self) -> bool:
        follow_up = self.patients.follow_up
        first = follow_up.time[follow_up.event].min()
        return bool(follow_up.entry.any() and follow_up.at_risk(first) < FEW_AT_RISK)

    def _criteria(self, maximum: Maximum) -> tuple[float, float]:
        deviance, count = -2 * maximum.log_likelihood, len(maximum.estimates)
        return deviance + 2 * count, deviance + float(np.log(len(self.fitted))) * count

    def _by_group(self, table_of: Any) -> pd.DataFrame:
        tables = {g: table_of(self.patients.follow_up.only(x)) for g, x in self.groups.items()}
        return pd.concat(tables, names=["group"]).reset_index(0).reset_index(drop=True)

    def _start(self, rows: Any = slice(None)) -> float:
        return float(self.patients.follow_up.entry[rows].min())

    def _times(self, rows: np.ndarray) -> np.ndarray:
        """From the first entry to the horizon, closer together at first."""
        follow_up, start = self.patients.follow_up, self._start(rows)
        last, shares = follow_up.time.max(), np.linspace(0, 1, POINTS + 1) ** 2
        beyond = np.geomspace(last, self.horizon, int(POINTS * max(np.log(self.horizon / last), 1)))
        times = [*(start + (last - start) * shares[:-1]), *beyond]
        steps = follow_up.time[follow_up.event & (follow_up.time <= self.tail_from)]
        steps = np.append(np.unique(steps), self.tail_from)
        busy = np.quantile(follow_up.time[follow_up.event], np.linspace(0, 1, POINTS // 2))
        every = np.unique([*times, *busy, *steps, *steps * (1 - 1e-9)])
        return every[(every >= start) & (np.diff(every, append=np.inf) > 1e-12 * every)]

    def _area(self, curves: np.ndarray, rows: np.ndarray) -> Any:
        return np.trapezoid(curves, self._times(rows))

    def _curve(
        self, maximum: Maximum, rows: np.ndarray, times: Any = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """These patients' mean survival, and its shifts under each independent standard error."""
        follow_up, times = self.patients.follow_up, self._times(rows) if times is None else times
        designs, shares = _typical(follow_up.only(rows), maximum, every=bool(self.tail_from))
        observed, errors = np.ones((2, len(designs), len(times)))
        for i, design in enumerate(designs if self.tail_from else ()):
            alike = follow_up.only((follow_up.design == design).all(axis=1))
            observed[i], errors[i] = self._observed(alike, times)

        def each(estimates: np.ndarray) -> np.ndarray:
            family = maximum.model.family(with_effects(maximum.model, estimates, designs[:, None]))
            with np.errstate(all="ignore"):
                hazard = family.cumulative_hazard(np.maximum(times - self.tail_from, 0))
                return shares[:, None] * np.exp(np.nan_to_num(hazard[:, :1] - hazard, nan=-np.inf))

        at, se = maximum.estimates, np.sqrt(np.diag(maximum.covariance))
        variances, axes = np.linalg.eigh(maximum.covariance / np.outer(se, se))
        fitted, steps = each(at), (axes * np.sqrt(variances.clip(0))).T * se
        shifts = [((each(at + 1e-4 * x) - fitted) * observed).sum(axis=0) / 1e-4 for x in steps]
        shifts += [*fitted * errors] if self.tail_from else []
        return (fitted * observed).sum(axis=0), np.array(shifts)

    def _observed(self, group: FollowUp, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its Kaplan-Meier curve, level from `tail_from` on, and its shift under one error."""
        steps, se = observed_steps(group, self.tail_from)
        survival = np.append(1, steps["survival"])[np.searchsorted(steps["times"], times, "right")]
        return survival, survival * np.log(survival) * se


def _typical(patients: FollowUp, maximum: Maximum, every: bool) -> tuple[np.ndarray, np.ndarray]:
    """Rows that stand for all, and their shares. Of many, the means of those of like risk."""
    design, weights = patients.design, patients.weights
    rows, which = np.unique(design, axis=0, return_inverse=True)
    counts = np.bincount(which.ravel(), weights)
    if len(rows) > TYPICAL and not every:
        risk = design @ maximum.estimates[len(maximum.model.names) :]
        parts = np.array_split(risk.argsort(), TYPICAL)
        rows = np.array([np.average(design[part], 0, weights[part]) for part in parts])
        counts = np.array([weights[part].sum() for part in parts])
    return rows, counts / counts.sum()


def _round_times(start: float, end: float, most: int) -> np.ndarray:
    """Even steps from `start` to `end`, of a length that suits months as well as years."""
    least = max(end - start, 1e-3 * end) / most
    power = 10 ** np.floor(np.log10(least))
    step = next(n * power for n in (1, 2, 3, 5, 10) if n * power >= least)
    if 3 < least <= 120:
        step = next(n for n in (5, 6, 12, 24, 36, 60, 120) if n >= least and (n, start) != (5, 0))
    return (np.arange(np.ceil(start / step), np.floor(end / step) + 1) * step).round(12)


def check_curve_name(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() != ".toml":
        raise InputError(f"{path}: a curve's file must end in .toml")
    check_free(path, overwrite)
