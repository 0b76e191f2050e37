"""Aalen and Johansen's estimate of cumulative incidence, where outcomes compete."""

import numpy as np

OUTCOMES = ("transplant", "death", "removal")  # any other code is censoring


class AalenJohansen:
    """From each patient's days of follow-up and the position of their outcome in OUTCOMES.

    Someone who is censored on a day is at risk of that day's events. Variances are of Greenwood's
    kind, which for these data equal those of the infinitesimal jackknife.
    """

    def __init__(self, days: np.ndarray, codes: np.ndarray) -> None:
        # A first step at which nothing happens stands for the days before any event.
        times, step = np.unique(days, return_inverse=True)
        self.times = np.concatenate([[0], times])

        def count(which: np.ndarray) -> np.ndarray:
            return np.bincount(step[which] + 1, minlength=len(self.times)).astype(float)

        self.at_risk = count(np.ones(len(days), bool))[::-1].cumsum()[::-1]
        self.events = np.array([count(codes == code) for code in range(len(OUTCOMES))])
        leaving = self.events.sum(axis=0)
        staying = self.at_risk - leaving
        self.waiting = np.cumprod(staying / self.at_risk)
        self.greenwood = leaving / (self.at_risk * np.where(staying > 0, staying, np.inf))

    def at(self, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Estimates and errors, with a row for each outcome and a last for those still waiting.

        After the longest follow-up they stay at their last values; see `known`.
        """
        n, d, weight = self.at_risk, self.events, self.greenwood
        before = np.concatenate([[1], self.waiting[:-1]])
        incidence = (before * d / n).cumsum(axis=1)

        def summed_rises(power: int, terms: np.ndarray) -> np.ndarray:
            # The sum over steps j up to t of (F(t) - F(j)) ** power * terms(j), multiplied out.
            s0, s1, s2 = ((incidence**p * terms).cumsum(axis=1) for p in range(3))
            return incidence * s0 - s1 if power == 1 else (incidence * s0 - 2 * s1) * incidence + s2

        variance = summed_rises(2, weight) - 2 * summed_rises(1, before * d / n**2)
        variance += (before**2 * d * (n - d) / n**3).cumsum(axis=1)
        estimates = np.vstack([incidence, self.waiting])
        variances = np.vstack([variance.round(15), self.waiting**2 * weight.cumsum()])
        steps = np.searchsorted(self.times, days, side="right") - 1
        return estimates[:, steps], np.sqrt(variances[:, steps].clip(0))

    def known(self, days: np.ndarray) -> np.ndarray:
        """Whether somebody was followed for so long, or else nobody was left waiting."""
        return (days <= self.times[-1]) | (self.waiting[-1] == 0)

    def mean_wait(self) -> tuple[float, float]:
        """The area under the share still waiting, up to the longest follow-up, and its error."""
        areas = self.waiting * np.diff(self.times, append=self.times[-1])
        remaining = areas[::-1].cumsum()[::-1]
        return float(remaining[0]), float(np.sqrt(remaining**2 @ self.greenwood))
