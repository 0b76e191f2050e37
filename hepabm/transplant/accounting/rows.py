"""The rows of people and of spells, as the numbers that a batch returns. `frames` names them."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hepabm._core.attributes import Fact
from hepabm._core.event_log import Ending
from hepabm._core.simulation import Fate
from hepabm.transplant.accounting import livers
from hepabm.transplant.accounting.accumulator import Accumulator
from hepabm.transplant.accounting.states import only
from hepabm.transplant.plan.attributes import labels
from hepabm.transplant.plan.strategies import Strategies
from hepabm.transplant.schema.programme import Programme
from hepabm.transplant.schema.variables import is_livers

REMOVED, WAITING = len(Fate), len(Fate) + 1  # the fates that only states or a horizon bring
AGAIN = Fate.DIES_RELISTED - Fate.DIES_WAITING  # from a fate to the same after an earlier graft

FACTS = ("replication", "strategy", "group", "blood", "person", "diagnosis", "urgent", "score")
DATES = ("referred", "operated", "reoperated", "died")
WHO = ("replication", "strategy", "group", "person", "spell", "blood", "centre")
WHEN = ("start", "end", "score", "urgent", "end_score", "outcome", "to")
GRAFT = ("organ_centre", "organ_blood", "part", "distance", "offer")
JOURNEY = ("hours", "rescue", "organ_source")  # only where a scenario has them
TRAIT = "trait "  # prefixes a trait's column, whose name could clash with a built-in one

Columns = dict[Any, Any]


class Layout:
    """Those tables' columns, which hold the traits of every strategy, and the labels in them."""

    def __init__(
        self, strategies: Strategies, groups: Sequence[str], outcomes: Sequence[str]
    ) -> None:
        self.strategies, self.groups, self.outcomes = tuple(strategies.programmes), groups, outcomes
        self.programmes: list[Programme] = list(strategies.programmes.values())
        self.statistics = strategies.statistics
        of_patients: dict[str, str] = {}  # each column, and its name in a formula
        of_livers: dict[str, str] = {}
        for context in (p.context for p in self.programmes if p.uses_formulas):
            groups_traits = (
                context.traits_of(name) for name in context.drawn if not is_livers(name)
            )
            of_patients |= {TRAIT + name: name for names in groups_traits for name in names}
            of_livers |= {f"organ_{name}": f"organ.{name}" for name in context.liver_traits}
        if any(p.livers.extra for p in strategies.with_past):
            of_livers = {"organ_source": "organ.source"} | of_livers
        timed = any(p.times_offers for p in strategies.with_past)
        journey = [name for name in JOURNEY[:2] if timed and TRAIT + name not in of_patients]
        self.spells = (*WHO, *of_patients, *WHEN, *GRAFT, *journey, *of_livers)
        centre = ["centre"] if any(p.centres for p in self.programmes) else []
        self.attributes = (*centre, *of_patients)
        self.people = (*FACTS, "fate", *DATES, *outcomes, *self.attributes)
        self._names = of_patients | of_livers

    @cached_property
    def labelled(self) -> set[str]:
        """The columns that hold places in `words`."""
        known = [programme.context.variables for programme in self.programmes]
        traits = (key for key, name in self._names.items() if any(k.get(name) for k in known))
        return {"centre", "organ_centre", "to", *traits}

    @cached_property
    def centres(self) -> list[str]:
        return list({name: None for p in self.programmes for name in p.context.centres})

    @cached_property
    def words(self) -> pd.Index:
        """The centres, in the file's order, and every other label of any strategy."""
        names = (x for p in self.programmes for x in (*(p.centres or ()), *labels(p.context)))
        return pd.Index(dict.fromkeys(filter(None, names)))

    def spell_rows(self, s: int, accumulator: Accumulator, first: int, formulas: int) -> np.ndarray:
        """A row for each spell, ending with the values of that many named `formulas`."""
        programme, rows = self.programmes[s], accumulator.kept("spells")
        rows = only(rows, (rows["start"] < programme.counted_years) & (rows["end"] >= 0))
        traits = (f"organ_{name}" for name in programme.context.liver_traits)
        names = enumerate([*GRAFT[1:], *JOURNEY, *traits])
        columns: Columns = {**rows, **{name: rows["organ", i] for i, name in names}}  # type: ignore[index]
        values = [("formula", i) for i in range(formulas)]
        return stacked(self._who(s, columns, first), [*self.spells, *values])

    def formula_values(self, s: int, name: str, values: np.ndarray) -> np.ndarray:
        """A formula that gives labels has their places in `words`."""
        context = self.programmes[s].context
        if not (name in context.named and context.named[name].labels):
            return values
        return self._in_words(values, labels(context))

    def life_rows(self, s: int, accumulator: Accumulator, first: int) -> np.ndarray:
        """A row for each counted person with states. The diagnosis is the first state."""
        people = accumulator.of_the_counted(_arrivals(accumulator))
        columns = self._who(s, people, first) | _life_stories(accumulator, people)
        columns["diagnosis"] = self._in_words(
            people["state"], labels(accumulator.programme.context)
        )
        columns |= dict(zip(self.outcomes, accumulator.by_person(people).T, strict=True))
        for outcome in livers.OUTCOMES:
            columns[outcome] = columns[outcome] + people[f"livers' {outcome}"]
        return stacked(columns, self.people)[columns["people"] > 0]

    def clock_rows(
        self, s: int, accumulator: Accumulator | None, first: int, columns: Columns
    ) -> np.ndarray:
        """Rows for people with clocks, whose centres and traits only the log knows."""
        columns = dict.fromkeys(self.outcomes, 0) | columns
        if accumulator and accumulator.programme.uses_formulas:
            keys = ["replication", "group", "person"]
            arrivals = self._who(s, _arrivals(accumulator), first)
            wanted, known = (
                pd.MultiIndex.from_arrays(stacked(x, keys).T) for x in (columns, arrivals)
            )
            places = known.get_indexer(wanted)  # -1 for a donor
            for name in arrivals.keys() & self.attributes:
                columns[name] = np.append(arrivals[name], np.nan)[places]
            for outcome in livers.OUTCOMES:
                paid = np.append(arrivals[f"livers' {outcome}"], 0)[places]
                columns[outcome] = columns[outcome] + paid
        return stacked(columns, self.people)

    def _who(self, s: int, rows: Mapping[Any, Any], first: int) -> Columns:
        """The log's rows, with traits by name, and numbers that all strategies share."""
        programme = self.programmes[s]
        replication, group = np.divmod(rows["cell"].astype(np.intp), len(programme.groups))
        numbers = np.array([self.groups.index(name) for name in programme.groups])
        columns = {**rows, "replication": first + replication, "strategy": s}
        columns["group"] = numbers[group]
        for i, name in enumerate(programme.context.patient_traits, Fact.FIRST_AGE):
            columns[TRAIT + name] = rows["patient", i]
        centres, others = list(programme.context.centres), labels(programme.context)
        for name in self.labelled & columns.keys():
            names = centres if name in ("centre", "organ_centre") else others
            columns[name] = self._in_words(columns[name], names)
        return columns

    def _in_words(self, codes: np.ndarray, names: Sequence[str]) -> np.ndarray:
        """Turn places among one strategy's `names` into places in `words`; -1 if missing."""
        places = np.append(self.words.get_indexer(names), -1)
        return places[np.nan_to_num(codes, nan=-1).astype(np.intp)]


def _arrivals(accumulator: Accumulator) -> Columns:
    """The counted people as they arrived, with what their livers came to cost."""
    people = accumulator.kept("people")
    names = (f"livers' {outcome}" for outcome in livers.OUTCOMES)
    return {**people, **dict(zip(names, accumulator.liver_costs(people).T, strict=True))}


def _life_stories(accumulator: Accumulator, people: Mapping[str, np.ndarray]) -> Columns:
    """Each person's dates, and their fate, which is how their last spell ended."""
    programme, count = accumulator.programme, len(people["cell"])
    spells = accumulator.of_the_counted(accumulator.kept("spells"))
    who, ending, grafts = accumulator.places(spells, people), spells["outcome"], spells["grafts"]
    lives, known = programme.context.lives.values(), labels(programme.context)
    dead = [known.index(name) for life in lives for name, s in life.states.items() if s.dead]
    operated = np.where(np.isin(spells["to"], dead), Fate.DIES_IN_SURGERY, Fate.GRAFTED)
    fates = np.select(
        [ending == Ending.TRANSPLANT, ending == Ending.DEATH, ending == Ending.REMOVAL],
        [operated + AGAIN * (grafts > 0), Fate.DIES_WAITING + AGAIN * (grafts > 0), REMOVED],
        WAITING,
    )
    columns = {name: np.full(count, np.nan) for name in DATES} | {"fate": np.zeros(count)}
    columns["fate"][who], columns["referred"][:] = fates, people["referred"]
    for graft, date in enumerate(("operated", "reoperated")):
        transplanted = (ending == Ending.TRANSPLANT) & (grafts == graft)
        columns[date][who[transplanted]] = spells["end"][transplanted]
    moments = accumulator.of_the_counted(accumulator.kept("moments"))
    deaths = only(moments, np.isin(moments["count"], accumulator.deaths))
    columns["died"][accumulator.places(deaths, people)] = deaths["time"]
    return columns | {date: columns[date] + programme.burn_in for date in DATES}


def stacked(columns: Columns, names: Sequence[Any]) -> np.ndarray:
    """A row for each of the `cell`s; a column that is not given is NaN."""
    table = np.empty((len(columns["cell"]), len(names)))
    for i, name in enumerate(names):
        table[:, i] = columns.get(name, np.nan)
    return table
