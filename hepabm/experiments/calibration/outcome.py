"""What a calibration found, and the scenario file that records it."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from hepabm.experiments.saved.inputs import check_not_input
from hepabm.experiments.saved.inventory import read_inventory
from hepabm.files import toml
from hepabm.files.errors import InputError
from hepabm.files.warnings import listening
from hepabm.files.writing import atomic, check_free
from hepabm.results.findings import Findings
from hepabm.scenario.changes import merge, placed
from hepabm.scenario.files import load, shipped
from hepabm.scenario.scenario import Scenario
from hepabm.scenario.sections.settings import FORMAT


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Findings):
    """What `hepabm.calibrate` returns. `scenario` is the original, and `fitted` the new one.

    Attributes:
        method: The method of the search.
        converged: False if the search ran out of evaluations.
        parameters: Each parameter's fitted value, and whether the targets identify it.
        targets: Each target, with the model's figure before and after.
        history: The loss at each evaluation.
    """

    scenario: Scenario
    seed: int
    replications: int | None
    method: str
    converged: bool
    parameters: pd.DataFrame
    targets: pd.DataFrame
    history: pd.DataFrame

    @property
    def values(self) -> dict[str, float]:
        """The fitted values, by name."""
        return dict(zip(self.parameters.parameter, self.parameters.value.tolist(), strict=True))

    @property
    def loss(self) -> float:
        """The sum of the targets' squared residuals."""
        return float(self.history.loss.min())

    @cached_property
    def fitted(self) -> Scenario:
        """The scenario with the fitted values, each marked as calibrated."""
        with listening():  # the fit has given these warnings already
            return self.scenario.with_changes(self._marked)

    @property
    def _marked(self) -> dict[str, Any]:
        return placed({n: {"value": x, "basis": "calibrated"} for n, x in self.values.items()})

    def extra_warnings(self) -> list[str]:
        lines = []
        if not self.converged:
            lines.append(
                f"The search did not converge in {len(self.history):,} evaluations: "
                "allow more, or start again from these values."
            )
        for row in self.parameters.itertuples():
            if not row.identified:
                lines.append(f"{row.parameter} is not identified: {row.reason}.")
            elif row.at_bound:
                lines.append(f"{row.parameter} is at a bound: the best fit may lie beyond it.")
        return lines

    def write(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write a scenario that extends the original; one that stands alone, if that is no file.

        Args:
            path: The TOML file to write.
            overwrite: Whether to replace a file that is there.
        """
        path = Path(path)
        check_destination(self.scenario, path, overwrite)
        notes = "".join(f"# {warning}\n" for warning in self.warnings)
        text = self._extension(path.parent) or self.fitted.to_toml()
        with atomic(path) as file:
            file.write((notes + text).encode())

    def _extension(self, folder: Path) -> str | None:
        origin = self.scenario.origin
        with listening(), suppress(ValueError, TypeError):
            original = load(origin)
            changes = _changes(original.to_dict(), self.fitted.to_dict())
            changes = merge(changes, self._marked)
            if original.with_changes(changes) == self.fitted:
                if origin not in shipped():
                    origin = Path(
                        os.path.relpath(Path(origin).resolve(), folder.resolve())
                    ).as_posix()
                return toml.dumps({"format": FORMAT, "extends": origin} | changes)
        return None

    def frames(self) -> dict[str, pd.DataFrame]:
        return self._named("parameters", "targets", "history")

    def facts(self) -> dict[str, Any]:
        return super().facts() | self._named("method", "converged", "loss", "values", "warnings")


def check_destination(scenario: Scenario, path: Path, overwrite: bool) -> None:
    if path.resolve() == Path(scenario.origin).resolve():
        raise InputError(f"{path}: is the scenario to be extended; write to another file")
    check_not_input([path], scenario)
    if path.name in (read_inventory(path.parent) or ()):
        raise InputError(f"{path}: belongs to a saved run; write to another file")
    check_free(path, overwrite)


def _changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: _changes(old[key], entry)
        if isinstance(entry, Mapping) and isinstance(old.get(key), Mapping)
        else entry
        for key, entry in new.items()
        if old.get(key) != entry
    }
