"""What the result of every experiment can do."""

import json
from typing import Any

import numpy as np
import pandas as pd


class Findings:
    """Subclasses are dataclasses, whose fields are all that a saved run needs to keep."""

    def frames(self) -> dict[str, pd.DataFrame]:
        """Every table, by name."""
        raise NotImplementedError

    def facts(self) -> dict[str, Any]:
        """What is not a table."""
        facts = self._named("scenario", "seed", "replications")
        return facts | {"scenario": facts["scenario"] and facts["scenario"].name}

    def _named(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}

    def to_json(self) -> str:
        """One object in strict JSON, with each table as a list of rows."""
        tables = {name: records(frame) for name, frame in self.frames().items()}
        return json.dumps(self.facts() | tables, allow_nan=False, default=str)

    def __repr__(self) -> str:
        from hepabm.report.digests import digest

        return digest(self).as_text()


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """A table's rows for JSON, where a missing or infinite number is null."""
    known = table.notna() & ~table.isin([np.inf, -np.inf])
    return table.astype(object).where(known, None).to_dict("records")
