"""Warnings about a partitioned-survival model, under one strategy."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from hepabm.scenario.lint import Lint, LintKind
from hepabm.states.discretise.grid import MAX_STEPS, whole_steps
from hepabm.states.lint import keys as of_states

SLIGHT = 1e-6  # of the cohort


def lints(model: Any, solver: str) -> Iterator[Lint]:
    return of_states.lints(model, solver, _crossings)


def _crossings(model: Any, cohort: Any) -> Iterator[Lint]:
    for (first, second), gap in gaps(model, cohort).items():
        if gap.max() > SLIGHT:
            time = max(np.argmax(gap > SLIGHT) - 1, 0) * model.cycle
            text = (
                f"crosses {second} after {time:.3g} years, and lies up to {gap.max():.2g} above "
                f"it, so it is lowered to {second} there; check the curves, their units and the "
                "order of the states"
            )
            yield Lint(("curves", first), text, LintKind.SLIP)


def gaps(model: Any, cohort: Any) -> dict[tuple[str, str], np.ndarray]:
    """For each curve and the next: how far the first lies above the second, by cycle and draw."""
    cycles = min(whole_steps(model.horizon, model.cycle), MAX_STEPS)
    names = [state.until for state in cohort.states.values() if state.until]
    curves = zip(names, cohort.survival(model.cycle, cycles + 2), strict=True)
    return {
        (first, second): (earlier - later)[:, :-1].max(axis=(0, 2))
        for (first, earlier), (second, later) in pairwise(curves)
    }
