"""A decision tree that stands alone. It has no time, so each strategy is a sum over its paths."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import ConfigDict, model_validator

from hepabm.economics.breakdown import ITEMS
from hepabm.files.errors import InputError
from hepabm.scenario.language.fields import SUM_TOLERANCE
from hepabm.scenario.lint import Lint, LintKind, Place
from hepabm.scenario.scenario import Scenario
from hepabm.scenario.sections.kinds import Definition
from hepabm.states.schema.entry import Branch, Path, Tree, fill_shares, paths

PAID = ("life_years", "qalys", "cost")


class DecisionTree(Definition):
    model_config = ConfigDict(ignored_types=(cached_property,))

    tree: Tree | None = None  # each strategy may have its own

    @cached_property
    def paths(self) -> list[Path]:
        return [] if self.tree is None else list(paths(self.tree, Path("tree")))

    @model_validator(mode="after")
    def _shared_out(self) -> Self:
        _ = self.paths
        return self

    def check(self) -> None:
        if self.tree is None:
            raise ValueError("tree: is missing; give its branches, as in [tree.cured]")

    def branches(self) -> Iterator[tuple[Place, Branch, Any]]:
        """Each branch's place, itself, and its share of those who reach it."""
        todo: list[tuple[Place, Any]] = [(("tree",), self.tree)]
        for place, tree in todo:
            shares = fill_shares({name: branch.share for name, branch in tree.items()})
            for name, branch in tree.items():
                yield (*place, name), branch, shares[name]
                todo += [((*place, name, "then"), branch.then)] if branch.then else []


def lints(model: DecisionTree, solver: str) -> Iterator[Lint]:
    yield Lint(("discounting",), "has no effect, as a tree has no time; give present values")
    if not any("qalys" in branch.model_fields_set for _, branch, _ in model.branches()):
        yield Lint(("willingness_to_pay",), "has no effect, as no branch gives qalys")
    for place, branch, share in model.branches():
        if branch.share is None and share <= SUM_TOLERANCE:
            text = "has nobody in it, as the other branches' shares sum to 1; give it a share"
            yield Lint(place, text, LintKind.OFF)


class TreeSolver:
    stochastic = False
    chunk = 1
    groups = ("cohort",)
    span = 0.0

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        models = scenario.definitions.values()
        keys = {key for m in models for _, b, _ in m.branches() for key in b.model_fields_set}
        # A measure of health that nothing pays would make every strategy look alike.
        health = [key for key in PAID[:2] if key in keys] or ["qalys"]
        self._paid = [*health, "cost"]
        self.components = tuple(dict.fromkeys(path.state for m in models for path in m.paths))
        self.lines = self.components  # its released name
        payoffs = (f"{key}{ending}" for ending in ("", "_discounted") for key in self._paid)
        self.outcomes = (*payoffs, *(f"reached_{name}" for name in self.components))

    def solve(
        self, seed: int, replications: range, people: bool = False, starts: Any = None
    ) -> dict[str, np.ndarray]:
        if people:
            raise InputError("a tree follows no people; its table of paths has every outcome")
        models = self.scenario.definitions
        arrays = {"totals": self._totals(models, 1)}
        if starts is not None:
            sums = np.zeros((1, len(models), 1, len(starts), len(self.components), len(ITEMS)))
            for s, model in enumerate(models.values()):
                for path in model.paths:
                    paid = path.share * np.array([path.cost, path.qalys] * 2)
                    sums[0, s, 0, 0, self.components.index(path.state)] += paid
            arrays["breakdown"] = sums
        return arrays

    def solve_draws(self, known: Mapping[str, np.ndarray]) -> np.ndarray:
        count = len(next(iter(known.values())))
        return self._totals(self.scenario.resolve(known).definitions, count)

    def _totals(self, models: Mapping[str, DecisionTree], draws: int) -> np.ndarray:
        totals = np.zeros((draws, len(models), 1, len(self.outcomes)))
        for s, model in enumerate(models.values()):
            for path in model.paths:
                totals[:, s, 0, self.outcomes.index(f"reached_{path.state}")] += path.share
                for column, key in enumerate(self._paid * 2):
                    totals[:, s, 0, column] += path.share * getattr(path, key)
        return totals

    def tabulate(self, arrays: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
        rows = [
            (strategy, _route(path), *(float(getattr(path, key)) for key in ("share", *self._paid)))
            for strategy, model in self.scenario.definitions.items()
            for path in model.paths
        ]
        return {"paths": pd.DataFrame(rows, columns=["strategy", "path", "share", *self._paid])}


def _route(path: Path) -> str:
    return path.place.removeprefix("tree.").replace(".then.", " > ")
