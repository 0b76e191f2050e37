"""Commands for runs that --out saved."""

from pathlib import Path
from typing import Annotated

import typer

import hepabm
from hepabm.cli import options

app = typer.Typer()

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A folder that --out wrote.")]


@app.command()
def report(
    folder: Folder,
    excel: Annotated[bool, typer.Option("--excel", help="Also write report.xlsx.")] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a report that has been edited.")
    ] = False,
) -> None:
    """Write a saved run's report.html: one page that stands alone."""
    findings = hepabm.load_run(folder)
    for name in ["report.html", "report.xlsx"][: 1 + excel]:
        hepabm.write_report(findings, folder / name, overwrite)
        print(f"Wrote {folder / name}")


@app.command()
def rerun(
    folder: Folder, threads: options.Threads = None, scheduler: options.Scheduler = None
) -> None:
    """Do a saved run again, and check its numbers. Exits with 1 if they differ."""
    from hepabm.experiments.saved.loading import inspected, not_repeated

    damaged = inspected(folder)[1]
    fresh = hepabm.rerun(folder, threads=threads, scheduler=scheduler, progress=True)
    if differing := not_repeated(folder, fresh):
        print(f"The numbers differ from those in {folder}, in: {', '.join(differing)}.")
    elif damaged:
        print(f"These files in {folder} are not as the run saved them: {', '.join(damaged)}.")
    else:
        print(f"The numbers are the same as those in {folder}.")
    raise typer.Exit(1 if differing or damaged else 0)
