"""One strategy's rows of `spells` or `people`, read by the names that formulas use."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hepabm.files.errors import InputError, known_name
from hepabm.results.result import Result
from hepabm.scenario.language.formulas import Formula, Scope
from hepabm.scenario.language.units import DAYS_PER_YEAR
from hepabm.transplant.schema.variables import CLOCKED_STATES, reads

PERSON = ["replication", "group", "person"]
DERIVED = ("days", "start_year", "end_year")


class Columns:
    """Beside the table's own columns there are the centres' traits, and those `DERIVED`."""

    def __init__(
        self, result: Result, strategy: str, table: str = "spells", first: int | None = None
    ) -> None:
        """`first` is the number of the result's first replication, if the caller knows it."""
        if table not in result.tables:
            raise InputError(f"this result has no table of {table}; run with {table}=True")
        self.strategy, self.replications = strategy, result.replications
        self._tables, self._parameters = result.tables, result.scenario.values_under(strategy)
        self.programme = result.scenario.definitions[strategy]
        self.rows = self._own(table)
        first = result.tables[table].replication.min() if first is None else first
        self.replication = self.rows.replication.to_numpy() - first
        self._made: dict[str, pd.Series] = {}
        self._worked_out: dict[str, np.ndarray] = {}

        # Each name's column, or else itself if it has to be worked out.
        self.names = {name: name for name in self.rows if name != "strategy"}
        if table == "spells":
            self.names |= {name: name for name in DERIVED} | {"organ.part": "part"}
            self.names |= {f"organ.{n[6:]}": n for n in self.rows if n.startswith("organ_")}
            if "people" in result.tables:
                self.names["diagnosis"] = "diagnosis"
        for trait in self.programme.context.centre_traits:
            for centre in {"centre", "organ.centre"}.intersection(self.names):
                self.names[f"{centre}.{trait}"] = f"{centre}.{trait}"

    def _own(self, table: str) -> pd.DataFrame:
        rows = self._tables[table]
        return rows[rows.strategy == self.strategy].reset_index(drop=True)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, name: str) -> pd.Series:
        """Numbers, or a categorical of labels."""
        name = self.names[known_name("column", name, self.names)]
        if name not in self._made:
            values = self._make(name)
            numeric = values.dtype.kind in "fiub"
            self._made[name] = values.astype(float if numeric else "category")
        return self._made[name]

    def _make(self, name: str) -> pd.Series:
        rows = self.rows
        if name == "diagnosis":
            if name not in rows:
                rows = rows[PERSON].merge(
                    self._own("people")[[*PERSON, name]], "left", PERSON, indicator=True
                )
                rows = rows[rows["_merge"] == "both"].reindex(rows.index)
            return rows.diagnosis.astype(object).where(
                rows.diagnosis.notna(), rows.group.astype(object)
            )
        if name in rows:
            return rows[name]
        if name == "days":
            return (rows.end - rows.start) * DAYS_PER_YEAR
        if name in DERIVED:
            year = np.floor(rows[name.removesuffix("_year")])
            return year.where((rows.outcome != "waiting") | (name == "start_year"))
        centre, _, trait = name.rpartition(".")
        places, values = self[centre].cat, self.programme.context.centre_traits[trait]
        by_place = pd.Series([*map(values.get, places.categories), None]).infer_objects()
        by_place = by_place.astype("category" if by_place.dtype.kind != "f" else float)
        return by_place.iloc[places.codes].reset_index(drop=True)

    def labels(self, name: str) -> frozenset[str]:
        """All that a column can hold, though these rows may lack some; none for numbers."""
        known, column = self.programme.context.variables, self.names[name]
        if column == "to":
            return known["state"].union(CLOCKED_STATES)
        if column == "diagnosis":
            groups = self.programme.groups
            possible = {name for group in groups.values() for name in group.prognoses() if name}
            return known["state"].union(groups, possible, known.get(column, ()))
        if column in self.rows and isinstance(self.rows[column].dtype, pd.CategoricalDtype):
            possible = known.get(column.replace("organ_", "organ.", 1), frozenset())
            return possible.union(self.rows[column].cat.categories)
        return known.get(column, frozenset()) if "." in column else frozenset()

    @cached_property
    def _scope(self) -> Scope:
        numbers = {name: x for name, x in self._parameters.items() if name not in self.names}
        return Scope(numbers, {name: self.labels(name) for name in self.names})

    def formula(self, key: str, text: str) -> Formula:
        try:
            return self._scope.formula(text)
        except ValueError as fault:
            raise InputError(f"{key}: {fault}") from None

    def value(self, key: str, text: str) -> np.ndarray:
        """A formula's value in each row; NaN where the row lacks something that it must read."""
        if text not in self._worked_out:
            formula = self.formula(key, text)
            values = formula.tree(
                {**formula.numbers, **{n: self._array(n) for n in formula.variables}}
            )
            values = np.broadcast_to(values, len(self)).astype(float)
            for name in reads(formula.tree).certainly & formula.variables:
                values[self[name].isna()] = np.nan
            self._worked_out[text] = values
        return self._worked_out[text]

    def _array(self, name: str) -> Any:
        values = self[name]
        if values.dtype.kind == "f":
            return values.to_numpy()
        return np.array([*values.cat.categories, ""], str)[values.cat.codes]

    def where(self, condition: str | None) -> np.ndarray:
        if condition is None:
            return np.ones(len(self), bool)
        return np.nan_to_num(self.value("where", condition)) != 0

    def cohort(self, condition: str | None, every_spell: bool = False) -> np.ndarray:
        """Spells that start in the counted years: the first, unless the condition says which."""
        if condition is not None and "spell" in self.formula("where", condition).variables:
            every_spell = True
        first = (self.rows.spell == 1).to_numpy() | every_spell
        return self.where(condition) & first & (self.rows.start >= 0).to_numpy()
