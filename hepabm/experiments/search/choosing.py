"""Choose the points to try next, and in the end the finalists.

Each next point is the best under its own random guess at the true figures (Thompson sampling), and
its own random weights on the objectives (as in ParEGO). So a batch spreads along the front.
"""

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from hepabm.experiments.search.evidence import Evidence

ANYWHERE = 300  # candidates in the first stage, beside the points already tried
LATEST = 500  # the most of those
NEARBY = 400  # candidates in each later stage
STAGES = 3
PARENTS = 4  # for each guess
WAVES = 48  # in the random field that perturbs a guess
BOLDNESS = (0.5, 1.0, 1.0, 2.0, 3.0)  # how many of the surrogate's standard deviations it has
# A rule that only just keeps a limit may fail it on other people. So finalists keep these numbers
# of standard errors in hand.
CAUTION = (0.0, 1.5, 0.7, 2.5, 4.0, -0.7)
APART = 0.05  # on the unit cube, between finalists that are chosen for variety
# Each objective takes in this much of the others, so that a hair's gain in one, which may be only
# noise, cannot make up for a large loss in another.
BLEND = 0.03
OFFSET = 0.1  # weights are aimed from this far beyond the best of each objective
ELSEWHERE = 0.3  # the share of guesses that look for another optimum, while there is time
INFEASIBLE = 1e6  # added to a score, which is otherwise about 0 to 1 on the front


class Ranking:
    """Ranks figures: the feasible by their objectives, and then the others by their shortfall."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence, self.judge = evidence, evidence.judge
        self.values, self.figures = evidence.estimates()
        margins = self.judge.margins(self.values, self.figures, evidence.base)
        low, high = np.quantile(margins, [0.1, 0.9], axis=0) if margins.size else (0, 0)
        self._margin_scale = np.where(high > low, high - low, 1.0)
        losses, feasible = self.judge.losses(self.figures), self.judge.holding(margins).all(axis=1)
        losses = losses[feasible] if feasible.any() else losses
        self._ideal, self._span = losses.min(axis=0), np.ones(losses.shape[1])
        for _ in range(3):  # the scale settles what is on the front, and the front the scale
            self._span = np.where(np.ptp(losses, axis=0) > 0, np.ptp(losses, axis=0), self._span)
            front = undominated(self._blended(losses))
            losses = losses[front] if len(front) > 1 else losses

    def _blended(self, losses: np.ndarray) -> np.ndarray:
        scaled = (losses - self._ideal) / self._span
        return scaled + BLEND * scaled.sum(axis=-1, keepdims=True)

    def scaled(self, figures: np.ndarray) -> np.ndarray:
        """The objectives, from about 0 at the best end of the front to about 1 at its worst."""
        return self._blended(self.judge.losses(figures))

    def shortfall(self, margins: np.ndarray) -> np.ndarray:
        """How far the limits are missed, each in units of its spread over the points."""
        return (-margins / self._margin_scale).clip(0).sum(axis=-1)

    def __call__(
        self,
        values: np.ndarray,
        figures: np.ndarray,
        weights: np.ndarray,
        caution: np.ndarray | float,
    ) -> np.ndarray:
        """Less is better."""
        scaled, evidence = self.scaled(figures), self.evidence
        # Chebyshev's weighting reaches the hollows of a front, which a weighted sum passes over.
        worst = np.where(weights > 0, weights * (scaled + OFFSET), -np.inf).max(axis=-1)
        margins = (
            self.judge.margins(values, figures, evidence.base) - caution * evidence.margin_errors
        )
        feasible = self.judge.holding(margins).all(axis=-1)
        score = worst.clip(max=INFEASIBLE / 2)
        return np.where(feasible, score, INFEASIBLE + self.shortfall(margins))


def undominated(losses: np.ndarray) -> list[int]:
    """The rows that no other matches in every column, in the order of the first column."""
    kept: list[int] = []
    for row in np.lexsort(losses.T[::-1]):
        if not (losses[kept] <= losses[row]).all(axis=1).any():
            kept.append(row)
    return kept


def next_points(evidence: Evidence, count: int, rng: np.random.Generator, roam: bool) -> np.ndarray:
    """Up to `count` points that have not been tried. Some may `roam` from the best so far."""
    space, ranking = evidence.space, Ranking(evidence)
    weights = _weights(len(evidence.judge.goals.objectives), count, rng)[:, None]
    if weights.shape[-1] > 1 and len(aims := _weak_spots(ranking, roam)):
        redirected = rng.random(count) < (0.25 if roam else 0.7)
        aims = 1 / (aims[np.arange(redirected.sum()) % len(aims)].clip(0) + OFFSET)
        weights[redirected, 0] = aims / aims.sum(axis=1, keepdims=True)
    caution = rng.choice(CAUTION, (count, 1, 1))
    boldness = rng.choice(BOLDNESS, count)
    boldness[0] = 0  # one point trusts the surrogate as it is
    frequencies = rng.normal(size=(len(space), WAVES)) * 6 / len(space) ** 0.5
    phases = rng.uniform(0, 2 * np.pi, WAVES)
    amplitudes = rng.normal(size=(count, WAVES, len(evidence.judge.figures))) * (2 / WAVES) ** 0.5

    cube = space.to_cube(ranking.values[:LATEST])
    centres, radii = np.zeros((count, len(space))), np.full(count, np.inf)
    for guess in np.flatnonzero(rng.random(count) < ELSEWHERE * roam):
        marks = ranking(ranking.values[:LATEST], ranking.figures[:LATEST], weights[guess], 0.0)
        centres[guess], radii[guess] = _another_basin(cube, marks, rng)

    def scored(values: np.ndarray) -> np.ndarray:
        """By guess and candidate."""
        means, spreads = evidence.predict(values)
        cube = space.to_cube(values)
        field = np.cos(cube @ frequencies + phases) @ amplitudes
        guesses = means + boldness[:, None, None] * field * spreads
        barred = evidence.likely_refused(values) | (cdist(centres, cube) > radii[:, None])
        return ranking(values, guesses, weights, caution) + 1e9 * barred

    anywhere = space.from_cube(rng.uniform(-0.05, 1.05, (ANYWHERE, len(space))))
    candidates = np.vstack([ranking.values[-LATEST:], space.from_cube(centres), anywhere])
    marks = scored(candidates)
    for _ in range(STAGES):
        parents = np.argsort(marks, axis=1, kind="stable")[:, :PARENTS]
        children = space.from_cube(_near(space.to_cube(candidates)[parents], rng))
        candidates, marks = np.vstack([candidates, children]), np.hstack([marks, scored(children)])

    taken, rows = set(map(tuple, evidence.values.tolist())), candidates.tolist()
    chosen = []
    for order in np.argsort(marks, axis=1, kind="stable"):
        if point := next((rows[i] for i in order if tuple(rows[i]) not in taken), None):
            taken.add(tuple(point))
            chosen.append(point)
    return np.array(chosen)


def _weak_spots(ranking: Ranking, early: bool) -> np.ndarray:
    """Where the front needs work, as scaled objectives: its widest gaps, and its oldest points.

    An old point may stand on the front only because nothing has been tried beside it.
    """
    front = ranking.scaled(ranking.figures[np.sort(_leading_rows(ranking, 30))])
    links = minimum_spanning_tree(cdist(front, front)).tocoo()
    gaps = ((front[links.row] + front[links.col]) / 2)[np.argsort(-links.data, kind="stable")]
    return gaps if early else np.stack([gaps, front[: len(gaps)]], 1).reshape(-1, front.shape[1])


def _another_basin(
    cube: np.ndarray, marks: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """A ball around a point that is far from every better one, and so may be on another slope."""
    ranked = cube[np.argsort(marks, kind="stable")]
    gaps = np.where(np.tri(len(ranked), k=-1, dtype=bool), cdist(ranked, ranked), np.inf).min(
        axis=1
    )
    # The best point has no better one. The worst are often far from all, in a corner.
    promise = gaps[1:] * np.linspace(1, 0.4, len(gaps) - 1)
    if not len(promise):
        return ranked[0], np.inf
    row = 1 + np.argmax(promise * rng.uniform(0.75, 1, len(promise)))
    return ranked[row], 0.6 * gaps[row]


def _weights(objectives: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Mostly mixtures. The ends of the front get their turns, and the first objective's most."""
    ends = np.eye(objectives)[rng.choice([0, 0, *range(objectives)], count)]
    return np.where(rng.random((count, 1)) < 0.35, ends, rng.dirichlet(np.ones(objectives), count))


def _near(parents: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Steps of every size from the parents, which are by guess, rank and parameter."""
    guess = rng.integers(len(parents), size=NEARBY)
    a, b, c = (parents[guess, rng.integers(parents.shape[1], size=NEARBY)] for _ in range(3))
    moved = rng.random(a.shape) < rng.uniform(0.3, 1.3, (NEARBY, 1))
    steps = moved * rng.normal(size=a.shape) * 10 ** rng.uniform(-2.7, -0.5, (NEARBY, 1))
    # The line through two good points tends to run along a valley, or along a limit.
    return a + steps + (b - c) * rng.uniform(-1, 2, (NEARBY, 1)).clip(0)


def finalists(evidence: Evidence, count: int) -> np.ndarray:
    """The most promising of the points tried; if none is feasible, the nearest."""
    ranking = Ranking(evidence)
    return ranking.values[_leading_rows(ranking, count)]


def _leading_rows(ranking: Ranking, count: int) -> list[int]:
    evidence, values, figures = ranking.evidence, ranking.values, ranking.figures
    objectives = len(evidence.judge.goals.objectives)

    def by_first(caution: float) -> np.ndarray:
        return ranking(values, figures, np.eye(objectives)[0], caution)

    cautions = CAUTION[: count if objectives == 1 else max(count // 3, 1)]
    chosen = list(dict.fromkeys(int(by_first(caution).argmin()) for caution in cautions))
    feasible = np.flatnonzero(by_first(1.0) < INFEASIBLE)
    if objectives > 1 and len(feasible):
        scaled = ranking.scaled(figures)
        front = feasible[undominated(scaled[feasible])]
        while len(chosen) < count and (gaps := cdist(scaled[front], scaled[chosen]).min(1)).any():
            chosen.append(front[gaps.argmax()])
        return chosen
    cube = evidence.space.to_cube(values)
    for row in np.argsort(by_first(0.7), kind="stable"):
        if len(chosen) < count and cdist(cube[[row]], cube[chosen]).min() >= APART:
            chosen.append(row)
    return chosen
