"""Patients' follow-up, and what it shows without a model."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

Z = 1.959964


@dataclass(frozen=True)
class FollowUp:
    """A row for each patient, who is at risk after `entry` and up to `time`."""

    entry: np.ndarray
    time: np.ndarray
    event: np.ndarray  # false where censored
    design: np.ndarray  # a column for each numeric covariate, and each label but the reference
    weight: np.ndarray | None = None  # case weights that are not counts of patients
    margin: np.ndarray | None = None  # an interval-censored event is within this of its `time`

    def __len__(self) -> int:
        return len(self.time)

    def only(self, keep: Any) -> "FollowUp":
        columns = (getattr(self, field.name) for field in fields(self))
        return FollowUp(*(x if x is None else x[keep] for x in columns))  # type: ignore[arg-type]

    def after(self, start: float) -> "FollowUp":
        """Those who outlast `start`, with their clocks set to 0 there."""
        entry = np.maximum(self.entry - start, 0)
        return replace(self, entry=entry, time=self.time - start).only(self.time > start)

    @property
    def weights(self) -> np.ndarray:
        return np.ones(len(self), int) if self.weight is None else self.weight

    @property
    def effective_weight(self) -> np.ndarray:
        """The weights, scaled so that they sum to the effective sample size."""
        return self.weights * (self.weights.sum() / (self.weights**2).sum())

    def at_risk(self, times: Any) -> np.ndarray:
        """How many rows are at risk just before these times."""
        entered, left = (np.searchsorted(np.sort(x), times) for x in (self.entry, self.time))
        return entered - left

    def sum_at_risk(self, times: Any, values: np.ndarray) -> np.ndarray:
        """As `at_risk`, but the sum of their rows of `values`."""

        def not_before(moments: np.ndarray) -> np.ndarray:
            order = np.argsort(moments)
            sums = np.insert(values[order[::-1]].cumsum(axis=0), 0, 0, axis=0)[::-1]
            return sums[np.searchsorted(moments[order], times)]

        return not_before(self.time) - not_before(self.entry)


def kaplan_meier(patients: FollowUp) -> pd.DataFrame:
    """A row for each time of an event, and the end of follow-up.

    The error is Greenwood's, and the 95% interval is on the scale of the log cumulative hazard.
    With weights, it counts the effective number at risk. SciPy's `ecdf` knows no delayed entry.
    """
    times = np.unique([*patients.time[patients.event], patients.time.max()])
    weights, rows = patients.weights, times.searchsorted(patients.time[patients.event])
    events = np.bincount(rows, weights[patients.event], len(times)).astype(weights.dtype)
    at_risk, squares = (patients.sum_at_risk(times, weights**power) for power in (1, 2))
    survival = np.cumprod((1 - events / at_risk).round(14).clip(0))
    with np.errstate(all="ignore"):
        spread = np.sqrt(np.cumsum(events / (at_risk - events) * squares / at_risk**2))
        low, high = (survival ** np.exp(z * spread / np.log(survival)) for z in (-Z, Z))
        figures = {"survival": survival, "se": survival * spread, "low": low, "high": high}
    return pd.DataFrame({"time": times, "at_risk": at_risk, "events": events, **figures})


def binned_hazard(patients: FollowUp) -> pd.DataFrame:
    """Events over time at risk, in periods with equal numbers of events; exact 95% intervals."""
    from scipy.special import gammaincinv

    times = patients.time[patients.event]
    count = int(np.clip(np.sqrt(len(times)) / 1.5, 1, 12))
    inner = np.quantile(times, np.arange(1, count) / count, method="lower") if count > 1 else []
    edges = np.unique([patients.entry.min(), *inner, patients.time.max()])
    weights = patients.weights if patients.weight is None else patients.effective_weight
    events = np.diff([weights[patients.event] @ (times <= edge) for edge in edges])
    exposure = np.diff([weights @ np.clip(edge, patients.entry, patients.time) for edge in edges])
    low, high = np.nan_to_num(gammaincinv(events, 0.025)), gammaincinv(events + 1, 0.975)
    rates = {"hazard": events / exposure, "low": low / exposure, "high": high / exposure}
    return pd.DataFrame({"start": edges[:-1], "end": edges[1:], "events": events, **rates})
