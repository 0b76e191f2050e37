"""Warnings about a time to an event: keys that do nothing, and life tables that miss the ages."""

from collections.abc import Iterator
from math import inf

from hepabm.scenario.lint import Lint, LintKind, Place
from hepabm.scenario.sections.distributions import FAMILIES, Distribution, LifeTable
from hepabm.scenario.sections.flexible import spline_falls

FIXED = "has no effect on a fixed time; change the time"
OLD = 80  # a published table may end here, in an open band


def time_lints(
    place: Place,
    time: Distribution,
    start: float = 0.0,
    end: float = inf,
    ages: tuple[float, float] | None = None,
) -> Iterator[Lint]:
    """The distribution's clock is read from `start` to `end`, by people between these `ages`."""
    if floor := time.hazard_floor:
        span = ages if floor.clock_as_floor("time") == "age" else (start, end)
        yield from time_lints((*place, "hazard_floor"), floor, *span, ages) if span else ()
    family = time.family
    if start < 0.9 * (first := family.at_risk_from * family.years):
        text = (
            f"is read from {start:g} years, but nobody in its data was at risk before {first:.3g}; "
            'if its times are ages, make it a move with clock = "age"; to accept this, set its '
            "at_risk_from = 0"
        )
        name = next(name for name in FAMILIES if getattr(time, name))
        yield Lint((*place, name), text, LintKind.SLIP)
    splice, cap = time.splice, inf if time.cap is None else time.cap
    end = min(end, cap)
    if time.fixed and time.hazard_ratio != 0:
        yield Lint((*place, "hazard_ratio"), FIXED)
    if splice and splice.at >= cap:
        yield Lint((*place, "splice"), f"has no effect, as the cap at {cap:g} comes first")
    if (table := time.life_table) and not (splice and splice.at <= start):
        until = min(end, splice.at if splice else inf)
        for text in _gaps(table, table.age + start, table.age + until):
            yield Lint((*place, "life_table"), text, LintKind.SLIP)
    if (spline := time.spline) and spline_falls(spline.knots, spline.gamma):
        text = "has a negative hazard at some times, which is taken as 0; check gamma and knots"
        yield Lint((*place, "spline"), text, LintKind.SLIP)
    if steps := time.kaplan_meier:
        last = steps.times[-1] * steps.years
        if steps.tail:
            yield from time_lints((*place, "kaplan_meier", "tail"), steps.tail)
        elif steps.survival[-1] > 0 and min(end, splice.at if splice else inf) > last * (1 + 1e-9):
            text = f"ends at {last:g} years, and nobody has the event after that; give it a tail"
            yield Lint((*place, "kaplan_meier"), text, LintKind.SLIP)
    if splice and splice.at < end:
        first = max(start, splice.at)
        spans = {"continue": (first, end), "restart": (first - splice.at, end - splice.at)}
        later = spans.get(splice.how, (start, end))
        yield from time_lints((*place, "splice", "then"), splice.then, *later)


def _gaps(table: LifeTable, youngest: float, oldest: float) -> Iterator[str]:
    first, last = table.ages[0], table.ages[-1]
    if youngest < first - 1e-6:
        yield (
            f"starts at age {first:g}, but is read from age {youngest:g}, so the young die at the "
            f"rate of age {first:g}; give a table that covers them, or check the age"
        )
    elif len(table.ages) > 1 and last < OLD and oldest > last + max(last - table.ages[-2], 5):
        reach = "for life" if oldest == inf else f"up to age {oldest:g}"
        yield (
            f"ends at age {last:g}, but is read {reach}, so the old die at the rate of age "
            f"{last:g}; give a table that covers them"
        )
