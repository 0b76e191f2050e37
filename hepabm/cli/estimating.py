"""Commands that make a programme from a registry's files, and a registry to try them on."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import hepabm
from hepabm.cli import options, outputs, tables
from hepabm.cli.registry import DayFirst
from hepabm.files.errors import InputError

app = typer.Typer()


@app.command()
def estimate(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="SRTR's or STAR's files.")],
    start: Annotated[
        str, typer.Option("--from", metavar="DATE", help="The first day: the present.")
    ],
    end: Annotated[str, typer.Option("--to", metavar="DATE", help="The last day.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the scenario, as .toml.")
    ] = None,
    report: outputs.Report = None,
    centres: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of centre, latitude and longitude.")
    ] = None,
    files: Annotated[
        list[str] | None,
        typer.Option(
            "--file", metavar="KIND=NAME", help="A file with another name. May be repeated."
        ),
    ] = None,
    columns: tables.Columns = None,
    codes: Annotated[
        list[str] | None,
        typer.Option(
            "--code", metavar="COLUMN.CODE=MEANING", help="As in removal.D=death. May be repeated."
        ),
    ] = None,
    day_first: DayFirst = None,
    replications: Annotated[
        int | None, typer.Option(metavar="N", help="Of the run that is set beside the records.")
    ] = None,
    seed: options.Seed = 1,
    overwrite: outputs.Overwrite = False,
    as_json: options.AsJson = False,
) -> None:
    """Estimate a programme from a registry's files."""
    from hepabm.files.writing import check_free

    outputs.check(overwrite, report, None, out)
    if out:
        if out.suffix.lower() != ".toml":
            raise InputError(f"{out}: its name must end in .toml")
        check_free(out, overwrite)
    estimated = hepabm.estimate(
        folder,
        start,
        end,
        centres=centres,
        files=tables.pairs("--file", files),
        columns=tables.pairs("--column", columns),
        codes=tables.pairs("--code", codes),
        day_first=day_first,
        replications=replications,
        seed=seed,
    )
    if out:
        estimated.write(out, overwrite)
        print(f"Wrote {out}", file=sys.stderr)
    options.show(estimated, as_json)
    outputs.write(estimated, report, None, "", overwrite)


@app.command("synthetic-registry")
def synthetic_registry(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A new folder.")],
    layout: Annotated[str, typer.Option(metavar="NAME", help="srtr or star.")] = "srtr",
    listings: Annotated[int, typer.Option(metavar="N", help="How many are listed a year.")] = 600,
    seed: options.Seed = 1,
) -> None:
    """Write a made-up registry, on which to try `estimate`."""
    for path in hepabm.synthetic_registry(folder, layout.lower(), listings=listings, seed=seed):
        print(f"Wrote {path}", file=sys.stderr)
