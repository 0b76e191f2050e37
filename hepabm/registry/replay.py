"""Run an allocation policy over recorded arrivals, in the simulation's own event loop."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
import pandas as pd

from hepabm.agents.gc_tuning import gc_postponed
from hepabm.files.errors import InputError, known_name
from hepabm.files.tabular import TableSource
from hepabm.files.warnings import noting, warn
from hepabm.registry import arrivals
from hepabm.registry.arrivals import UNUSED, Match, Rows
from hepabm.registry.reading import SHARED_COLUMNS, Calendar, Reading
from hepabm.results.findings import Findings
from hepabm.results.result import EVERYONE
from hepabm.scenario.language.units import DAYS_PER_YEAR
from hepabm.scenario.scenario import Scenario
from hepabm.transplant.plan import build
from hepabm.transplant.schema.blood import BLOOD_GROUPS, Rule

FILES = {"candidates": arrivals.CANDIDATES, "livers": arrivals.LIVERS, "updates": arrivals.UPDATES}


@dataclass(frozen=True, eq=False, repr=False)
class Replay(Findings):
    """What `hepabm.replay` returns.

    Attributes:
        ranking: What ordered the list.
        abo: The blood-group rule.
        in_python: Whether a policy in Python chose the recipients.
        formula: The formula that turned laboratory values into scores, if any did.
        matches: A row for each liver.
        patients: A row for each candidate.
    """

    scenario = None  # for a report: there is none to show
    ranking: str
    abo: str
    in_python: bool
    formula: str | None
    matches: pd.DataFrame
    patients: pd.DataFrame

    @property
    def summary(self) -> pd.DataFrame:
        """What became of the candidates and the livers of each blood group."""
        rows = []
        for blood in (*BLOOD_GROUPS, EVERYONE):
            patients, livers = (
                table if blood == EVERYONE else table[table.blood == blood]
                for table in (self.patients, self.matches)
            )
            counts = [(patients.outcome == o).sum() for o in ("transplant", "removal", "censored")]
            wait = patients.days[patients.outcome == "transplant"].mean()
            unused = livers.patient.isna().sum()
            rows.append((blood, len(patients), *counts, wait, len(livers), unused))
        people = ["candidates", "transplanted", "removed", "waiting", "wait_days"]
        return pd.DataFrame(rows, columns=["blood", *people, "livers", "unused"])

    def frames(self) -> dict[str, pd.DataFrame]:
        return self._named("matches", "patients", "summary")

    def facts(self) -> dict[str, Any]:
        return self._named("ranking", "abo", "formula", "warnings")


@noting
def replay(
    candidates: TableSource,
    livers: TableSource,
    updates: TableSource | None = None,
    *,
    ranking: str = "waiting_time",
    abo: str = "compatible",
    policy: Callable[..., Any] | None = None,
    **reading: Any,
) -> Replay:
    """Give each recorded liver to a recorded candidate. Each table is a file or a DataFrame.

    On one day, listings come first, then updates, then livers, then removals. A `policy` is given
    each organ and its suitable patients, in the order that `ranking` and `abo` put them in.

    Args:
        candidates: The columns id, listed and blood; perhaps score, urgent and removed.
        livers: The columns id, date and blood.
        updates: The columns id, date and score.
        ranking: "waiting_time" or "score".
        abo: "compatible", "identical", "identical_first" or "restricted_o".
        policy: A function of an organ and its suitable patients, which returns the recipient.
        **reading: `columns`, `leave_out`, `day_first`, `units`, `formula`, `sheet`, `decimal`
            and `encoding`.

    Returns:
        Who got each liver, and what became of each candidate.

    Example:
        >>> import hepabm, pandas as pd
        >>> people = pd.DataFrame({"id": ["P1", "P2"], "listed": [0, 1], "blood": ["A", "O"]})
        >>> livers = pd.DataFrame({"id": ["L1"], "date": [5], "blood": ["O"]})
        >>> list(hepabm.replay(people, livers, abo="identical").matches.patient)
        ['P2']
    """
    known_name("ranking", ranking, ("waiting_time", "score"))
    known_name("blood-group rule", abo, get_args(Rule))
    how = Reading.of(reading)
    how.check_columns(FILES)
    with gc_postponed():
        return _replay(candidates, livers, updates, ranking, abo, policy, how)


def _replay(
    candidates: TableSource,
    livers: TableSource,
    updates: TableSource | None,
    ranking: str,
    abo: str,
    policy: Callable[..., Any] | None,
    how: Reading,
) -> Replay:
    calendar = Calendar(how.day_first)
    people = arrivals.read_candidates(candidates, how, calendar)
    organs = arrivals.read_livers(livers, how, calendar)
    changes = None if updates is None else arrivals.read_updates(updates, how, calendar, people)
    files = [file for file in (people, organs, changes) if file]
    how.check_found([file.table for file in files])
    # A policy in Python may read any column, from its agents' records.
    expected = SHARED_COLUMNS if policy is None else ".*"
    how.warn_of_unread(people.table, arrivals.CANDIDATES, ("removed", "urgent", "score"), expected)
    how.warn_of_unread(organs.table, arrivals.LIVERS, (), expected if policy else "cent(re|er)")
    if changes:
        how.warn_of_unread(changes.table, arrivals.UPDATES, ("state",), arrivals.BESIDE_UPDATES)
    if calendar.dated and not _all_timed(files):
        arrivals.drop_times_of_day(*files)
    elif calendar.dated:
        people, organs, *rest = files = [arrivals.on_one_clock(file, calendar) for file in files]
        changes = rest[0] if rest else None
    if (people.frame.stops < people.frame.time).any():  # a removal with no time of day
        people.frame["stops"] = people.frame.stops.clip(lower=people.frame.time)
    applied = arrivals.in_force(people, changes)
    if ranking == "score":
        arrivals.require_scores(people, True, "but the ranking is by score")

    times = np.concatenate([column for file in files for column in _time_columns(file)])
    allocation = {"ranking": ranking, "abo": abo}
    scenario = _scenario(people.frame, organs.frame, applied, allocation, times.min(), times.max())
    if policy is None:
        matches = _compiled(scenario, len(organs.frame))
    else:
        from hepabm.registry.agents import matches_under_policy

        matches = matches_under_policy(scenario, policy, people, organs)
    tables = _tables(people.frame, organs.frame, matches, calendar)
    ignored = len(changes.frame) - len(applied) if changes else 0
    formula = people.formula or (changes.formula if changes else None)
    warn(*_warnings(people, organs, ignored, abo))
    return Replay(ranking, abo, policy is not None, formula, *tables)


def _time_columns(file: Rows) -> list[np.ndarray]:
    columns = (file.frame[name].dropna() for name in ("time", "stops") if name in file.frame)
    return [column.to_numpy() for column in columns if len(column)]


def _all_timed(files: list[Rows]) -> bool:
    return all((column % 1).any() for file in files for column in _time_columns(file))


def _scenario(
    people: pd.DataFrame,
    livers: pd.DataFrame,
    updates: pd.DataFrame,
    allocation: dict[str, str],
    start: float,
    end: float,
) -> Scenario:
    """A programme with nothing left to chance. To the core, every removal is a death."""
    people = people.assign(stops=people.stops.fillna(end), died=True)
    years = float(end - start) / DAYS_PER_YEAR + 1
    patients = {
        "recorded": arrivals.recorded_patients(people, updates, start),
        "graft_survival": {"fixed": {"time": years}},
    }
    data = {
        "model": "transplant",
        "counted_years": years,
        "allocation": allocation,
        "livers": {"recorded": arrivals.recorded_livers(livers, start)},
        "groups": {"candidates": patients},
    }
    return Scenario(data, "replay")


def _compiled(scenario: Scenario, livers: int) -> list[Match]:
    (core,) = build.simulations(map(build.plan, scenario.definitions.values()))
    core.begin(0, 0)
    matches: list[Match] = []
    for _ in range(livers):
        if (blood := core.step_to_liver()) is None:
            raise InputError("the records span too long a time; look for a mistyped date")
        chosen = core.allocate(blood)
        matches.append(UNUSED if chosen is None else (chosen, core.patient(chosen)["score"]))
    return matches


def _tables(
    people: pd.DataFrame, livers: pd.DataFrame, matches: list[Match], calendar: Calendar
) -> tuple[pd.DataFrame, pd.DataFrame]:
    people, livers = (frame.reset_index(drop=True) for frame in (people, livers))
    chosen, scores = map(np.array, zip(*matches, strict=True))
    recipients = people.reindex(chosen).reset_index(drop=True)
    by_liver = {
        "liver": livers.id,
        "patient": recipients.id,
        "date": calendar.shown(livers.time.to_numpy()),
        "blood": livers.blood,
        "patient_blood": recipients.blood,
        "score": np.where(recipients.score.isna() & (scores == 0), np.nan, scores),
        "wait_days": livers.time - recipients.time,
    }
    grafts = livers.set_index(chosen)[chosen >= 0].reindex(people.index)
    last = np.nanmax([people.time.max(), people.stops.max(), livers.time.max()])
    left = [grafts.time.notna(), people.stops.notna()]
    by_patient = {
        "patient": people.id,
        "blood": people.blood,
        "urgent": people.urgent,
        "score": people.score,
        "listed": calendar.shown(people.time.to_numpy()),
        "outcome": np.select(left, ["transplant", "removal"], "censored"),
        "days": grafts.time.fillna(people.stops).fillna(last) - people.time,
        "liver": grafts.id,
    }
    return pd.DataFrame(by_liver), pd.DataFrame(by_patient)


def _warnings(people: Rows, livers: Rows, ignored: int, abo: str) -> list[str]:
    lines = []
    if "outcome" in people.table and "removed" not in people.table:
        lines.append("The candidates have an `outcome` but no date `removed`, so nobody leaves.")
    if ignored:
        lines.append(f"Updates dated before a listing or after a removal: {ignored:,}.")
    frame = people.frame
    if abo == "restricted_o" and (count := (frame.score.isna() & (frame.blood == "B")).sum()):
        lines.append(f"B candidates listed with no score, which counts as a low one: {count:,}.")
    if livers.frame.time.max() < frame.time.min():
        lines.append("Every liver came before the first listing; check the dates.")
    return lines
