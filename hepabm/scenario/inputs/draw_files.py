"""Read a prior that is a table of one's own draws."""

import re
from pathlib import Path
from typing import Any, Literal

from hepabm.files.tabular import read_table
from hepabm.files.tabular.headings import REMARKS, remark
from hepabm.files.tabular.units import warn_of_unread
from hepabm.scenario.language.fields import Section

MAX_NUMBERS = 2_000_000
COUNTERS = re.compile(r"\.?(draw|iteration|iter|chain|sample)s?|Unnamed: 0|\w+__", re.IGNORECASE)


class DrawsFile(Section):
    """A row for each draw. `parameters` lists the columns to use, or gives each one's heading."""

    file: str
    parameters: Any = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None

    def read(self, folder: Path) -> dict[str, Any]:
        given = {} if self.parameters is None else self.parameters
        if isinstance(given, list) and all(isinstance(name, str) for name in given):
            given = {name: name for name in given}
        if not (isinstance(given, dict) and all(isinstance(x, str) for x in given.values())):
            raise ValueError('parameters: give a list of names, or { name = "its heading" }')
        how: dict[str, Any] = self.model_dump(include={"sheet", "encoding", "decimal"})
        table = read_table(folder / self.file, columns=given, **how)
        spare = [x for x in table.columns if COUNTERS.fullmatch(x) or REMARKS.fullmatch(x)]
        names = sorted(given or {*table.columns} - {*spare})  # the order is part of the seed
        if not given:
            table.warn_of_unheaded()
        for name in given:
            if (heading := table.heading(name)) != given[name]:
                warn_of_unread(table, name, remark(heading), "value", "it is read as it stands")
        if len(names) * len(table) > MAX_NUMBERS:
            raise ValueError(f"may have {MAX_NUMBERS:,} numbers; keep every tenth draw, say")
        return {"parameters": names, "columns": [table.numbers(name).tolist() for name in names]}
