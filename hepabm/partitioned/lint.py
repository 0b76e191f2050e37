"""What is doubtful in a partitioned-survival model, under one strategy."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from hepabm.scenario.lint import Lint, LintKind
from hepabm.states.discretise.grid import MAX_STEPS, whole_steps
from hepabm.states.lint import keys as of_states

SLIGHT = 1e-6  # of the cohort


def lints(model: Any, solver: str) -> Iterator[Lint]:
    return of_states.lints(model, solver, _of_curves)


def _of_curves(model: Any, cohort: Any) -> Iterator[Lint]:
    for first, second, time, gap in crossings(model, cohort):
        text = (
            f"crosses {second} after {time:.3g} years, and lies up to {gap:.2g} above it, so it is "
            f"lowered to {second} there; check the curves, their units and the order of the states"
        )
        yield Lint(("curves", first), text, LintKind.SLIP)


def crossings(model: Any, cohort: Any) -> Iterator[tuple[str, str, float, float]]:
    """Each curve that rises above the next one: their names, since when, and by how much."""
    cycles = min(whole_steps(model.horizon, model.cycle), MAX_STEPS)
    names = [state.until for state in cohort.states.values() if state.until]
    curves = zip(names, cohort.survival(model.cycle, cycles + 2), strict=True)
    for (first, earlier), (second, later) in pairwise(curves):
        gap = (earlier - later)[:, :-1].max(axis=(0, 2, 3))
        if gap.max() > SLIGHT:
            yield first, second, max(np.argmax(gap > SLIGHT) - 1, 0) * model.cycle, gap.max()
