"""The report and the plot that a command on a table can write beside its summary."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import hepabm
from hepabm.files.errors import InputError
from hepabm.files.warnings import warn

Report = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Write an .html page with every plot, or an .xlsx workbook."),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the files that it writes.")]


def check(
    overwrite: bool, report: Path | None, plot: Path | None, other: Path | None = None
) -> None:
    """Refuse a name before the work is done."""
    from hepabm.files.writing import check_free

    if overwrite and not (report or plot or other):
        warn("--overwrite: is ignored, since no file is being written")
    for path, endings in ((report, (".html", ".xlsx")), (plot, (".png", ".svg", ".pdf"))):
        if path:
            if path.suffix.lower() not in endings:
                raise InputError(f"{path}: its name must end in {' or '.join(endings)}")
            check_free(path, overwrite or path is report)  # a report knows its own kind


def write(
    findings: Any, report: Path | None, plot: Path | None, kind: str, overwrite: bool
) -> None:
    if report:
        hepabm.write_report(findings, report, overwrite)
        print(f"Wrote {report}", file=sys.stderr)
    if plot:
        from hepabm.files.writing import atomic
        from hepabm.report.gallery import picture

        with atomic(plot) as file:
            file.write(picture(getattr(hepabm.plots, kind), findings, plot.suffix.lower()[1:])[1])
        print(f"Wrote {plot}", file=sys.stderr)
