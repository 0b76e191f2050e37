"""The value of information. Net benefit has a row for each draw and a column for each strategy."""

import numpy as np

from hepabm.economics.estimates import mean_and_se
from hepabm.economics.regression import Regression
from hepabm.economics.ties import best_on_average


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
