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
    """Write a page that stands alone, or a workbook. For a search, it is the committee's page.

    Args:
        found: What an experiment returned, or the folder of a saved run.
        path: The file to write, whose name ends in .html or .xlsx.
        overwrite: Whether to replace any file there. An earlier report that nobody has edited is
            replaced in any case.

    Example:
        >>> import hepabm
        >>> hepabm.write_report(hepabm.run("sick-sicker"), "report.html")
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
