"""Write a report to a file."""

import os
from pathlib import Path

from hepabm.errors import InputError
from hepabm.findings import Findings
from hepabm.saved.files import atomic
from hepabm.saved.folder import load_run


def write_report(found: Findings | str | os.PathLike[str], path: str | os.PathLike[str]) -> None:
    """Report on what an experiment returned, or on a saved run, as an .html page or an .xlsx."""
    path = Path(path)
    if path.suffix.lower() not in (".html", ".htm", ".xlsx"):
        raise InputError(f"{path}: a report's name must end in .html or .xlsx")
    findings = found if isinstance(found, Findings) else load_run(found)
    if path.suffix.lower() == ".xlsx":
        from hepabm.report.workbook import workbook

        content = workbook(findings)
    else:
        from hepabm.report.page import page

        content = page(findings).encode(errors="replace")
    with atomic(path) as file:
        file.write(content)
