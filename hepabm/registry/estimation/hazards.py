"""The rates of leaving each state of the list, by the current score.

Each is a Poisson regression of events on the years at risk, in which a transplant only ends the
time at risk. The log rate is a straight line in the score, with bends where the data call for them.
"""

from typing import NamedTuple

import numpy as np

from hepabm.registry.estimation.history import Stays
from hepabm.registry.estimation.layouts import STATES, URGENT
from hepabm.registry.estimation.pooling import FEWEST
from hepabm.scenario.language.units import DAYS_PER_YEAR
from hepabm.transplant.schema.severity import HIGHEST

EXITS = ("death", "too_sick", "improved", "living_donor", "other")
ENDINGS = (*STATES, *EXITS, "transplant", "waiting")
ILLNESS = ("death", "too_sick")
KNOTS = (10, 15, 20, 25, 30, 35, 39)
SCORES = np.arange(HIGHEST + 1)


class AtRisk(NamedTuple):
    years: np.ndarray  # by state and score
    events: np.ndarray  # by ending, state and score


class Hazard(NamedTuple):
    """rate * exp(slope * (score - at_score) + each bend * max(score - its knot, 0))"""

    to: str
    states: tuple[str, ...]  # several, if they were pooled
    events: int
    years: float
    at_score: int
    knots: tuple[int, ...]
    estimates: np.ndarray  # the log rate, and then any slope and bends
    covariance: np.ndarray

    @property
    def urgent_as_highest(self) -> bool:
        """Pooled with others, the urgent count as having the highest score."""
        return self.to in ILLNESS and "urgent" in self.states and len(self.states) > 1

    def at(self, score: float) -> tuple[float, float]:
        """The yearly rate at a score, and its standard error."""
        terms = _design(np.array([score]), self.at_score, self.knots)[0, : len(self.estimates)]
        rate = float(np.exp(terms @ self.estimates))
        return rate, rate * float(terms @ self.covariance @ terms) ** 0.5


class _Group(NamedTuple):
    """States that are fitted as one, with their events and years at risk by score."""

    states: tuple[str, ...]
    events: np.ndarray
    years: np.ndarray


def at_risk(stays: Stays, ending: np.ndarray, start: float, end: float) -> AtRisk:
    """Add up the days from `start` until before `end`. `ending` is each stay's, among ENDINGS."""
    keep = (stays.end >= start) & (stays.start < end) & (stays.score >= 0)
    stays, ending, shape = stays.only(keep), ending[keep], (len(STATES), len(SCORES))
    cell, cells = stays.state.astype(int) * len(SCORES) + stays.score, len(STATES) * len(SCORES)
    days = np.minimum(stays.end, end) - np.maximum(stays.start, start)
    events = np.bincount(
        (ending.astype(int) * cells + cell)[stays.end < end], minlength=len(ENDINGS) * cells
    )
    years = np.bincount(cell, days, cells) / DAYS_PER_YEAR
    return AtRisk(years.reshape(shape), events.reshape(-1, *shape))


def fit_hazards(to: str, events: np.ndarray, years: np.ndarray) -> list[Hazard]:
    """The hazards of one move, from each state. Both arrays are by state and score.

    A state with 1 to 10 such moves is pooled with the one that has most. With fewer than 11 in
    all, there is no estimate.
    """
    sources = [s for s, name in enumerate(STATES) if name != to and years[s].any()]
    totals = {s: events[s].sum() for s in sources}
    if sum(totals.values()) < FEWEST:
        return []
    chief = max(sources, key=totals.__getitem__)
    # That nobody was seen to die in a state does not make it safe.
    few = [s for s in sources if s != chief and totals[s] < FEWEST and (totals[s] or to == "death")]
    pools = [[chief, *few], *([s] for s in sources if s != chief and totals[s] >= FEWEST)]
    groups = []
    for pool in map(sorted, pools):
        # Status 1 goes by no score. Its few deaths would tilt the line, so it only takes from it.
        fitted = [s for s in pool if s != URGENT] if to in ILLNESS and chief != URGENT else pool
        fitted = fitted if fitted and events[fitted].sum() >= FEWEST else pool
        counts, exposure = events[fitted].sum(axis=0), years[fitted].sum(axis=0)
        if pool == [URGENT]:
            counts, exposure = (x.sum() * (SCORES == HIGHEST) for x in (counts, exposure))
        groups.append(_Group(tuple(STATES[s] for s in pool), counts, exposure))
    fits = [_fit(to, [group]) for group in groups]
    # The active and the inactive share one shape, unless the data tell them apart.
    if len(scored := [i for i, group in enumerate(groups) if group.states != ("urgent",)]) == 2:
        merit, hazards = _fit(to, [groups[i] for i in scored])
        if merit < sum(fits[i][0] for i in scored):
            fits = [(merit, hazards), *(fit for i, fit in enumerate(fits) if i not in scored)]
    return [hazard for _, hazards in fits for hazard in hazards]


def _fit(to: str, groups: list[_Group]) -> tuple[float, list[Hazard]]:
    """The BIC, and a hazard for each group: each has its own rate, and all have one shape.

    A slope and then bends are added for as long as each lowers the BIC.
    """
    events, years = np.array([g.events for g in groups]), np.array([g.years for g in groups])
    seen = (years > 0) | (events > 0)
    member, scores = np.nonzero(seen)
    events, years = events[seen], np.maximum(years[seen], 0.5 / DAYS_PER_YEAR)  # within one day
    at_score = round(events @ scores / events.sum())

    def fitted(knots: tuple[int, ...], sloped: bool = True) -> tuple[float, list[Hazard]]:
        shape = _design(scores, at_score, knots)[:, 1 : None if sloped else 1]
        design = np.column_stack([np.eye(len(groups))[member], shape])
        deviance, estimates, covariance = _poisson(design, events, years)
        hazards = []
        for i, (states, counts, exposure) in enumerate(groups):
            terms = [i, *range(len(groups), len(estimates))]
            fit = estimates[terms], covariance[np.ix_(terms, terms)]
            totals = int(counts.sum()), exposure.sum()
            hazards.append(Hazard(to, states, *totals, at_score, knots, *fit))
        return deviance + np.log(events.sum()) * len(estimates), hazards

    best = fitted((), sloped=False)
    if len(set(scores[events > 0])) < 2:
        return best
    # Illness is known to rise with the score, so its slope need not earn its place.
    if (line := fitted(()))[0] < best[0] or to in ILLNESS:
        best = line
    while True:
        choices = [tuple(sorted({*best[1][0].knots, knot})) for knot in KNOTS]
        tried = [fitted(knots) for knots in choices if _supported(knots, scores, events)]
        better = min([best, *tried], key=lambda pair: pair[0])
        if better[0] >= best[0]:
            return best
        best = better


def _supported(knots: tuple[int, ...], scores: np.ndarray, events: np.ndarray) -> bool:
    """Whether each stretch between bends has events enough, and the first has two scores."""
    stretch = np.searchsorted(knots, scores)
    counts = np.bincount(stretch, events, len(knots) + 1)
    return bool(counts.min() >= 2 * FEWEST and len(set(scores[(events > 0) & (stretch == 0)])) > 1)


def _design(scores: np.ndarray, at_score: int, knots: tuple[int, ...]) -> np.ndarray:
    bends = (np.maximum(scores - knot, 0) for knot in knots)
    return np.column_stack([np.ones(len(scores)), scores - at_score, *bends])


def _poisson(
    design: np.ndarray, events: np.ndarray, years: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Minus twice the log-likelihood at its maximum, the estimates, and their covariance.

    Newton's method, as in any generalised linear model, starting from the observed rates.
    """
    expected = events + 0.1
    for _ in range(100):
        information = design.T @ (expected[:, None] * design)
        response = expected * np.log(expected / years) + events - expected
        estimates = np.linalg.lstsq(information, design.T @ response)[0]
        before, expected = expected, years * np.exp(np.clip(design @ estimates, -30, 12))
        if np.allclose(before, expected, 1e-9, 1e-12):
            break
    deviance = 2 * float(np.sum(expected - events * np.log(expected)))
    return deviance, estimates, np.linalg.pinv(information, hermitian=True)
