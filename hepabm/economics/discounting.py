"""The present value of a payment, and of a running rate."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hepabm._core.sums import sums
from hepabm._core.vector import Vectorised
from hepabm.scenario.language.fields import Steps
from hepabm.scenario.sections.settings import Discounting

EXP, EXPM1 = Vectorised(np.exp), Vectorised(np.expm1)
_exp, _expm1 = EXP.in_place, EXPM1.in_place
NEGLIGIBLE = 1e-200  # a force of discounting that cannot be divided by


class Discount:
    """Yearly rates, each in force from its start. Time is in years since the present.

    A payment at time t weighs (1 + rate) ** -t; after a step, the new rate compounds on the old.
    """

    def __init__(self, starts: Sequence[float], rates: Sequence[float]) -> None:
        self.starts = tuple(starts)
        self.ends = (*self.starts[1:], np.inf)
        self.forces = tuple(np.log1p(rate) for rate in rates)

    def factor(self, t: Any) -> Any:
        """The weight of a payment at `t`. Rates that are arrays of draws broadcast against it."""
        if len(self.forces) == 1:
            return _exp(t * -self.forces[0])
        spans = zip(self.starts, self.ends, self.forces, strict=True)
        return _exp(-sum(force * (np.clip(t, start, end) - start) for start, end, force in spans))

    def annuity(self, t: Any) -> Any:
        """The present value of 1 a year from now until `t`: the exact integral of `factor`."""
        if len(self.forces) == 1:
            return _annuity(self.forces[0], t)
        return sum(
            self.factor(start) * _annuity(force, np.clip(t, start, end) - start)
            for start, end, force in zip(self.starts, self.ends, self.forces, strict=True)
        )

    def factors(self, t: np.ndarray, sizes: np.ndarray, who: np.ndarray) -> np.ndarray:
        """The sum of `factor` over each run of dates, where `who` is true."""
        if len(self.forces) == 1:
            return sums(t, sizes, EXP, -self.forces[0], who)
        return sums(self.factor(t), sizes, who=who)

    def annuities(self, t: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The sum of `annuity` over each run of dates."""
        if len(self.forces) == 1 and self.forces[0] >= NEGLIGIBLE:
            return sums(t, sizes, EXPM1, -self.forces[0]) / -self.forces[0]
        return sums(self.annuity(t), sizes)


def _annuity(force: float, t: Any) -> Any:
    return t if force < NEGLIGIBLE else _expm1(t * -force) * (-1 / force)


def discounts(discounting: Discounting) -> tuple[Discount, Discount]:
    """Return the discounts for cost and for health: one object, unless either has its own rate."""
    common = _of(discounting.rate)
    cost, health = discounting.cost, discounting.health
    return _of(cost) if cost else common, _of(health) if health else common


def _of(rates: Steps) -> Discount:
    return Discount(rates.starts, rates.values)
