"""Pool small cells, so that no figure in a scenario rests on fewer than 11 people."""

from collections.abc import Mapping, Sequence
from itertools import groupby, pairwise
from typing import Any

import numpy as np

FEWEST = 11


def runs(counts: Sequence[float] | np.ndarray, fewest: float = FEWEST) -> list[slice]:
    """Neighbouring cells, pooled until each run has `fewest`. What is left joins the last run."""
    starts, total = [0], 0.0
    for place, count in enumerate(counts):
        if (total := total + count) >= fewest:
            starts.append(place + 1)
            total = 0.0
    ends = [*starts[1:-1], len(counts)]
    return list(map(slice, starts, ends))


def pooled_rates(counts: np.ndarray, exposure: np.ndarray, fewest: float = FEWEST) -> np.ndarray:
    """Each cell's rate, which it shares with the others of its run."""
    rates = np.zeros(len(counts))
    for run in runs(counts, fewest):
        rates[run] = counts[run].sum() / max(exposure[run].sum(), 1e-9)
    return rates


def label_shares(counts: Mapping[str, int]) -> dict[str, str]:
    """Each label's share, as a fraction. Rare labels count as the commonest."""
    kept = {label: int(count) for label, count in counts.items() if count >= FEWEST}
    if not kept:
        return {}
    total = int(sum(counts.values()))
    kept[max(kept, key=kept.__getitem__)] += total - sum(kept.values())
    return {label: f"{count} / {total}" for label, count in kept.items()}


def score_shares(scores: np.ndarray) -> dict[str, list[Any]]:
    """The table `severity.scores`. Rare scores share their count evenly with their neighbours."""
    values, counts = np.unique(scores, return_counts=True)
    rare = np.flatnonzero(counts < FEWEST)
    if 0 < counts[rare].sum() < FEWEST:  # too few even together, so each joins the nearest other
        common = np.delete(values, rare)
        if len(common):
            return score_shares(common[np.abs(scores[:, None] - common).argmin(axis=1)])
    shares = [f"{count} / {len(scores)}" for count in counts]
    for run in (rare[run] for run in runs(counts[rare])):
        for place in run:
            shares[place] = f"{counts[run].sum()} / {len(run)} / {len(scores)}"
    return {"values": values.tolist(), "shares": shares}


def rounded(number: float, digits: int = 4) -> float:
    return float(f"{number:.{digits}g}")


def step_formula(variable: str, starts: Sequence[Any], values: Sequence[Any]) -> str:
    """A formula that has each value from its start, as in "1 if score < 15 else 2"."""
    texts = [value if isinstance(value, str) else f"{rounded(value):g}" for value in values]
    steps = [next(alike) for _, alike in groupby(zip(texts, starts, strict=True), lambda x: x[0])]
    formula = steps[-1][0]
    for (text, _), (_, end) in reversed(list(pairwise(steps))):
        formula = f"{text} if {variable} < {end:g} else {formula}"
    return formula
