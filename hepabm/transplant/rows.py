"""The tables that have a row for each person or spell: as numbers from a batch, then as frames."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hepabm._core.charts import Fact, OrganFact
from hepabm._core.registers import Ending
from hepabm._core.simulation import Fate
from hepabm.scenario.scenario import Scenario
from hepabm.transplant.accounts_of_states import Rows, only
from hepabm.transplant.blood import BLOOD_GROUPS
from hepabm.transplant.books import Books
from hepabm.transplant.chart_plans import labels
from hepabm.transplant.definition import Programme
from hepabm.transplant.names import PARTS

FATES = (
    *("never_listed", "died_waiting", "died_in_surgery", "grafted", "died_relisted"),
    *("died_in_second_surgery", "regrafted"),
)
LATER_FATES = ("removed", "waiting")  # with states, or a horizon
REMOVED, WAITING = len(FATES), len(FATES) + 1
DONOR_FATES = {"never_listed": "did_not_donate", "grafted": "donated"}
ENDINGS = ("transplant", "death", "removal", "waiting")

FACTS = ("replication", "strategy", "group", "blood", "person", "diagnosis", "urgent", "score")
DATES = ("referred", "operated", "reoperated", "died")
WHO = ("replication", "strategy", "group", "person", "spell", "blood", "centre")
WHEN = ("start", "end", "score", "urgent", "end_score", "outcome", "to")
GRAFT = ("organ_centre", "organ_blood", "part", "distance", "offer")


class Layout:
    """The columns of those tables, which hold the traits of every strategy."""

    def __init__(self, scenario: Scenario, groups: Sequence[str], outcomes: Sequence[str]) -> None:
        self.scenario, self.groups = scenario, tuple(groups)
        self.programmes: list[Programme] = list(scenario.definitions.values())
        sources = [group for p in self.programmes for group in p.groups.values()]
        self.traits = list({name: 0 for group in sources for name in group.trait_names})
        of_livers = {f"organ_{name}": 0 for p in self.programmes for name in p.livers.trait_names}
        self.spells = (*WHO, *self.traits, *WHEN, *GRAFT, *of_livers)
        centres = ["centre"] if any(p.centres for p in self.programmes) else []
        self.described = (*centres, *self.traits)
        self.people = (*FACTS, "fate", *DATES, *outcomes, *self.described)

    def _who(self, s: int, rows: Rows, first: int) -> dict[str, Any]:
        programme = self.programmes[s]
        replication, group = np.divmod(rows["cell"].astype(np.intp), len(programme.groups))
        numbers = np.array([self.groups.index(name) for name in programme.groups])
        columns = {"replication": first + replication, "strategy": s, "group": numbers[group]}
        for i, trait in enumerate(programme.description.patient_traits):
            columns[trait] = rows["patient", Fact.FIRST_AGE + i]  # type: ignore[index]
        return {**rows, **columns}

    def spell_rows(self, s: int, books: Books, first: int) -> np.ndarray:
        programme, rows = self.programmes[s], books.kept("spells")
        columns = self._who(s, only(rows, rows["start"] < programme.counted_years), first)
        traits = (f"organ_{name}" for name in programme.description.liver_traits)
        for i, name in enumerate([*GRAFT[1:], *traits], start=OrganFact.ORGAN_BLOOD):
            columns[name] = columns["organ", i]  # type: ignore[index]
        return stacked(columns, self.spells)

    def life_rows(self, s: int, books: Books, first: int, outcomes: Sequence[str]) -> np.ndarray:
        """A row for each counted person whose life is states."""
        programme, people = self.programmes[s], books.of_the_counted(books.kept("people"))
        columns = self._who(s, people, first) | {"diagnosis": people["state"]}
        columns |= dict(zip(outcomes, books.by_person(people).T, strict=True))
        fate, dates = np.zeros(len(people["cell"])), np.full((3, len(people["cell"])), np.nan)

        spells = books.of_the_counted(books.kept("spells"))
        who, ending, grafts = books.places(spells, people), spells["outcome"], spells["grafts"]
        dead = _dead_labels(programme)
        fatal = np.isin(spells["to"], dead)
        fates = np.select(
            [ending == Ending.TRANSPLANT, ending == Ending.DEATH, ending == Ending.REMOVAL],
            [np.where(fatal, Fate.DIES_IN_SURGERY, Fate.GRAFTED), Fate.DIES_WAITING, REMOVED],
            WAITING,
        )
        fate[who] = fates + 3 * ((grafts > 0) & (fates < REMOVED))  # the last spell's stands
        for graft in (0, 1):
            operated = (ending == Ending.TRANSPLANT) & (grafts == graft)
            dates[graft, who[operated]] = spells["end"][operated]
        moments = books.of_the_counted(books.kept("moments"))
        deaths = only(moments, np.isin(moments["count"], books.deaths))
        dates[2, books.places(deaths, people)] = deaths["time"]
        columns |= dict(
            zip(DATES, programme.burn_in + np.array([people["referred"], *dates]), strict=True)
        )
        table = stacked(columns | {"fate": fate}, self.people)
        return table[columns["people"] > 0]

    def with_traits(self, s: int, books: Books, first: int, table: np.ndarray) -> np.ndarray:
        """Fill in the centres and traits of people with clocks."""
        keys = ["replication", "group", "person"]
        arrivals = self._who(s, books.kept("people"), first)
        known = pd.DataFrame(stacked(arrivals, [*keys, *self.described]))
        own = pd.DataFrame(table[:, [self.people.index(key) for key in keys]])
        table[:, len(self.people) - len(self.described) :] = own.merge(
            known, "left", [0, 1, 2]
        ).iloc[:, 3:]
        return table

    def spells_frame(self, rows: np.ndarray) -> pd.DataFrame:
        table = pd.DataFrame(rows, columns=self.spells).sort_values(
            list(WHO[:5]), ignore_index=True
        )
        unscored = ~self._of_groups(table, lambda group: group.scored)
        table.loc[unscored, ["score", "end_score"]] = np.nan
        part = table.part.fillna(len(BLOOD_GROUPS) - 1) - len(BLOOD_GROUPS)
        return table.assign(
            **self._decoded(
                table,
                [
                    *self.traits,
                    "centre",
                    "to",
                    *self.spells[-1 : -1 - self._liver_traits : -1],
                    "organ_centre",
                ],
            ),
            **self._labelled(table),
            spell=table.spell.astype(int),
            urgent=table.urgent == 1,
            outcome=pd.Categorical.from_codes(table.outcome.astype(int), ENDINGS),
            organ_blood=pd.Categorical.from_codes(
                table.organ_blood.fillna(-1).astype(int), BLOOD_GROUPS
            ),
            part=pd.Categorical.from_codes(part.astype(int), PARTS),
        )

    @property
    def _liver_traits(self) -> int:
        return len(self.spells) - self.spells.index(GRAFT[-1]) - 1

    def people_frame(self, rows: np.ndarray) -> pd.DataFrame:
        table = pd.DataFrame(rows, columns=self.people)
        patient = self._of_groups(table, lambda group: True)
        by_states = self._of_groups(table, lambda group: hasattr(group, "states"))
        diagnoses = np.full(len(table), None, dtype=object)
        codes = table.diagnosis.to_numpy(int)
        for s, programme in enumerate(self.programmes):
            own = (table.strategy == s).to_numpy() & patient
            names = [name or None for g in programme.groups.values() for name in g.prognoses()]
            diagnoses[own & ~by_states] = np.array(names)[codes[own & ~by_states]]
            if (own := own & by_states).any():
                diagnoses[own] = np.array(labels(programme.description))[codes[own]]

        later = bool(by_states.any()) or any(p.horizon for p in self.programmes)
        fate = np.array([*FATES, *LATER_FATES], dtype=object)[table.fate.astype(int)]
        fate[~patient] = [DONOR_FATES.get(name, name) for name in fate[~patient]]
        table = table.assign(
            **self._decoded(table, self.described),
            **self._labelled(table),
            diagnosis=pd.Categorical(diagnoses),
            urgent=(table.urgent == 1) & patient,
            score=table.score.where(self._of_groups(table, lambda group: group.scored)),
            fate=pd.Categorical(fate, [*FATES, *(LATER_FATES * later), *DONOR_FATES.values()]),
        )
        first = ["replication", "strategy", "group", "person"]
        return table[[*first, *(name for name in table if name not in (*first, "people"))]]

    def _labelled(self, table: pd.DataFrame) -> dict[str, Any]:
        names = {"strategy": self.scenario.strategies, "group": self.groups, "blood": BLOOD_GROUPS}
        return {key: table[key].astype(int) for key in ("replication", "person")} | {
            key: pd.Categorical.from_codes(table[key].astype(int), own)
            for key, own in names.items()
        }

    def _of_groups(self, table: pd.DataFrame, test: Any) -> np.ndarray:
        """Whether each row is of a group of patients that passes a test."""
        passes = [
            [name in p.groups and test(p.groups[name]) for name in self.groups]
            for p in self.programmes
        ]
        return np.array(passes, bool)[table.strategy.to_numpy(int), table.group.to_numpy(int)]

    def _decoded(self, table: pd.DataFrame, columns: Sequence[str]) -> dict[str, Any]:
        """Those of these columns that hold labels. Each strategy numbers its own."""
        decoded = {}
        for column in columns:
            name = {"to": "state"}.get(column, column)
            name = name if column in self.traits else name.replace("organ_", "organ.", 1)
            descriptions = [programme.description for programme in self.programmes]
            if not any(d.variables.get(name) for d in descriptions):
                continue
            words = [
                list(d.centres) if name in ("centre", "organ.centre") else labels(d)
                for d in descriptions
            ]
            codes, strategy = table[column].fillna(-1).to_numpy(int), table.strategy.to_numpy(int)
            known = pd.Index(dict.fromkeys(word for own in words for word in own if word))
            for s, own in enumerate(words):
                codes[strategy == s] = np.append(known.get_indexer(own), -1)[codes[strategy == s]]
            decoded[column] = pd.Categorical.from_codes(codes, known).remove_unused_categories()
        return decoded


def stacked(columns: Any, names: Sequence[str]) -> np.ndarray:
    """A row for each of the `cell`s; a column that is not given is NaN."""
    table = np.empty((len(columns["cell"]), len(names)))
    for i, name in enumerate(names):
        table[:, i] = columns.get(name, np.nan)
    return table


def _dead_labels(programme: Programme) -> list[int]:
    lives, known = programme.description.lives.values(), labels(programme.description)
    return [
        known.index(name) for life in lives for name, state in life.states.items() if state.dead
    ]
