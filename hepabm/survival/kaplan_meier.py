"""Patients' follow-up, and what it shows without a model."""

from dataclasses import dataclass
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

    def __len__(self) -> int:
        return len(self.time)

    def only(self, keep: Any) -> "FollowUp":
        return FollowUp(self.entry[keep], self.time[keep], self.event[keep], self.design[keep])

    def after(self, start: float) -> "FollowUp":
        """Those who outlast `start`, with their clocks set to 0 there."""
        entry = np.maximum(self.entry - start, 0)
        return FollowUp(entry, self.time - start, self.event, self.design).only(self.time > start)

    def at_risk(self, times: Any) -> np.ndarray:
        entered, left = (np.searchsorted(np.sort(own), times) for own in (self.entry, self.time))
        return entered - left


def kaplan_meier(patients: FollowUp) -> pd.DataFrame:
    """A row for each time of an event, and the end of follow-up.

    The error is Greenwood's, and the 95% interval is on the scale of the log cumulative hazard.
    SciPy's `ecdf` gives the same, but knows no delayed entry.
    """
    times = np.unique([*patients.time[patients.event], patients.time.max()])
    events = np.bincount(times.searchsorted(patients.time[patients.event]), minlength=len(times))
    at_risk = patients.at_risk(times)
    survival = np.cumprod(1 - events / at_risk)
    with np.errstate(all="ignore"):
        spread = np.sqrt(np.cumsum(events / at_risk / (at_risk - events)))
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
    events = np.diff(np.sort(times).searchsorted(edges, side="right"))
    exposure = np.diff([(np.clip(e, patients.entry, patients.time)).sum() for e in edges])
    low, high = np.nan_to_num(gammaincinv(events, 0.025)), gammaincinv(events + 1, 0.975)
    rates = {"hazard": events / exposure, "low": low / exposure, "high": high / exposure}
    return pd.DataFrame({"start": edges[:-1], "end": edges[1:], "events": events, **rates})
