"""Counts of how waits end, by replication, and the estimates that follow from them.

Counts add up, so rows can be tallied a few replications at a time, and then let go.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from hepabm.economics.estimates import mean_and_se
from hepabm.experiments.fairness.columns import Columns
from hepabm.experiments.fairness.incidence import OUTCOMES
from hepabm.scenario.language.units import DAYS_PER_YEAR

ENDINGS = (*OUTCOMES, "waiting")
WAITING = len(OUTCOMES)
STEP = 1e-20


class Waits(NamedTuple):
    replication: np.ndarray
    days: np.ndarray
    code: np.ndarray  # in ENDINGS
    limit: np.ndarray  # the days from listing to the horizon
    listed: np.ndarray  # false for one who drops out at referral, and so has no wait

    @classmethod
    def of(cls, spells: Columns) -> "Waits":
        limit = ((spells.programme.horizon or np.inf) - spells["start"].to_numpy()) * DAYS_PER_YEAR
        code = spells["outcome"].cat.set_categories(ENDINGS).cat.codes.to_numpy(int)
        days = (spells["end"] - spells["start"]).to_numpy() * DAYS_PER_YEAR  # `days` may be a trait
        return cls(spells.replication, days, code, limit, np.ones(len(code)))

    def only(self, rows: np.ndarray) -> "Waits":
        return Waits(*(column[rows] for column in self))

    def totals(self, levels: pd.Categorical, replications: int) -> np.ndarray:
        """By level and replication: each of the ENDINGS, days waited, and those who waited."""
        amounts = [*(self.code == code for code in range(len(ENDINGS))), self.days, self.listed]
        return sums(levels, self.replication, replications, amounts)

    def steps(self, levels: pd.Categorical, replications: int, days: np.ndarray) -> np.ndarray:
        """By level, replication, step and ending. A step ends on one of the rising `days`.

        Whoever would meet the horizon within a step is censored before it, whatever befalls them
        there. One more step holds those who outlast the days.
        """
        # A wait of whole days, kept in years, may come back a rounding error too long.
        ended = np.where(self.code == WAITING, len(days), np.searchsorted(days + 1e-5, self.days))
        censored = np.searchsorted(days, self.limit, side="right")
        code = np.where(ended < censored, self.code, WAITING)
        shape = len(levels.categories) + 1, replications, len(days) + 1, len(ENDINGS)
        places = levels.codes.astype(int) + 1, self.replication, np.minimum(ended, censored), code
        counts = np.bincount(np.ravel_multi_index(places, shape), None, int(np.prod(shape)))
        return counts.reshape(shape)[1:].astype(np.int32)  # the first holds those of no level


def sums(
    levels: pd.Categorical, replication: np.ndarray, replications: int, amounts: list[np.ndarray]
) -> np.ndarray:
    """By level, replication and amount."""
    shape = len(levels.categories) + 1, replications
    cells = (levels.codes.astype(int) + 1) * replications + replication
    totals = [
        np.bincount(cells, amount, shape[0] * shape[1]).reshape(shape)[1:] for amount in amounts
    ]
    return np.stack(totals, axis=-1).astype(float)


def shares(totals: np.ndarray) -> np.ndarray:
    """The share with each of the ENDINGS, and then the mean wait."""
    ends, days, waited = totals[..., :-2], totals[..., -2:-1], totals[..., -1:]
    return np.concatenate([ratio(ends, ends.sum(axis=-1, keepdims=True)), ratio(days, waited)], -1)


def incidence(steps: np.ndarray) -> np.ndarray:
    """Aalen and Johansen's estimate, by day and ending. With no censoring, it is a plain share."""
    hazards = ratio(steps[..., :-1, :WAITING], _at_risk(steps)[..., None], otherwise=0)
    waiting = np.cumprod(1 - hazards.sum(axis=-1, keepdims=True), axis=-2)
    before = np.concatenate([np.ones_like(waiting[..., :1, :]), waiting[..., :-1, :]], axis=-2)
    return np.concatenate([np.cumsum(before * hazards, axis=-2), waiting], axis=-1)


def followed(steps: np.ndarray) -> np.ndarray:
    """By day: whether somebody was followed for so long, or else nobody was left waiting."""
    pooled = steps.sum(axis=0)
    return (_at_risk(pooled) > 0) | (incidence(pooled)[:, WAITING] < 1e-12)


def _at_risk(steps: np.ndarray) -> np.ndarray:
    remaining = np.cumsum(steps.sum(axis=-1)[..., ::-1], axis=-1)[..., ::-1]
    return (remaining - steps[..., WAITING])[..., :-1]


def ratio(top: np.ndarray, bottom: np.ndarray, otherwise: float = np.nan) -> np.ndarray:
    some = bottom.real > 1e-12
    return np.where(some, top / np.where(some, bottom, 1), otherwise)


def linearised(estimator: Callable[[np.ndarray], np.ndarray], tallies: np.ndarray) -> np.ndarray:
    """A value for each replication, whose mean is the estimate and whose spread gives its error.

    This is the delta method, with each slope found by a tiny imaginary step. Two strategies'
    values can be subtracted, which pairs their errors.
    """
    mean = tallies.mean(axis=0)
    nudged = estimator(mean + STEP * 1j * (tallies - mean))
    return nudged.real + nudged.imag / STEP


def estimate(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`mean_and_se` of `linearised` values, rounded so that no change shows as exactly 0."""
    mean, se = mean_and_se(values)
    return mean.round(13) + 0.0, se.round(13)
