"""The present value of a payment, and of a running rate."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hepabm._core.vector import Vectorised
from hepabm.scenario.fields import Steps
from hepabm.scenario.settings import Discounting

_exp, _expm1 = Vectorised(np.exp).in_place, Vectorised(np.expm1).in_place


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


def _annuity(force: float, t: Any) -> Any:
    return t if force < 1e-200 else _expm1(t * -force) * (-1 / force)


def discounts(discounting: Discounting) -> tuple[Discount, Discount]:
    """Return the discounts for cost and for health: one object, unless either has its own rate."""
    common = _of(discounting.rate)
    cost, health = discounting.cost, discounting.health
    return _of(cost) if cost else common, _of(health) if health else common


def _of(rates: Steps) -> Discount:
    return Discount(rates.starts, rates.values)
