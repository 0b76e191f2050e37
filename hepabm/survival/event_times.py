"""Cut distributions into the pieces from which the core draws.

An event comes when the cumulative hazard reaches an exponential draw. Each piece solves for that
time over one stretch of hazard, so a single draw serves hazard ratios, splices and caps alike.
"""

from functools import lru_cache
from math import exp, inf, isinf, log
from typing import NamedTuple

import numpy as np

from hepabm._core.event_times import Curve
from hepabm.scenario.sections import distributions as families
from hepabm.scenario.sections.distributions import Distribution, Family, Splice
from hepabm.scenario.sections.quadrature import EXTINCT

FLAT = 1e-200  # a Gompertz shape that rounding cannot tell from 0
# A family with no closed inverse is traced, over these times and cumulative hazards.
TOLERANCE = 5e-5  # relative, in the cumulative hazard, at the points that are tried
LOG_YEARS = np.arange(-28, 14.5, 0.5)
LOG_HAZARDS = log(1e-10), log(600)


class Piece(NamedTuple):
    """Hazard h is reached at min(shift + scale * curve(offset + slope * (h - begin)), cap)."""

    curve: Curve = Curve.LINE
    begin: float = 0.0
    offset: float = 0.0
    slope: float = 1.0
    power: float = 1.0
    scale: float = 1.0
    shift: float = 0.0
    cap: float = inf


NEVER = Piece(shift=inf)


class Catalogue:
    """Numbers the distributions that a simulation uses. `EventTimes(catalogue.entries)` draws."""

    def __init__(self) -> None:
        self._numbers: dict[tuple[Piece, ...], int] = {}

    def number(self, distribution: Distribution | None) -> int:
        """None is an event that never comes."""
        cut = (NEVER,) if distribution is None else pieces(distribution)
        return self._numbers.setdefault(cut, len(self._numbers))

    @property
    def entries(self) -> list[tuple[Piece, ...]]:
        return list(self._numbers)


def may_never_end(distribution: Distribution | None) -> bool:
    return distribution is None or any(
        isinf(piece.cap) and (isinf(piece.shift) or _levels_off(piece))
        for piece in pieces(distribution)[-1:]
    )


def _levels_off(piece: Piece) -> bool:
    return piece.curve == Curve.LOGARITHM and piece.slope < 0


@lru_cache(maxsize=1024)
def pieces(distribution: Distribution) -> tuple[Piece, ...]:
    if distribution.is_combined:
        return _tabulated(distribution)
    ratio = distribution.hazard_ratio
    cut = [NEVER]
    if ratio > 0:
        cut = [
            piece._replace(begin=piece.begin * ratio, slope=piece.slope / ratio)
            for piece in _in_years(distribution.family)
        ]
    if splice := distribution.splice:
        reached = float(distribution.unspliced_hazard(splice.at))
        cut = [piece._replace(cap=splice.at) for piece in cut if piece.begin < reached]
        if not isinf(reached):
            cut += [piece._replace(begin=piece.begin + reached) for piece in _tail(splice)]
    if (cap := distribution.cap) is not None:
        cut = [piece._replace(cap=min(piece.cap, cap)) for piece in cut]
    return tuple(cut)


def _tabulated(distribution: Distribution) -> tuple[Piece, ...]:
    """A hazard that is constant on each interval of the curve's mesh, and exact at their ends."""
    times, by_draw = distribution.integral.table()
    reached, ending = by_draw[:, 0], float(distribution.ending)
    rows = np.count_nonzero(reached < EXTINCT)
    with np.errstate(all="ignore"):
        slopes = (np.diff(times) / np.diff(reached))[:rows]
    cut = [
        Piece(begin=begin, slope=slope, shift=time, cap=ending)
        for begin, slope, time in zip(
            reached.tolist(), slopes.tolist(), times.tolist(), strict=False
        )
        if slope < inf
    ]
    if rows == len(times):
        cut.append(NEVER._replace(begin=float(reached[-1]), cap=ending))
    return tuple(cut)


def _tail(splice: Splice) -> list[Piece]:
    """What follows a splice, with hazard counted from it."""
    at, later = splice.at, pieces(splice.then)
    if splice.how == "redraw":
        return list(later)
    if splice.how == "restart":
        return [piece._replace(shift=piece.shift + at, cap=piece.cap + at) for piece in later]

    inner: Splice | None = splice
    while inner and (inner := inner.then.splice):
        if inner.how == "redraw":
            raise ValueError('a splice cannot "continue" into one that redraws; use "restart"')
    passed = float(splice.then.cumulative_hazard(at))
    if isinf(passed):
        return [Piece(slope=0, shift=at)]
    current = [piece for piece in later if piece.begin <= passed][-1]
    offset = current.offset + current.slope * (passed - current.begin)
    rest = [piece._replace(begin=piece.begin - passed) for piece in later if piece.begin > passed]
    return [current._replace(begin=0.0, offset=offset), *rest]


def _in_years(family: Family) -> list[Piece]:
    cut, years = _of_family(family), family.years
    if years != 1:
        cut = [
            piece._replace(scale=piece.scale * years, shift=piece.shift * years) for piece in cut
        ]
    if isinstance(family, families.KaplanMeier) and family.tail:
        begin, at = cut.pop().begin, family.times[-1] * years
        cut += [p._replace(begin=p.begin + begin, shift=p.shift + at) for p in pieces(family.tail)]
    return cut


def _of_family(family: Family) -> list[Piece]:
    match family:
        case families.Piecewise(starts=starts, rates=rates):
            cut, begin = [], 0.0
            for start, end, rate in zip(starts, (*starts[1:], inf), rates, strict=True):
                if rate > 0:
                    cut.append(Piece(begin=begin, slope=1 / rate, shift=start))
                    begin += rate * (end - start)
            return cut if isinf(begin) else [*cut, NEVER._replace(begin=begin)]
        case families.Exponential(rate=0) | families.Weibull(rate=0) | families.Gompertz(rate=0):
            return [NEVER]
        case families.Exponential(hazard=rate):
            return [Piece(slope=1 / rate)]
        case families.Weibull(shape=shape, rate=rate, scale=scale):
            return [Piece(Curve.POWER, slope=1 / (rate or 1), power=1 / shape, scale=scale or 1)]
        case families.Gompertz(shape=shape, rate=rate) if abs(shape) < FLAT:
            return [Piece(slope=1 / rate)]
        case families.Gompertz(shape=shape, rate=rate):
            return [Piece(Curve.LOGARITHM, slope=shape / rate, scale=1 / shape)]
        case families.LogNormal(meanlog=meanlog, sdlog=sdlog):
            return [Piece(Curve.PROBIT, slope=-1, power=-sdlog, scale=exp(min(meanlog, 700)))]
        case families.LogLogistic(shape=shape, scale=scale):
            return [Piece(Curve.ODDS, power=1 / shape, scale=scale)]
        case families.Uniform(low=low, high=high):
            return [Piece(Curve.DECAY, slope=-1, scale=low - high, shift=low)]
        case families.Fixed(time=time):
            return [Piece(slope=0, shift=time)]
        case families.KaplanMeier(times=times, survival=survival, ratio=ratio):
            cut, begin = [], 0.0
            for time, share in zip(times, survival, strict=True):
                if (reached := -ratio * log(share) if share else inf) > begin:
                    cut.append(Piece(begin=begin, slope=0, shift=time))
                    begin = reached
            return cut if isinf(begin) else [*cut, NEVER._replace(begin=begin)]
    return _traced(family)


def _traced(family: Family) -> list[Piece]:
    """Follow any smooth family by Weibull curves: straight lines, in log time and log hazard."""

    def height(x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.log(family.cumulative_hazard(np.exp(x))).clip(*LOG_HAZARDS)

    x, tried = LOG_YEARS - log(family.years), np.array([[0.25], [0.5], [0.75]])
    y = height(x)
    for _ in range(12):
        width = np.diff(x)
        error = np.abs(height(x[:-1] + tried * width) - (y[:-1] + tried * np.diff(y))).max(axis=0)
        if not (error > TOLERANCE).any():
            break
        # The error of a chord falls with the square of its length.
        parts = np.where(error > TOLERANCE, np.ceil(np.sqrt(1.2 * error / TOLERANCE)).clip(2, 8), 1)
        ends = np.append(0, parts.cumsum())
        x = np.interp(np.arange(ends[-1] + 1), ends, x)
        y = height(x)

    y = np.maximum.accumulate(y)
    rising = np.flatnonzero(np.diff(y) > 1e-12)
    powers = np.diff(x)[rising] / np.diff(y)[rising]
    starts = zip(
        np.exp(y[rising]).tolist(), powers.tolist(), np.exp(x[rising]).tolist(), strict=True
    )
    cut = [Piece(Curve.POWER, begin, 1.0, 1 / begin, power, time) for begin, power, time in starts]
    if y[0] > LOG_HAZARDS[0] and 0 not in rising:  # some have the event at once
        cut.insert(0, Piece(slope=0))
    if not cut:
        return [NEVER]
    cut[0] = cut[0]._replace(begin=0.0, offset=0.0)
    if len(y) - 2 not in rising and y[-1] < LOG_HAZARDS[1]:
        cut.append(NEVER._replace(begin=exp(y[-1])))
    return cut
