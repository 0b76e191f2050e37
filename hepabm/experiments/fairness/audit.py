"""Gather a run's rows by strategy and level, and make the tables of fairness from the counts."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hepabm.experiments.execution.points import formula_names
from hepabm.experiments.fairness import tallies
from hepabm.experiments.fairness.columns import Columns
from hepabm.experiments.fairness.divisions import FEW, Division
from hepabm.experiments.fairness.incidence import OUTCOMES
from hepabm.experiments.fairness.listings import DIVISIONS, REMOVAL, Simulated
from hepabm.experiments.fairness.tallies import ENDINGS, Waits, estimate, linearised
from hepabm.files.errors import InputError, known_name
from hepabm.results.result import EVERYONE, Result
from hepabm.transplant.schema.centres import MAX_CENTRES

GAINS = ("life_years", "qalys_discounted", "cost_discounted")
KEYS = ["strategy", "by", "level"]
SHARES = (*ENDINGS, "wait_days")
MAX_BYTES = 4e9


class Tabulator:
    """Takes the Results of consecutive replications. `grid` has the days of the curves."""

    def __init__(
        self,
        sample: Result,
        replications: int,
        by: Sequence[str] | None,
        bands: Mapping[str, Sequence[float]],
        days: np.ndarray,
        grid: np.ndarray,
        where: str | None = None,
    ) -> None:
        self.strategies, self.replications, self.where = sample.strategies, replications, where
        self.asked, self.grid = days, grid
        self.days = np.union1d(days, grid) if "spells" in sample.tables else days
        self.divisions = _divisions(sample, by, bands)
        self._done = self._bytes = 0
        # By kind of count, strategy and division; then by level.
        self._counts: dict[tuple[str, str, str], dict[str, np.ndarray]] = defaultdict(dict)

    def add(self, result: Result) -> None:
        count = result.replications
        for strategy in self.strategies:
            source, waits, rows = self._waits(result, strategy)
            for division in self.divisions:
                levels, key = division.levels(source)[rows], (strategy, division.name)
                levels = _checked(division, levels)
                self._put(("totals", *key), levels, waits.totals(levels, count))
                self._put(("steps", *key), levels, waits.steps(levels, count, self.days))
            if "people" in result.tables and self.where is None:
                self._add_people(Columns(result, strategy, "people"))
        self._done += count

    def _waits(self, result: Result, strategy: str) -> tuple[Columns, Waits, np.ndarray]:
        if "spells" in result.tables:
            spells = Columns(result, strategy)
            rows = spells.cohort(self.where)
            return spells, Waits.of(spells).only(rows), rows
        people, patients = Columns(result, strategy, "people"), Simulated.of(result, strategy).rows
        rows = np.isin(np.flatnonzero(result.people.strategy == strategy), patients.index)
        columns = (patients[name].to_numpy() for name in ("replication", "days", "code"))
        replication, days, code = columns
        return people, Waits(replication, days, code, days + np.inf, code != REMOVAL), rows

    def _add_people(self, people: Columns) -> None:
        amounts = [*(people[name].to_numpy() for name in GAINS), np.ones(len(people))]
        for division in self.divisions:
            levels = _checked(division, division.levels(people))
            by_level = tallies.sums(levels, people.replication, people.replications, amounts)
            self._put(("gains", people.strategy, division.name), levels, by_level)

    def _put(self, key: tuple[str, str, str], levels: pd.Categorical, by_level: np.ndarray) -> None:
        counts = self._counts[key]
        for level, tally in zip(levels.categories, by_level, strict=True):
            if level not in counts:
                counts[level] = np.zeros((self.replications, *tally.shape[1:]), tally.dtype)
                self._bytes += counts[level].nbytes
                if self._bytes > MAX_BYTES:
                    raise InputError(
                        "the counts would take over 4 GB; name fewer divisions in `by`"
                    )
            counts[level][self._done : self._done + len(tally)] = tally

    def _each(self, kind: str) -> Iterator[tuple[tuple[str, str, str], np.ndarray, Any]]:
        """Each level's counts, and for a later strategy, the first one's if it has any."""
        for s, strategy in enumerate(self.strategies):
            for division in self.divisions:
                counts = self._counts[kind, strategy, division.name]
                first = self._counts[kind, self.strategies[0], division.name] if s else {}
                for level in division.sorted(counts):
                    yield (strategy, division.name, level), counts[level], first.get(level)

    def shares(self) -> pd.DataFrame:
        rows = [
            (
                *key,
                int(counts[:, : len(ENDINGS)].sum()),
                *_pairs(linearised(tallies.shares, counts)),
            )
            for key, counts, _ in self._each("totals")
        ]
        return pd.DataFrame(rows, columns=[*KEYS, "patients", *_with_errors(SHARES)])

    def incidence(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """On the days that were asked for, and on those of the grid."""
        rows = []
        for key, counts, _ in self._each("steps"):
            figures, patients = _pairs(linearised(tallies.incidence, counts)), int(counts.sum())
            daily = zip(self.days, figures.tolist(), tallies.followed(counts), strict=True)
            rows += [(*key, day, patients, *of_day, known) for day, of_day, known in daily]
        names = [*KEYS, "day", "patients", *_with_errors(ENDINGS), "followed"]
        table = pd.DataFrame(rows, columns=names).astype({"followed": bool})
        return table[table.day.isin(self.asked)], table[table.day.isin(self.grid)]

    def differences(self) -> pd.DataFrame:
        """Each later strategy minus the first. A row with no `day` is of the ends of waits."""
        rows = []
        for key, counts, first in self._each("totals"):
            if first is not None:
                change = linearised(tallies.shares, counts) - linearised(tallies.shares, first)
                changes = zip(SHARES, *estimate(change), strict=True)
                rows += [(*key, np.nan, *row) for row in changes if row[0] != "waiting"]
        for key, counts, first in self._each("steps"):
            if first is not None:
                change = linearised(tallies.incidence, counts) - linearised(
                    tallies.incidence, first
                )
                known = tallies.followed(counts) & tallies.followed(first)
                for i in np.flatnonzero(np.isin(self.days, self.asked) & known):
                    changes = zip(OUTCOMES, *estimate(change[:, i, :-1]), strict=True)
                    rows += [(*key, self.days[i], *row) for row in changes]
        return pd.DataFrame(rows, columns=[*KEYS, "day", "outcome", "mean", "se"])

    def gains(self) -> pd.DataFrame:
        """The change from the first strategy in a level's totals, and in its means per person."""
        rows = []
        for key, sums, first in self._each("gains"):
            if first is not None:
                each = linearised(_per_person, sums) - linearised(_per_person, first)
                changes = zip(
                    GAINS, *estimate((sums - first)[:, :-1]), *estimate(each), strict=True
                )
                rows += [(*key, sums[:, -1].mean(), *row) for row in changes]
        names = ["people", "outcome", "mean", "se", "per_person", "per_person_se"]
        return pd.DataFrame(rows, columns=[*KEYS, *names])


def _per_person(sums: np.ndarray) -> np.ndarray:
    return tallies.ratio(sums[..., :-1], sums[..., -1:])


def _pairs(values: np.ndarray) -> np.ndarray:
    """Each estimate, and then its error."""
    both = np.stack(estimate(values), axis=-1)
    return both.reshape(*both.shape[:-2], -1)


def _with_errors(names: Sequence[str]) -> list[str]:
    return [name + ending for name in names for ending in ("", "_se")]


def _checked(division: Division, levels: pd.Categorical) -> pd.Categorical:
    if len((levels := levels.remove_unused_categories()).categories) > MAX_CENTRES:
        raise InputError(f"{division.name} has over {MAX_CENTRES:,} values; give it bands")
    return levels


def _divisions(
    sample: Result, by: Sequence[str] | None, bands: Mapping[str, Sequence[float]]
) -> list[Division]:
    """Those that are named; or else all that tell something, but for the centres' traits."""
    table = "spells" if "spells" in sample.tables else "people"
    owners: dict[str, Columns] = {}  # by each name, the first strategy that has it
    usual = [EVERYONE]
    for strategy in sample.strategies:
        columns = Columns(sample, strategy, table)
        programme, context = columns.programme, columns.programme.context
        names = [*DIVISIONS, "urgent", *context.patient_traits]
        names += ["centre"] * bool(programme.centres)
        names += [f"centre.{trait}" for trait in context.centre_traits]
        formulas = sorted(formula_names(sample.scenario))  # they divide only on request
        owners = {
            name: columns for name in [*names, *formulas] if name in (EVERYONE, *columns.names)
        } | owners
        usual += [name for name in names if name in columns.names and _tells(columns, name)]
    if "diagnosis" in (by or ()) and "diagnosis" not in owners:
        raise InputError("diagnoses are in the table of people; run with people=True too")
    chosen = usual + [name for name in bands if name != "score"] if by is None else [EVERYONE, *by]
    chosen = [known_name("division", name, owners) for name in dict.fromkeys(chosen)]
    for name in sorted(bands.keys() - {"score", *chosen}):
        raise InputError(f"bands: are given for {name}, which is not in `by`; add it there")
    return [Division.of(name, owners[name], bands) for name in chosen]


def _tells(columns: Columns, name: str) -> bool:
    programme = columns.programme
    groups = list(programme.groups.values())
    if name == "diagnosis" and name not in programme.context.patient_traits:
        starts = (getattr(group, "start", None) or group.diagnoses for group in groups)
        return any(isinstance(start, Mapping) and len(start) > 1 for start in starts)
    return {
        "blood": True,
        "centre": True,
        "urgent": False,
        "score": any(group.scored for group in groups),
        "group": len(programme.group_names) > 1,
    }.get(name, "." not in name and len(columns.labels(name)) <= FEW)
