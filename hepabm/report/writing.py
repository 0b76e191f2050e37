"""Write a report to a file."""

import os
from pathlib import Path

from hepabm.experiments.saved.files import atomic
from hepabm.experiments.saved.folder import load_run
from hepabm.files.errors import InputError
from hepabm.results.findings import Findings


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
