"""Patients' waits, simulated or observed, and the estimates for each level of a division."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from hepabm.economics.estimates import ratio_and_se
from hepabm.experiments.fairness.incidence import OUTCOMES, AalenJohansen
from hepabm.files.errors import InputError
from hepabm.results.result import EVERYONE, Result
from hepabm.scenario.scenario import Scenario
from hepabm.transplant.schema.blood import BLOOD_GROUPS

OBSERVED = "observed"
DIVISIONS = (EVERYONE, "blood", "diagnosis", "score", "group")
BANDS = (15, 20, 25, 30)  # the lowest score of each band but the first
MAX_LEVELS = 500
TRANSPLANT, DEATH, REMOVAL = range(len(OUTCOMES))

Estimates = tuple[np.ndarray, np.ndarray]  # and their standard errors


def require_waiting_list(scenario: Scenario) -> None:
    if scenario.model != "transplant":
        raise InputError(f"{scenario.name}: a {scenario.model} model has no waiting list")


@dataclass(frozen=True)
class Listings:
    """`rows` has `days`, the `code` of each outcome, and the columns that divide the patients."""

    strategy: str
    rows: pd.DataFrame

    def levels(self, by: str, bands: Sequence[int]) -> pd.Categorical:
        if by == EVERYONE:
            return pd.Categorical.from_codes(np.zeros(len(self.rows), int), [EVERYONE])
        if by == "score":
            inner = [f"{low} to {high - 1}" for low, high in pairwise(bands)]
            names = [f"under {bands[0]}", *inner, f"{bands[-1]} and over"]
            return pd.cut(self.rows.score, [-np.inf, *bands, np.inf], False, names).array
        levels = pd.Categorical(self.rows[by], BLOOD_GROUPS if by == "blood" else None)
        if len(levels.categories) > MAX_LEVELS:
            raise InputError(f"{by} has over {MAX_LEVELS} different values; merge some of them")
        return levels

    def shares(self, by: str, bands: Sequence[int]) -> pd.DataFrame:
        """How the waits of each level end, and how long they last."""
        levels = self.levels(by, bands)
        return self._table(by, levels, {}, (*OUTCOMES, "wait_days"), self._shares(levels))

    def incidence(self, by: str, bands: Sequence[int], days: np.ndarray) -> pd.DataFrame:
        """The share of each level that has had each outcome by each of some rising days."""
        levels = self.levels(by, bands)
        estimates = self._incidence(levels, days)
        table = self._table(by, levels, {"day": days}, (*OUTCOMES, "waiting"), estimates)
        return table.assign(followed=self._followed(levels, days).ravel())

    def _table(
        self,
        by: str,
        levels: pd.Categorical,
        more: dict,
        names: Sequence[str],
        estimates: Estimates,
    ) -> pd.DataFrame:
        labels = {"strategy": [self.strategy], "by": [by], "level": list(levels.categories), **more}
        index = pd.MultiIndex.from_product(list(labels.values()), names=list(labels))
        table = index.to_frame(index=False)
        counts = np.bincount(levels.codes[levels.codes >= 0], minlength=len(levels.categories))
        table["patients"] = counts.repeat(len(more["day"]) if more else 1)
        for i, name in enumerate(names):
            table[name], table[f"{name}_se"] = (figures[..., i].ravel() for figures in estimates)
        return table

    def _shares(self, levels: pd.Categorical) -> Estimates:
        """By level and figure."""
        raise NotImplementedError

    def _incidence(self, levels: pd.Categorical, days: np.ndarray) -> Estimates:
        """By level, day and figure."""
        raise NotImplementedError

    def _followed(self, levels: pd.Categorical, days: np.ndarray) -> np.ndarray:
        """By level and day: false where an estimate is only carried on from an earlier day."""
        return np.ones((len(levels.categories), len(days)), bool)


class Observed(Listings):
    """A real list, where some patients' outcomes are not yet known."""

    @classmethod
    def of(cls, extract: pd.DataFrame) -> "Observed":
        return cls(OBSERVED, extract.assign(code=pd.Index(OUTCOMES).get_indexer(extract.outcome)))

    def _curves(self, levels: pd.Categorical) -> dict[int, AalenJohansen]:
        return {
            level: AalenJohansen(patients.days.to_numpy(), patients.code.to_numpy())
            for level, patients in self.rows.groupby(levels.codes)
            if level >= 0
        }

    def _shares(self, levels: pd.Categorical) -> Estimates:
        estimates = np.full((2, len(levels.categories), len(OUTCOMES) + 1), np.nan)
        for level, curve in self._curves(levels).items():
            estimates[:, level] = np.array(curve.at(curve.times[-1:]))[..., 0]
            estimates[:, level, -1] = curve.mean_wait()
        return estimates[0], estimates[1]

    def _incidence(self, levels: pd.Categorical, days: np.ndarray) -> Estimates:
        estimates = np.full((2, len(levels.categories), len(days), len(OUTCOMES) + 1), np.nan)
        for level, curve in self._curves(levels).items():
            estimates[:, level] = np.swapaxes(curve.at(days), 1, 2)
        return estimates[0], estimates[1]

    def _followed(self, levels: pd.Categorical, days: np.ndarray) -> np.ndarray:
        followed = super()._followed(levels, days)
        for level, curve in self._curves(levels).items():
            followed[level] = curve.known(days)
        return followed


@dataclass(frozen=True)
class Simulated(Listings):
    """Nobody is censored, so Aalen and Johansen's estimate is a plain share.

    Patients on one list compete for its livers, so errors come from the spread of replications.
    """

    replications: int

    @classmethod
    def of(cls, result: Result, strategy: str) -> "Simulated":
        require_waiting_list(result.scenario)
        if "people" not in result.tables:
            raise InputError("this result has no row for each person; run with people=True")
        groups = result.scenario.definitions[strategy].groups
        groups = {name: each for name, each in groups.items() if each.pathway != "never_listed"}
        people = result.people
        wanted = ["replication", "group", "blood", "diagnosis", "score", "fate", "wait_days"]
        rows = people.loc[(people.strategy == strategy) & people.group.isin(groups), wanted]
        diagnoses = {
            each or name: 0 for name, group in groups.items() for each in group.prognoses()
        }
        both = list({**diagnoses, **groups})
        named, unnamed = (rows[name].cat.set_categories(both) for name in ("diagnosis", "group"))
        ends = [rows.fate == "never_listed", rows.fate == "died_waiting"]
        rows = rows.assign(
            replication=rows.replication - people.replication.min(),
            group=rows.group.cat.set_categories(list(groups)),
            diagnosis=named.fillna(unnamed).cat.set_categories(list(diagnoses)),
            code=np.select(ends, [REMOVAL, DEATH], TRANSPLANT),
            days=rows.wait_days,
        )
        return cls(strategy, rows, result.replications)

    def _tally(
        self, levels: pd.Categorical, step: np.ndarray | int, steps: int, weights: bool = False
    ) -> np.ndarray:
        """Patients, or their days, by replication, level, step and outcome."""
        shape = self.replications, len(levels.categories) + 1, steps, len(OUTCOMES)
        places = self.rows.replication, levels.codes.astype(int) + 1, step, self.rows.code
        days = self.rows.days if weights else None
        counts = np.bincount(np.ravel_multi_index(places, shape), days, int(np.prod(shape)))
        return counts.reshape(shape)[:, 1:]  # the first holds those of no level

    def _shares(self, levels: pd.Categorical) -> Estimates:
        ends, days = (self._tally(levels, 0, 1, weights)[:, :, 0] for weights in (False, True))
        everyone = ends.sum(axis=2, keepdims=True)
        shares = ratio_and_se(ends, everyone)
        # As in `Result.waits`, those who drop out at referral have no wait.
        waits = ratio_and_se(days.sum(axis=2, keepdims=True), everyone - ends[..., [REMOVAL]])
        return np.hstack([shares[0], waits[0]]), np.hstack([shares[1], waits[1]])

    def _incidence(self, levels: pd.Categorical, days: np.ndarray) -> Estimates:
        # A wait of whole days, kept in years, may come back a rounding error too long.
        step = np.searchsorted(days + 1e-5, self.rows.days)
        ended = self._tally(levels, step, len(days) + 1).cumsum(axis=2)
        everyone = ended[:, :, -1:].sum(axis=3, keepdims=True)
        counts = np.concatenate([ended, everyone - ended.sum(axis=3, keepdims=True)], axis=3)
        return ratio_and_se(counts[:, :, :-1], everyone)
