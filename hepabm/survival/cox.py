"""Cox's model, and Grambsch and Therneau's score test of its proportional hazards."""

from typing import Any

import numpy as np
import pandas as pd

from hepabm.survival.kaplan_meier import FollowUp, Z, kaplan_meier

EVERY_TERM = "all"
NEWTON_STEPS = 30


class PartialLikelihood:
    """Its derivatives at some coefficients, with Efron's correction for tied events."""

    def __init__(self, patients: FollowUp, design: np.ndarray, coefficients: np.ndarray) -> None:
        self.design, weight = design, patients.effective_weight
        self.risk = weight * np.exp(design @ coefficients)
        rows = np.flatnonzero(patients.event)
        self.rows = rows = rows[np.argsort(patients.time[rows], kind="stable")]
        self.times = patients.time[rows]
        _, first, self.tie, ties = np.unique(self.times, True, True, True)
        self.gone = (np.arange(len(rows)) - first[self.tie]) / ties[self.tie]  # of a tie, by then
        self.weight = weight[rows]
        self.mean_weight = (np.add.reduceat(self.weight, first) / ties)[self.tie]
        weighted = self.risk[:, None] * np.column_stack([np.ones(len(design)), design])
        tied = np.add.reduceat(weighted[rows], first)[self.tie]
        sums = patients.sum_at_risk(self.times, weighted) - self.gone[:, None] * tied
        self.total, self.means = sums[:, 0], sums[:, 1:] / sums[:, :1]
        self.entered, self.left = (
            np.searchsorted(self.times, times, "right") for times in (patients.entry, patients.time)
        )

    def score(self, factor: Any = 1.0) -> np.ndarray:
        """The sum of the Schoenfeld residuals, each times its event's `factor`."""
        seen = (factor * self.weight) @ self.design[self.rows]
        return seen - (factor * self.mean_weight) @ self.means

    def information(self, factor: Any = 1.0) -> np.ndarray:
        """The sum of the covariances among those at risk, likewise."""
        counted = factor * self.mean_weight
        hazard = np.append(0, np.cumsum(counted / self.total))
        exposure = hazard[self.left] - hazard[self.entered]
        exposure[self.rows] -= np.bincount(self.tie, counted * self.gone / self.total)[self.tie]
        squares = (self.design.T * (self.risk * exposure)) @ self.design
        return squares - (self.means.T * counted) @ self.means


def proportional_hazards(patients: FollowUp, terms: list[str]) -> pd.DataFrame:
    """Test whether each term's log hazard ratio drifts, as 1 - Kaplan-Meier rises.

    Args:
        patients: Their design has a column for each term.
        terms: The names of those columns.

    Returns:
        Each term's Cox hazard ratio with its 95% interval, and its test; then one test of them
        all. There are no rows if there are no terms, or the Cox model has no maximum.
    """
    from scipy.special import chdtrc

    columns = ["term", "hazard_ratio", "low", "high", "chi_squared", "df", "p"]
    spread = patients.design.std(axis=0)
    try:
        with np.errstate(all="ignore"):
            design = (patients.design - patients.design.mean(axis=0)) / spread
            coefficients, peak = _maximum(patients, design)
        steps = kaplan_meier(patients)
        drift = 1 - np.append(1, steps.survival)[np.searchsorted(steps.time, peak.times)]
        covariance, mixed = np.linalg.inv(peak.information()), peak.information(drift)
        score, variance = peak.score(drift), peak.information(drift**2) - mixed @ covariance @ mixed
        together = score @ np.linalg.solve(variance, score)
    except np.linalg.LinAlgError:
        return pd.DataFrame([], columns=columns)
    ends = coefficients + np.outer([0, -Z, Z], np.sqrt(np.diag(covariance)))
    ratios = np.exp((ends / spread).clip(-700, 700))
    tests = score**2 / np.diag(variance)
    rows = [(*row, 1) for row in zip(terms, *ratios, tests, strict=True)]
    rows += [(EVERY_TERM, *[np.nan] * 3, together, len(terms))] * (len(terms) > 1)
    return pd.DataFrame([(*row, chdtrc(row[-1], row[-2])) for row in rows], columns=columns)


def _maximum(patients: FollowUp, design: np.ndarray) -> tuple[np.ndarray, PartialLikelihood]:
    coefficients = np.zeros(design.shape[1])
    for _ in range(NEWTON_STEPS if len(coefficients) else 0):
        here = PartialLikelihood(patients, design, coefficients)
        step = np.linalg.solve(here.information(), here.score())
        if (longest := np.abs(step).max()) < 1e-9:
            return coefficients, here
        coefficients = coefficients + step / max(longest, 1)
    raise np.linalg.LinAlgError
