"""Rebuild patients' times from a digitised Kaplan-Meier curve and its numbers at risk.

The method is that of Guyot, Ades, Ouwens and Welton (BMC Med Res Methodol 2012; 12: 9). Between two
numbers at risk, censoring is taken to be even. The number censored is adjusted until they, and the
events that the curve's steps then imply, leave the next number at risk.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hepabm.analysis.curves.selection import code
from hepabm.files.errors import InputError, known_name, whole_number
from hepabm.files.tabular import Table, TableSource, read_table
from hepabm.files.warnings import noting, warn
from hepabm.survival.kaplan_meier import FollowUp, kaplan_meier

UNITS = ("days", "weeks", "months", "years")
SYNONYMS = {
    "time": (*UNITS, *(f"time {unit}" for unit in UNITS), *(u[:-1] for u in UNITS), "t", "x"),
    "survival": ("surv", "s", "y", "survival probability", "probability", "os", "pfs"),
    "at_risk": ("n risk", "n at risk", "number at risk", "no at risk", "n"),
    "arm": ("group", "treatment", "strata"),
}
MAX_PATIENTS, MAX_POINTS = 1_000_000, 20_000
SLIP = 0.03  # of survival: more than a hand that traces a curve strays
ATTEMPTS = 60


class Rebuilt(NamedTuple):
    """The patients' times, as far as they have been rebuilt."""

    events: list[float]
    censored: list[float]
    left: int  # still at risk
    survival: float  # Kaplan-Meier's, of the rebuilt patients


@noting
def rebuild_patients(
    curve: TableSource,
    at_risk: TableSource,
    events: int | Mapping[str, int] | None = None,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Make a table of patients whose Kaplan-Meier curve is a published one, by Guyot's method.

    Args:
        curve: A file or DataFrame of points on the curve, with `time` and `survival`, as a share
            or a percentage. With a column `arm`, it may hold several curves.
        at_risk: A table with `time` and `at_risk`, starting at time 0, and any `arm`.
        events: The number of events, if it was published; or each arm's, by name.
        decimal: The files' decimal mark, if their numbers leave it open.
        encoding: The files' encoding, if it is not guessed rightly.

    Returns:
        A row for each patient, with the time under the curve's own heading, `event`, and any `arm`.

    Example:
        >>> import hepabm
        >>> import pandas as pd
        >>> curve = pd.DataFrame({"months": [2, 5, 9], "survival": [0.9, 0.6, 0.45]})
        >>> at_risk = pd.DataFrame({"months": [0, 6], "at_risk": [100, 50]})
        >>> len(hepabm.rebuild_patients(curve, at_risk))
        100
    """
    how: dict[str, Any] = {"synonyms": SYNONYMS, "decimal": decimal, "encoding": encoding}
    points = read_table(curve, ["time", "survival"], ["arm"], **how)
    counts = read_table(at_risk, ["time", "at_risk"], ["arm"], **how)
    units = [{u for u in UNITS if u[:-1] in t.heading("time").lower()} for t in (points, counts)]
    if all(units) and units[0] != units[1]:
        cause = f"is in {min(units[1])}, but the curve is in {min(units[0])}; use one unit"
        raise InputError(counts.about_heading("time", cause))
    curves, numbers = _by_arm(points), _by_arm(counts)
    if curves.keys() != numbers.keys():
        of_numbers, of_curve = (", ".join(arms) or "no column `arm`" for arms in (numbers, curves))
        raise InputError(f"{counts.grid.origin}: has {of_numbers}, but the curve has {of_curve}")
    if events is not None and not isinstance(events, Mapping):
        if len(curves) > 1:
            raise InputError(f"events: give each arm's, as in {next(iter(curves))}=120")
        events = dict.fromkeys(curves, events)
    totals = {known_name("arm", code(arm), curves): n for arm, n in (events or {}).items()}
    heading, arms = (points if units[0] or not units[1] else counts).heading("time"), []
    for arm in curves:
        place = points.grid.origin + f", {arm}" * bool(arm)
        steps, published = _steps(curves[arm]), _numbers(numbers[arm])
        total = totals.get(arm)
        total = total if total is None else whole_number("events", total, 1, int(published[1][0]))
        patients = _rebuilt(*steps, *published, total)
        _check(place, patients, steps, published, total)
        columns = {heading: patients.time, "event": patients.event.astype(int)}
        arms.append(pd.DataFrame(columns | ({"arm": arm} if arm else {})).sort_values(heading))
    return pd.concat(arms, ignore_index=True)


def _by_arm(table: Table) -> dict[str, Table]:
    for column in table.columns:
        if column not in SYNONYMS:
            cause = "is not read; several curves go one under another, with a column `arm`"
            warn(table.about_heading(column, cause))
    if "arm" not in table:
        return {"": table}
    arms = list(map(code, table.text("arm")))
    return {arm: table.only(label == arm for label in arms) for arm in dict.fromkeys(arms)}


def _steps(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """The curve's points after time 0, in order, and with a tracing hand's small rises levelled."""
    if len(table) > MAX_POINTS:
        raise InputError(f"{table.grid.origin}: a curve may have {MAX_POINTS:,} points")
    times, survival = table.numbers("time"), table.numbers("survival")
    survival = survival / 100 if survival.max() > 2 else survival
    order = np.lexsort((-survival, times))
    rise = np.empty(len(order))
    rise[order] = survival[order] - np.minimum.accumulate(survival[order])
    for column, wrong, cause in (
        ("time", times < -SLIP * times.max(), "is below 0"),
        ("survival", abs(survival - 0.5) > 0.5 + SLIP, "is not from 0 to 1, or to 100"),
        ("survival", rise > SLIP, "is above an earlier point; give survival, and one curve an arm"),
    ):
        if wrong.any():
            raise table.error(int(wrong.argmax()), column, cause)
    if times.max() <= 0:
        raise InputError(f"{table.grid.origin}: has no point after time 0")
    order = order[times[order] > 0]
    return times[order], np.minimum.accumulate(survival[order]).clip(0, 1)


def _numbers(table: Table) -> tuple[np.ndarray, np.ndarray]:
    times, counts = table.numbers("time"), table.numbers("at_risk")
    for column, wrong, cause in (
        ("time", times[:1] != 0, "must be 0, in the first row of an arm"),
        ("time", np.diff(times, prepend=-1) <= 0, "must be later than the row before"),
        ("at_risk", (counts % 1 != 0) | (counts < 0), "must be a whole number of patients"),
        ("at_risk", (counts[:1] < 1) | (counts[:1] > MAX_PATIENTS), "must be from 1 to 1,000,000"),
        ("at_risk", np.diff(counts, prepend=counts[0]) > 0, "is more than in the row before"),
    ):
        if wrong.any():
            raise table.error(int(wrong.argmax()), column, cause)
    return times, counts.astype(int)


def _rebuilt(
    times: np.ndarray, survival: np.ndarray, starts: np.ndarray, at_risk: np.ndarray, total: Any
) -> FollowUp:
    last = max(times[-1], starts[at_risk > 0][-1])
    starts = starts[at_risk > 0]
    so_far = Rebuilt([], [], int(at_risk[0]), 1.0)
    for i, (start, end) in enumerate(zip(starts, [*starts[1:], np.inf], strict=True)):
        inside = (times >= start) & (times < end)
        points, span = (times[inside], survival[inside]), (start, min(end, last))
        censored, tried = 0, {}
        if np.isinf(end):  # with no number to aim at, censoring goes on at its rate so far
            censored = round(len(so_far.censored) * (last - start) / start) if start else 0
        for _ in range(ATTEMPTS):
            censored = min(max(censored, 0), so_far.left)
            if censored in tried:
                break
            after = _period(so_far, *points, np.linspace(*span, censored + 2)[1:-1])
            if np.isinf(end):
                too_few = 0 if total is None else len(after.events) - total
            else:
                too_few = after.left - int(at_risk[i + 1])
            tried[censored] = abs(too_few), after
            censored += too_few
        so_far = min(tried.values(), key=lambda attempt: attempt[0])[1]
    ends = np.array([*so_far.events, *so_far.censored, *[last] * so_far.left])
    event = np.arange(len(ends)) < len(so_far.events)
    return FollowUp(np.zeros(len(ends)), ends, event, np.empty((len(ends), 0)))


def _period(before: Rebuilt, times: np.ndarray, survival: np.ndarray, lost: np.ndarray) -> Rebuilt:
    """Follow the curve's points, given the times at which patients are `lost` to follow-up."""
    events, level, left, counted = list(before.events), before.survival, before.left, 0
    for time, share, due in zip(times, survival, np.searchsorted(lost, times), strict=True):
        gone = min(int(due) - counted, left)
        left, counted = left - gone, counted + gone
        if left and (count := max(round(left * (1 - share / level)), 0)):
            events += [time] * count
            left, level = left - count, level * (1 - count / left)
    gone = min(len(lost) - counted, left)
    return Rebuilt(events, [*before.censored, *lost[: counted + gone]], left - gone, level)


def _check(place: str, patients: FollowUp, steps: Any, published: Any, total: Any) -> None:
    """Warn where the curve, the numbers at risk and the events cannot all be right."""
    (times, survival), (starts, at_risk) = steps, published
    rebuilt, ends = kaplan_meier(patients), np.append(np.diff(times) > 0, True)
    gaps = survival - np.append(1, rebuilt.survival)[np.searchsorted(rebuilt.time, times, "right")]
    gaps = abs(gaps * ends * (patients.at_risk(times) > 20))
    misses = abs(patients.at_risk(np.maximum(starts, 1e-300)) - at_risk)
    cure = "check that the curve and its numbers are of one arm, in one unit of time"
    if gaps.max() > SLIP:
        where = f"{gaps.max():.2f} at time {times[gaps.argmax()]:g}"
        warn(f"{place}: the rebuilt patients miss the curve by {where}; {cure}")
    if misses.max() > max(2, SLIP * at_risk[0]):
        where = f"at time {starts[misses.argmax()]:g} by {misses.max():,}"
        warn(f"{place}: the rebuilt patients miss the number at risk {where}; {cure}")
    if starts[at_risk > 0][-1] > 1.5 * times[-1]:
        warn(f"{place}: the curve ends at {times[-1]:g}, long before its numbers at risk; {cure}")
    if len(starts) > 1 and starts[-1] < times[-1] / 3:
        warn(f"{place}: the numbers at risk end at {starts[-1]:g}, long before the curve; {cure}")
    if total is not None and abs(patients.event.sum() - total) > max(2, SLIP * total):
        warn(f"{place}: the rebuilt patients have {patients.event.sum():,} events, not {total:,}")
    if total is None and len(starts) == 1:
        warn(f"{place}: nobody is taken as censored before the end; give more numbers at risk")
