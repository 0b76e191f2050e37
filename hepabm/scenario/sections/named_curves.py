"""The `[curves]` section, and how a formula reads one: `survival('os')` or `hazard('os')`."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from hepabm.scenario.language.expressions import CURVE_CLOCKS, OF_CURVES, reading
from hepabm.scenario.language.fields import validate
from hepabm.scenario.language.formulas import CLOCKS, AgeTable, Formula, Scope
from hepabm.scenario.language.syntax_tree import node
from hepabm.scenario.language.usage import note, recording
from hepabm.scenario.sections.distributions import Distribution
from hepabm.scenario.sections.quadrature import LONG_LIFE, Integral

INSTANT = 1e-6  # years: the span over which a hazard is read
CERTAIN = 1e4  # a yearly hazard that stands for an ending


class NamedCurves:
    """Makes a scenario's curves known to a scope. Each is validated when it is first needed.

    Args:
        written: The curves, as the scenario has them.
        scope: Its formulas can read the curves from now on.
        ages: Gives the cohort's ages at time 0, which a life table follows, if they are known.
        cycle: The time for which a formula's value at 0 stands. Without it, formulas read tables,
            which a programme's compiled core can follow.
    """

    def __init__(
        self,
        written: Any,
        scope: Scope,
        ages: Callable[[], Sequence[Any]],
        cycle: float | None = None,
    ) -> None:
        if not isinstance(written, Mapping):
            raise ValueError("curves: give each a name, as in curves.os.exponential.rate = 0.2")
        self._written, self._scope, self._ages, self._cycle = written, scope, ages, cycle
        self._validated: dict[str, tuple[Distribution, frozenset[str]] | None] = {}
        for name in written:
            if scope.knows(reading("curve", name)):
                raise ValueError(f"curves.{name}: that name is taken; choose another")
            scope.named[reading("curve", name)] = partial(self.curve, name)
            for function, clock in product(OF_CURVES, CURVE_CLOCKS):
                formula = partial(self._formula, name, function, clock)
                scope.named[reading(function, name, clock)] = formula

    def all(self) -> dict[str, Distribution]:
        """Validate every curve, whether or not anything reads it."""
        return {name: self.curve(name) for name in self._written}

    def curve(self, name: str) -> Distribution:
        """The curve as it is written, with no age filled in."""
        if name not in self._validated:
            self._validated[name] = None
            try:
                with recording() as read:
                    curve = validate(Distribution, self._written[name], self._scope)
                self._check(curve)
            except ValueError as fault:
                place = "." if str(fault).partition(": ")[0].count(" ") == 0 else ": "
                raise ValueError(f"curves.{name}{place}{fault}") from None
            self._validated[name] = curve, frozenset(read)
        if (validated := self._validated[name]) is None:
            raise ValueError(f"{name} depends on itself; let one of the curves stand alone")
        note(validated[1])
        return validated[0]

    def _check(self, curve: Distribution) -> None:
        for ratio in curve.varying_ratios:
            for variable in sorted(ratio.variables.difference(CLOCKS)):
                raise ValueError(f"hazard_ratio: is the same for all, so cannot read `{variable}`")
        if curve.follows_age and not self._ages():
            raise ValueError(
                "depends on age; give the cohort's age at time 0, as age = 60, to the scenario "
                "or to its life table"
            )

    def _formula(self, name: str, function: str, clock: str) -> Formula:
        curve, text = self.curve(name), reading(function, name, clock)
        if curve.follows_age:
            if len(ages := self._ages()) > 1 or clock != "time":
                raise ValueError(
                    f"{text}: the curve depends on age, and people start it at different ages; "
                    "give its life table an age of its own"
                )
            curve = curve.from_age(ages[0])
        if function == "hazard" and not curve.is_continuous:
            raise ValueError(f"{text}: a curve with steps, a cap or a last time has no hazard")
        # A cap is written as a comparison, so that solvers find the moment of its jump.
        cap, curve = curve.cap, curve.changed(cap=None)
        if self._cycle is None:
            value = hazard_table(curve, clock) if function == "hazard" else _survival(curve, clock)
        else:
            read = _share_free if function == "survival" else partial(_hazard, self._cycle)
            tree = node("read", node("name", value=f"#{text}"), node("name", value=clock))
            value = Formula(text, tree, {f"#{text}": partial(read, curve)}, frozenset([clock]))
        if cap is None:
            return value
        limit = node("name", value=f"#cap of {text}")
        tree = node("*", value.tree, node("<", node("name", value=clock), limit))
        return Formula(text, tree, {**value.numbers, limit.value: cap}, value.variables)


def hazard_table(curve: Distribution, clock: str, until: float = np.inf) -> Formula:
    """A curve's hazard as a formula that a programme can compile: its mean over each short band.

    Args:
        curve: Its numbers must not be arrays of draws.
        clock: The variable that the formula follows.
        until: The time from which the hazard is taken as 0.
    """

    def between(start: np.ndarray, end: np.ndarray) -> np.ndarray:
        return curve.accrued(np.minimum(start, until), np.minimum(end, until))

    times = Integral(between, widest=1 / 4, rounds=3).table(2 * LONG_LIFE)[0]
    rates = np.minimum(between(times[:-1], times[1:]) / np.diff(times), CERTAIN)
    changes = np.append(True, abs(np.diff(rates)) > 1e-7 * rates[1:])
    return _table(times[:-1][changes], rates[changes], "steps", clock)


def _survival(curve: Distribution, clock: str) -> Formula:
    times = Integral(curve.accrued, rounds=3).table(2 * LONG_LIFE)[0]
    shares = _share_free(curve, times)
    rows = np.count_nonzero(shares > 1e-12) + 1
    return _table(times[:rows], shares[:rows], "linear", clock)


def _table(times: np.ndarray, values: np.ndarray, between: Any, clock: str) -> Formula:
    table = AgeTable.model_construct(
        ages=tuple(times.tolist()), values=tuple(values.tolist()), between=between
    )
    return Formula(
        " ", node("table", node("name", value=clock), value=table), {}, frozenset([clock])
    )


def _share_free(curve: Distribution, time: Any) -> Any:
    return np.exp(-np.where(time > 0, curve.cumulative_hazard(time * (1 + 1e-14)), 0))


def _hazard(cycle: float, curve: Distribution, time: Any) -> Any:
    # Where a hazard starts at infinity, as a Weibull's may, its mean over a cycle stands for it.
    infinite = curve.accrued(0.0, INSTANT / 1000) * 1000 > 1.001 * curve.accrued(0.0, INSTANT)
    span = np.where(infinite & (time == 0), cycle, INSTANT)
    return curve.accrued(time, time + span) / span
