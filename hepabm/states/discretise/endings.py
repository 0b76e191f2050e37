"""Stays that are fixed or capped: when they must end, and by which move."""

from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from hepabm.scenario.language.fields import holds
from hepabm.scenario.language.units import SAME_TIME
from hepabm.scenario.sections.distributions import Distribution
from hepabm.states.discretise.jumps import STAY
from hepabm.states.schema.sections import Move, State

JUST_BEFORE = 1 - 1e-12


def endings(state: State) -> dict[str, Any]:
    """For each move that nobody can outlast, the time on its own clock by which it is made."""
    times = {}
    for to, move in state.to.items():
        if move.survival and not move.multiplier:  # a multiplier makes a certain move uncertain
            ending = move.survival.ending
            if holds(np.isinf(ending)):
                continue
            if not move.ratio_clocks:
                ending = np.where(move.ratio({}) > 0, ending, np.inf)
            if not holds(np.isinf(ending)):
                times[to] = ending
    return times


def stay_endings(state: State, horizon: float) -> dict[str, Any]:
    """The endings that are counted from entry, and fall within the horizon."""
    return {
        to: ending
        for to, ending in endings(state).items()
        if state.to[to].survival_clock == STAY and np.min(ending) <= horizon + SAME_TIME
    }


def sure_ending(state: State, horizon: float) -> float:
    """The longest that a stay can be."""
    times = stay_endings(state, horizon)
    return min((np.max(times[to]) for to in times if not state.to[to].ratio_clocks), default=np.inf)


def tunnel(state: State, horizon: float) -> float:
    """How far time in state is counted: as far as was asked, and in any case to each ending."""
    asked = np.inf if state.tunnel is None else state.tunnel
    needed = max([asked, *map(np.max, stay_endings(state, horizon).values())])
    return min(needed, sure_ending(state, horizon))


class Deadline(NamedTuple):
    """A move's ending, as a grid has it."""

    time: Any  # on the move's clock
    hazard_until: Any  # its hazard after this is counted in `time`


def deadlines(
    state: State, origins: Mapping[str, Any], step: float, horizon: float
) -> dict[str, Deadline]:
    """`origins` are the clocks at the grid's first point."""
    due, times = {}, endings(state)
    for place, (to, ending) in enumerate(times.items()):
        move = state.to[to]
        assert move.survival and move.survival_clock
        origin = origins[move.survival_clock]
        with np.errstate(all="ignore"):
            fades = _fades(move.survival, ending) & (ending > origin)
            for rank, rival in enumerate(times):
                if state.to[rival].survival_clock == move.survival_clock and rank != place:
                    fades = fades & (
                        times[rival] > ending if rank < place else times[rival] >= ending
                    )
            time, until = ending, ending * JUST_BEFORE
            if np.any(fades):
                # Its last step has no finite hazard, so those left go at their mean time.
                last = origin + (np.ceil((ending - origin) / step - 1e-7) - 1) * step
                time = np.where(fades, last + _mean_wait(move, last, ending), ending)
                until = np.where(fades, last, until)
        if move.survival_clock == STAY:
            time = np.where(ending <= horizon + SAME_TIME, time, np.inf)
            until = np.where(ending <= horizon + SAME_TIME, until, ending * JUST_BEFORE)
        due[to] = Deadline(time, until)
    return due


def first_due(waits: Mapping[int, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The shortest of the waits, from -1 to 1 steps, and its key. The first wins a tie."""

    def sooner(best: tuple[Any, Any], move: int) -> tuple[Any, Any]:
        wait = np.clip(waits[move], -1, 1)
        wait = np.where(abs(wait - np.rint(wait)) < 1e-7, np.rint(wait), wait)
        wins = wait < best[0] - SAME_TIME
        return np.where(wins, wait, best[0]), np.where(wins, move, best[1])

    return reduce(sooner, waits, (np.ones(()), np.zeros(())))


def _fades(survival: Distribution, ending: Any) -> Any:
    """Whether the survivors dwindle to none, as under a uniform, instead of leaving together."""
    near, nearer = (survival.cumulative_hazard(ending * (1 - gap)) for gap in (1e-11, 1e-13))
    return nearer - near > 1e-3


def _mean_wait(move: Move, since: Any, ending: Any) -> Any:
    assert move.survival
    shares = (np.arange(256).reshape(-1, 1, 1, 1, 1) + 0.5) / 256
    reached = move.survival.cumulative_hazard
    hazard = reached(since + shares * (ending - since)) - reached(since)
    ratio = 1 if move.ratio_clocks else move.ratio({})
    return (ending - since) * np.exp(-ratio * hazard).mean(axis=0)
