"""What the result of every experiment can do."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hepabm.files.warnings import heard


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """What every experiment returns: tables, warnings, and a summary that it prints.

    Subclasses are dataclasses, whose fields are all that a saved run needs to keep. Most have
    the last three of these attributes too.

    Attributes:
        noted: The warnings that arose while the experiment ran.
        scenario: The scenario that it was given.
        seed: The seed of its random numbers.
        replications: How many it ran at each point; None where nothing is simulated.
    """

    noted: tuple[str, ...] = field(default_factory=heard, kw_only=True)  # while they were made

    @property
    def warnings(self) -> list[str]:
        """Every warning: about the scenario, about other input, and about these findings."""
        of_scenario = getattr(getattr(self, "scenario", None), "warnings", ())
        return list(dict.fromkeys([*of_scenario, *self.noted, *self.extra_warnings()]))

    def extra_warnings(self) -> list[str]:
        """Look for doubtful numbers, such as a fit that did not converge.

        Returns:
            A warning of each. `warnings` includes them.
        """
        return []

    def doubts(self) -> list[str]:
        """The released name of `extra_warnings`.

        Returns:
            The same warnings.
        """
        return self.extra_warnings()

    def frames(self) -> dict[str, pd.DataFrame]:
        """Gather the tables.

        Returns:
            Every table, by name.
        """
        raise NotImplementedError

    def texts(self) -> dict[str, str]:
        """Gather the files that a saved run has beside its tables.

        Returns:
            The text of each, by its file's name.
        """
        return {}

    def facts(self) -> dict[str, Any]:
        """Gather what is not a table, such as the seed.

        Returns:
            Plain values, by name.
        """
        facts = self._named("scenario", "seed", "replications")
        return facts | {"scenario": facts["scenario"] and facts["scenario"].name}

    def _named(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}

    def to_json(self) -> str:
        """Write what `--json` prints.

        Returns:
            One object in strict JSON, with each table as a list of rows.
        """
        tables = {name: records(frame) for name, frame in self.frames().items()}
        facts = self.facts() | {"warnings": self.warnings}
        return json.dumps(facts | tables, allow_nan=False, default=str)

    def __repr__(self) -> str:
        from hepabm.report.summaries import summarise

        return summarise(self)

    def _repr_html_(self) -> str:
        from hepabm.report.summaries import summary_of

        return summary_of(self).as_html()


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """A table's rows for JSON, where a missing or infinite number is null."""
    known = table.notna() & ~table.isin([np.inf, -np.inf])
    return table.astype(object).where(known, None).to_dict("records")


def differing_tables(one: Findings, other: Findings) -> list[str]:
    """The tables that differ by more than the rounding of another processor would explain."""
    ours, theirs = one.frames(), other.frames()

    both = ours.keys() & theirs.keys()
    return [
        name
        for name in ours | theirs
        if name not in both or not same_table(ours[name], theirs[name])
    ]


def same_table(a: pd.DataFrame, b: pd.DataFrame) -> bool:
    if a.shape != b.shape or list(a) != list(b):
        return False
    figures = list(a.select_dtypes(float))
    x, y = (table[figures].to_numpy(float) for table in (a, b))
    slack = 1e-12 * np.abs(x).max(axis=0, initial=0, where=np.isfinite(x))
    labels = (records(table.drop(columns=figures)) for table in (a, b))
    return np.allclose(x, y, 1e-9, slack, equal_nan=True) and next(labels) == next(labels)
