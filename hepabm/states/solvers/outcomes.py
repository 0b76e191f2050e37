"""What every solver of a state-transition model reports."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hepabm.economics.breakdown import ITEMS
from hepabm.economics.payoffs import PAYOFFS
from hepabm.files.errors import InputError
from hepabm.scenario.scenario import Scenario
from hepabm.states.schema.definition import Cohort, StateDefinition


def outcome_names(states: Iterable[str], tests: Iterable[str]) -> list[str]:
    return [
        *PAYOFFS,
        *(f"{kind}_{state}" for kind in ("years_in", "entered") for state in states),
        *(f"{kind}_{test}" for kind in ("tests", "false_positives") for test in tests),
    ]


class StateSolver:
    """The groups, states and outcomes of all strategies, and each cohort's columns among them."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.models: Mapping[str, StateDefinition] = scenario.definitions
        cohorts = [cohort for model in self.models.values() for cohort in model.cohorts.values()]
        self.groups = _union(model.cohorts for model in self.models.values())
        self.states = _union(cohort.states for cohort in cohorts)
        tests = _union(cohort.tests for cohort in cohorts)
        self.outcomes = self._columns = tuple(outcome_names(self.states, tests))
        self.components = _union([["start"], self.states, (f"tests.{name}" for name in tests)])
        self.lines = self.components  # its released name
        self.span = max(model.horizon for model in self.models.values())

    @cached_property
    def component_numbers(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.components)}

    def no_breakdown(self, rows: int, starts: np.ndarray) -> np.ndarray:
        shape = len(self.models), len(self.groups), len(starts), len(self.components), len(ITEMS)
        return np.zeros((rows, *shape))

    def check(self) -> None:
        """Raise the faults that solving would find in the model's tables, without solving."""

    def outcome_columns(self, cohort: Cohort) -> list[int]:
        column = {name: i for i, name in enumerate(self._columns)}
        return [column[name] for name in outcome_names(cohort.states, cohort.tests)]

    def state_columns(self, cohort: Cohort) -> list[int]:
        return [self.states.index(name) for name in cohort.states]

    def no_totals(self, rows: int) -> np.ndarray:
        return np.zeros((rows, len(self.models), len(self.groups), len(self._columns)))

    @contextmanager
    def blaming(self, strategy: str) -> Iterator[None]:
        try:
            yield
        except ValueError as fault:
            raise InputError(
                f"{self.scenario.name}: under strategy {strategy!r}: {fault}"
            ) from None

    def trace_table(
        self, strategy: str, times: np.ndarray, columns: Mapping[str, np.ndarray]
    ) -> pd.DataFrame:
        """Each column is by group, with everyone last, then by time and state."""
        groups = [*self.groups, "all"] if len(self.groups) > 1 else ["all"]
        levels: dict[str, Any] = {
            "strategy": [strategy],
            "group": groups,
            "time": times.round(12),
            "state": self.states,
        }
        places = np.indices([len(level) for level in levels.values()]).reshape(len(levels), -1)
        rows = {
            name: pd.Index(level).array.take(place)
            for (name, level), place in zip(levels.items(), places, strict=True)
        }
        figures = {name: values[-len(groups) :].ravel() for name, values in columns.items()}
        return pd.DataFrame(rows | figures, copy=False)


def _union(collections: Iterable[Iterable[str]]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for names in collections for name in names))
