"""How the score moves, in a programme's terms: the time between reviews, and the changes at each.

Where the records show reviews at a steady interval, that interval is kept. Elsewhere changes come
at any time, and the reviews are made frequent enough to stand in for that.
"""

from typing import Any, NamedTuple

import numpy as np

from hepabm.registry.estimation.history import Stays
from hepabm.registry.estimation.layouts import URGENT
from hepabm.registry.estimation.pooling import FEWEST, pooled_rates, runs, step_formula
from hepabm.scenario.language.units import DAYS_PER_YEAR
from hepabm.transplant.schema.severity import HIGHEST, LOWEST

SCORES = np.arange(LOWEST, HIGHEST + 1)
SIZES = (1, 2, 3, 4, 5, 6, 8, 11, 16)  # the smallest change in each group of changes
INTERVALS = np.array([1, 2, 4, 7, 14, 28, 56])  # days
EVENTS_PER_REVIEW = 0.5  # at most, where reviews stand in for changes at any time
CHANGES_PER_BAND = 60
MOST_STEPS = 6  # in the formula of one change


class Progression(NamedTuple):
    formulas: dict[str, str]
    severity: dict[str, Any]  # `review_every` and `changes`
    changes: int


# From the scenario `us`, in which it was calibrated to the list of 2018 and 2019.
ASSUMED = Progression(
    {
        "review": "(56 if score < 15 else 28 if score < 19 else 14 if score < 25 else 7) / 365",
        "flares": "1.34 if score < 25 else 2.7",
        "flare": "min(review * flares * exp(0.055 * (min(score, 30) - 15)), 0.3)",
        "easing": "min(review * exp(0.147 * (min(score, 30) - 15)), 0.4)",
    },
    {
        "review_every": "review",
        "changes": {
            "values": [-6, -3, -1, 0, 1, 3, 7, 14],
            "shares": [
                *("0.4 * easing", "0.6 * easing", 0.15, "0.7 - easing - flare", 0.15),
                *("0.5 * flare", "0.3 * flare", "0.2 * flare"),
            ],
        },
    },
    0,
)


def fit_progression(stays: Stays, start: float, end: float) -> Progression:
    """From the scores that were reached from `start` until before `end`."""
    score, days, change = _spells_at_a_score(stays, start, end)
    place, changed = score - LOWEST, change != 0
    if changed.sum() < FEWEST:
        return Progression({}, {}, 0)
    interval, reviews = np.zeros((2, len(SCORES)))
    for band in runs(np.bincount(place[changed], minlength=len(SCORES)), CHANGES_PER_BAND):
        within = (place >= band.start) & (place < band.stop)
        step, due = _reviews(days[within], changed[within], interval[max(band.start - 1, 0)])
        interval[band] = step
        reviews += np.bincount(place[within], due, len(SCORES))

    formulas = {
        "review": f"({step_formula('score', SCORES.tolist(), interval.tolist())}) / {DAYS_PER_YEAR}"
    }
    values, years = [], reviews * interval / DAYS_PER_YEAR
    for value, counts in _groups(place[changed], change[changed]):
        # A change that the bounds of the score forbid was seen as a smaller one, or as none.
        possible = ((SCORES + value >= LOWEST) & (SCORES + value <= HIGHEST)) | (counts > 0)
        rates, fewest = np.zeros(len(SCORES)), max(counts.sum() / MOST_STEPS, FEWEST)
        rates[possible] = pooled_rates(counts[possible], years[possible], fewest)
        formulas[_name(value)] = step_formula("score", SCORES.tolist(), rates.tolist())
        values.append(value)
    if not values:
        return Progression({}, {}, 0)
    formulas["per_review"] = f"min(review, 0.999999 / max({' + '.join(map(_name, values))}, 1e-9))"
    shares = [f"{_name(value)} * per_review" for value in values]
    changes = {"values": [*values, 0], "shares": [*shares, {}]}
    return Progression(formulas, {"review_every": "review", "changes": changes}, int(changed.sum()))


def _name(change: int) -> str:
    """Of the formula for the yearly rate of a change."""
    return f"{'up' if change > 0 else 'down'}_{abs(change)}"


def _spells_at_a_score(stays: Stays, start: float, end: float) -> tuple[np.ndarray, ...]:
    """Each score that someone reached, for how many days they kept it, and its change, or 0."""
    moves = np.append(np.diff(stays.score) != 0, False) & ~stays.last
    closes = np.flatnonzero(moves | stays.last)
    opens = np.append(0, closes[:-1] + 1)[: len(closes)]
    began, score = stays.start[opens], stays.score[opens]
    keep = (began >= start) & (began < end) & (score >= 0) & (stays.state[opens] != URGENT)
    began, score, closes = began[keep], score[keep].astype(int), closes[keep]
    ended = stays.end[closes]
    change = (stays.score.take(closes + 1, mode="clip") - score) * (moves[closes] & (ended < end))
    return score, np.minimum(ended, end) - began, change


def _reviews(days: np.ndarray, changed: np.ndarray, before: float) -> tuple[float, np.ndarray]:
    """The days between reviews in a band of scores, and how many reviews each spell had."""
    if step := _steady_interval(days[changed]):
        step = before if abs(step - before) < 0.5 else round(step, 1)
        # Dates are whole days, so a spell that ends on the day of a review had it half the time.
        unchanged = (np.floor((days - 0.5).clip(0) / step) + np.floor((days + 0.5) / step)) / 2
        return step, np.where(changed, np.maximum(np.rint(days / step), 1), unchanged)
    exposure = max(days.sum(), 1)
    longest = EVENTS_PER_REVIEW * exposure / len(days)
    step = INTERVALS[longest >= INTERVALS].max(initial=1)
    # Those who leave the list between two reviews have spent time on it without one.
    leaving = max((~changed).sum() / exposure, 1e-9)
    return float(step), days * leaving / np.expm1(min(leaving * step, 30))


def _steady_interval(gaps: np.ndarray) -> float | None:
    """The number of days of which most gaps between changes are a multiple, if there is one."""
    gaps = gaps[:5000].astype(int)
    guesses = {int(np.bincount(gaps).argmax()), int(np.quantile(gaps, 0.1, method="lower"))}
    for guess in sorted(guesses, reverse=True):
        step = float(gaps[np.abs(gaps - guess) <= 1].mean())
        if step < 5:  # nearly any gap is within a day of a multiple
            continue
        multiple = np.maximum(np.rint(gaps / step), 1)
        near = np.abs(gaps - multiple * step) <= 1 + 0.01 * step * multiple
        if near.mean() > 0.75:
            return float(gaps[near].sum() / multiple[near].sum())
    return None


def _groups(place: np.ndarray, change: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Changes of about one size: their mean, and how many there were from each score."""
    groups = []
    for sign in (-1, 1):
        size = np.searchsorted(SIZES, sign * change, "right") - 1  # -1 for the other sign
        counts = np.bincount(size[size >= 0], minlength=len(SIZES))
        for run in runs(counts) if counts.sum() >= FEWEST else ():
            chosen = (size >= run.start) & (size < run.stop)
            mean = round(change[chosen].mean())
            groups.append((mean, np.bincount(place[chosen], minlength=len(SCORES))))
    return sorted(groups, key=lambda group: group[0])
