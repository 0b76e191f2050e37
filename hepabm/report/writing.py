"""Write a report to a file."""

import os
from pathlib import Path

from hepabm.experiments.saved.checksums import (
    is_untouched_report,
    page_with_checksum,
    workbook_with_checksum,
)
from hepabm.experiments.saved.inputs import check_not_input
from hepabm.experiments.saved.loading import load_run
from hepabm.files.errors import InputError
from hepabm.files.writing import atomic
from hepabm.results.findings import Findings


def write_report(
    found: Findings | str | os.PathLike[str], path: str | os.PathLike[str], overwrite: bool = False
) -> None:
    """Report on what an experiment returned, or on a saved run, as an .html page or an .xlsx.

    It replaces an earlier report that nobody has edited, and any other file only with `overwrite`.
    """
    path = Path(path)
    if path.suffix.lower() not in (".html", ".htm", ".xlsx"):
        raise InputError(f"{path}: a report's name must end in .html or .xlsx")
    findings = found if isinstance(found, Findings) else load_run(found)
    if path.is_file() and path.stat().st_size and not is_untouched_report(path):
        check_not_input([path], getattr(findings, "scenario", None))
        if not overwrite:
            raise InputError(
                f"{path}: already exists, and is not a report as hepabm wrote it; "
                "move it away, or add --overwrite"
            )
    if path.suffix.lower() == ".xlsx":
        from hepabm.report.workbook import workbook

        content = workbook_with_checksum(workbook(findings))
    else:
        from hepabm.report.page import page

        content = page_with_checksum(page(findings).encode(errors="replace"))
    with atomic(path) as file:
        file.write(content)
