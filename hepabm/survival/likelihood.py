"""Maximum likelihood, for times that may be censored, and truncated on the left."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hepabm.survival.kaplan_meier import FollowUp
from hepabm.survival.models import Model

NEWTON_STEPS = 25
MANY_EVENTS = 500
STEP = 0.01  # of the differences that give the curvature, in standard errors
# Two standard errors from a true peak, the log-likelihood is lower by about 2.
LEAST_FALL = 0.05
NO_PEAK = "its likelihood has no peak, so the data cannot settle all its parameters"


@dataclass(frozen=True)
class Maximum:
    """The model's estimates, followed by a coefficient for each column of the design."""

    model: Model
    estimates: np.ndarray
    covariance: np.ndarray
    log_likelihood: float


def with_effects(model: Model, estimates: np.ndarray, design: np.ndarray) -> list[Any]:
    """The model's own estimates, with a location for each row of the design."""
    baseline = list(estimates[: len(model.names)])
    baseline[model.location] = baseline[model.location] + design @ estimates[len(baseline) :]
    return baseline


def contributions(model: Model, patients: FollowUp) -> Callable[[np.ndarray], np.ndarray]:
    """Each patient's log-likelihood, as a function of the estimates."""
    margin = np.zeros(len(patients)) if patients.margin is None else patients.margin
    exact, vague, late = map(
        np.flatnonzero, (patients.event & (margin == 0), margin > 0, patients.entry > 0)
    )
    events, intervals, entrants = map(patients.only, (exact, vague, late))
    last_free = patients.time - margin

    def at(estimates: np.ndarray) -> np.ndarray:
        def hazard(rows: FollowUp, times: np.ndarray) -> np.ndarray:
            return model.cumulative_hazard(times, with_effects(model, estimates, rows.design))

        reached = hazard(patients, last_free)
        if len(vague):
            reached = np.where(last_free > 0, reached, 0)
        terms, of_events = -reached, with_effects(model, estimates, events.design)
        terms[exact] += model.log_hazard_at(events.time, of_events, reached[exact])
        if len(vague):
            later = hazard(intervals, intervals.time + margin[vague])
            terms[vague] += np.log(-np.expm1(reached[vague] - later))
        if len(late):
            terms[late] += hazard(entrants, entrants.entry)
        return terms

    return at


def maximise(model: Model, patients: FollowUp, starts: Sequence[np.ndarray] = ()) -> Maximum:
    """Find the estimates. SciPy comes near, and Newton's method finishes.

    Args:
        model: The family.
        patients: With case weights, the covariance is the robust (sandwich) one.
        starts: Estimates from which to search too, and which the result is at least as good as.

    Raises:
        ValueError: If no such peak is found.
    """
    from scipy.optimize import minimize

    terms, weight = contributions(model, patients), patients.effective_weight
    count = weight[patients.event].sum()

    def height(estimates: np.ndarray) -> float:
        total = (weight * terms(estimates)).sum()
        return float(total) if np.isfinite(total) else -np.inf

    axes = _axes(model, patients) / np.sqrt(count)  # so that a unit is roughly a standard error
    log_mean = np.log(weight @ (patients.time - patients.entry) / count)

    def climb(start: np.ndarray) -> np.ndarray:
        stride = axes * np.sqrt(count) / 4
        result = minimize(
            lambda z: min(-height(start + stride @ z) / count * 16, 1e10),
            np.zeros(len(start)),
            method="BFGS",
            options={"gtol": 1e-3, "maxiter": 200},
        )
        return start + stride @ result.x

    def summits(guesses: list[np.ndarray]) -> Iterator[np.ndarray]:
        # False peaks come with delayed entry or few events. Otherwise the best start will do.
        if starts and count > MANY_EVENTS and not patients.entry.any():
            yield climb(max(starts, key=height))
        yield from sorted(map(climb, [*guesses, *starts]), key=height, reverse=True)

    with np.errstate(all="ignore"):
        least = max(map(height, starts), default=-np.inf) - 1e-6
        guesses = [np.append(guess, 0 * patients.design[0]) for guess in model.starts(log_mean)]
        for near in summits(guesses):
            if (peak := _peak(height, near, axes)) and height(peak[0]) >= least:
                estimates, errors = peak
                if patients.weight is not None:
                    steps = errors.T * STEP
                    slopes = np.array([terms(estimates + x) - terms(estimates - x) for x in steps])
                    errors = errors @ (slopes * weight / (2 * STEP))
                total = float((patients.weights * terms(estimates)).sum())
                return Maximum(model, estimates, errors @ errors.T, total)
    raise ValueError(NO_PEAK)


def _axes(model: Model, patients: FollowUp) -> np.ndarray:
    """Steps that make the search blind to the units and origins of times and covariates."""
    from scipy.linalg import block_diag

    centre, count = patients.design.mean(axis=0), len(model.names)
    spread = np.linalg.qr(patients.design - centre, mode="r") / np.sqrt(len(patients))
    axes = block_diag(model.axes(patients.time[patients.event]), np.linalg.inv(spread))
    axes[model.location, count:] = -centre @ axes[count:, count:]
    return axes


def _peak(
    height: Callable[[np.ndarray], float], at: np.ndarray, axes: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """The estimates, and a square root of their covariance, into which each step turns `axes`."""
    for _ in range(NEWTON_STEPS):
        slope, curvature = _derivatives(height, at, axes * STEP)
        if not np.isfinite(curvature).all():
            axes = axes / 10
            continue
        bends, turn = np.linalg.eigh(-curvature / STEP**2)
        turn = turn / np.sqrt(np.abs(bends).clip(1e-4))
        axes, step = axes @ turn, turn.T @ slope / STEP
        if np.abs(step).max() < 1e-3 and bends.min() > 0.5 and bends.max() < 2:
            at = at + axes @ step
            around = [height(at + 2 * sign * axis) for axis in axes.T for sign in (1, -1)]
            return (at, axes) if max(around) < height(at) - LEAST_FALL else None
        at = max((at + axes @ step * share for share in (0, 0.01, 0.1, 0.5, 1)), key=height)
    return None


def _derivatives(
    height: Callable[[np.ndarray], float], at: np.ndarray, axes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Central differences along the axes."""
    middle, steps = height(at), axes.T
    up, down = (np.array([height(at + sign * step) for step in steps]) for sign in (1, -1))
    curvature = np.diag(up + down - 2 * middle)
    for i, j in zip(*np.triu_indices(len(at), 1), strict=True):
        both = height(at + steps[i] + steps[j]) + height(at - steps[i] - steps[j]) - 2 * middle
        curvature[i, j] = curvature[j, i] = (both - curvature[i, i] - curvature[j, j]) / 2
    return (up - down) / 2, curvature
