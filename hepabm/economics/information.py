"""The value of information. Net benefit has a row for each draw and a column for each strategy."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from hepabm.economics.estimates import mean_and_se
from hepabm.economics.regression import Regression
from hepabm.economics.ties import best_on_average

RESULTS = 20_000  # that are simulated for a study, at least; or else
MAX_REPEATS = 20  # for each draw


def chance_of_being_best(benefit: np.ndarray) -> np.ndarray:
    """Strategies that tie in a draw share it. `ties.net_benefit` makes them exactly equal."""
    best = benefit == benefit.max(axis=1, keepdims=True)
    return (best / best.sum(axis=1, keepdims=True)).mean(axis=0)


def expected_loss(benefit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What each strategy loses against each draw's best, and its error. The least is the EVPI."""
    return mean_and_se(benefit.max(axis=1, keepdims=True) - benefit)


def partial_value(regression: Regression, benefit: np.ndarray) -> tuple[float, float]:
    """The EVPPI of a regression's parameters (Strong, Oakley and Brennan, 2014), and its error."""
    count = len(benefit)
    if count < 2:
        return 0.0, np.nan
    # Only differences between strategies matter, and these are far less noisy.
    relative = benefit - benefit.mean(axis=1, keepdims=True)
    fitted = regression.fitted(relative)
    now, informed = best_on_average(benefit), fitted.argmax(axis=1)
    gain = relative[np.arange(count), informed] - relative[:, now]
    # A curve can overshoot, but knowing a part is never worth more than knowing all.
    whole = expected_loss(benefit)[0][now]
    value = min((fitted.max(axis=1) - fitted[:, now]).mean(), whole)
    return float(value), float(mean_and_se(gain)[1])


class Study:
    """The EVSI, by regression on simulated results (Strong, Oakley, Brennan and Breeze, 2015).

    Each column of `parameters` is observed in an arm of its own: as a mean of normal measurements
    with the given standard deviation, or where that is None as a count of events.
    """

    def __init__(
        self, parameters: np.ndarray, sds: Sequence[float | None], benefits: Iterable[np.ndarray]
    ) -> None:
        count, arms = parameters.shape
        self._repeats = repeats = min(-(-RESULTS // count), MAX_REPEATS)
        self._parameters, self._sds = parameters.repeat(repeats, axis=0), sds
        # Each draw's luck is stratified, and the same at every size, so that the curve is smooth.
        rng = np.random.default_rng(0)
        strata = rng.random((arms, count, repeats)).argsort(axis=2).reshape(arms, -1)
        self._luck = (strata + rng.random(strata.shape)) / repeats
        # A result tells only of these parameters, so the others' noise is smoothed away first.
        regression = Regression(parameters)
        self._decisions = []
        for benefit in benefits:
            lead = benefit - benefit[:, [best_on_average(benefit)]]
            smooth = regression.fitted(lead) if count > 1 else lead
            limit = partial_value(regression, benefit)[0]
            self._decisions.append((lead.repeat(repeats, 0), smooth.repeat(repeats, 0), limit))

    def values(self, size: int) -> Iterator[tuple[float, float]]:
        """For each of the benefits, the EVSI of `size` patients in each arm, and its error."""
        from scipy.stats import binom, norm

        results = [
            binom.ppf(luck, size, x) if sd is None else x + norm.ppf(luck) * sd / np.sqrt(size)
            for x, sd, luck in zip(self._parameters.T, self._sds, self._luck, strict=True)
        ]
        regression = Regression(np.column_stack(results))
        for lead, smooth, limit in self._decisions:
            expected = regression.fitted(smooth) if len(lead) > self._repeats else 0 * lead
            gain = lead[np.arange(len(lead)), expected.argmax(axis=1)]
            se = mean_and_se(gain.reshape(-1, self._repeats).mean(axis=1))[1]
            yield min(float(expected.max(axis=1).mean()), limit), float(se)
