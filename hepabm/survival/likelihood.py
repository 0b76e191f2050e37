"""Maximum likelihood, for times that may be censored on the right and truncated on the left."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hepabm.survival.kaplan_meier import FollowUp
from hepabm.survival.models import Model

NEWTON_STEPS = 25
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
    own = list(estimates[: len(model.names)])
    own[model.location] = own[model.location] + design @ estimates[len(own) :]
    return own


def log_likelihood(model: Model, patients: FollowUp) -> Callable[[np.ndarray], float]:
    events, late = patients.only(patients.event), patients.only(patients.entry > 0)

    def at(estimates: np.ndarray) -> float:
        everyone = with_effects(model, estimates, patients.design)
        reached = model.cumulative_hazard(patients.time, everyone)
        own = with_effects(model, estimates, events.design)
        total = model.log_hazard_at(events.time, own, reached[patients.event]).sum() - reached.sum()
        if len(late):
            own = with_effects(model, estimates, late.design)
            total += model.cumulative_hazard(late.entry, own).sum()
        return float(total) if np.isfinite(total) else -np.inf

    return at


def maximise(model: Model, patients: FollowUp) -> Maximum:
    """Raises ValueError if no peak is found. SciPy comes near, and Newton's method finishes."""
    from scipy.optimize import minimize

    height, count = log_likelihood(model, patients), patients.event.sum()
    axes = _axes(model, patients) / np.sqrt(count)  # so that a unit is roughly a standard error
    log_mean = np.log((patients.time - patients.entry).sum() / count)

    def climb(start: np.ndarray) -> np.ndarray:
        stride = axes * np.sqrt(count) / 4
        found = minimize(
            lambda z: min(-height(start + stride @ z) / count * 16, 1e10),
            np.zeros(len(start)),
            method="BFGS",
            options={"gtol": 1e-3, "maxiter": 200},
        )
        return start + stride @ found.x

    with np.errstate(all="ignore"):
        starts = [np.append(own, 0 * patients.design[0]) for own in model.starts(log_mean)]
        for near in sorted(map(climb, starts), key=height, reverse=True):
            if peak := _peak(height, near, axes):
                return Maximum(model, *peak, height(peak[0]))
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
    """The estimates and their covariance. Each step turns `axes` into standard errors anew."""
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
            return (at, axes @ axes.T) if max(around) < height(at) - LEAST_FALL else None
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
