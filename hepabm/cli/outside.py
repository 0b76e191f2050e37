"""Commands for results that were made elsewhere."""

import json
from pathlib import Path
from typing import Annotated

import typer

import hepabm
from hepabm.cli import options, tables
from hepabm.files.doubts import heard

app = typer.Typer()

File = Annotated[Path, typer.Argument(metavar="FILE", help="A table: CSV, TSV or xlsx.")]


@app.command()
def icer(
    file: File,
    columns: tables.Columns = None,
    sheet: options.Sheet = None,
    decimal: options.Decimal = None,
    encoding: tables.Encoding = None,
    as_json: options.AsJson = False,
) -> None:
    """Find ICERs from a table of strategy, cost and effect."""
    from hepabm.report.digests.parts import icer_block
    from hepabm.results.findings import records

    headings = tables.pairs("--column", columns)
    table = hepabm.icers(file, columns=headings, sheet=sheet, decimal=decimal, encoding=encoding)
    if as_json:
        print(json.dumps({"icers": records(table), "warnings": heard()}, allow_nan=False))
        return
    title = "Each ICER is against the last on the frontier"
    blocks = (icer_block(own, title, every=True) for _, own in table.groupby("measure", sort=False))
    print(*(block.as_text() for block in blocks), sep="\n\n")


@app.command()
def voi(
    file: File,
    wtp: options.Wtps = None,
    strategies: Annotated[
        list[str] | None,
        typer.Option("--strategy", metavar="NAME", help="One to compare. May be repeated."),
    ] = None,
    columns: tables.Columns = None,
    sheet: options.Sheet = None,
    decimal: options.Decimal = None,
    encoding: tables.Encoding = None,
    as_json: options.AsJson = False,
) -> None:
    """Find the value of information in a table of PSA draws.

    Each strategy has the columns cost_NAME and effect_NAME.
    """
    headings = tables.pairs("--column", columns)
    found = hepabm.read_psa(
        file,
        wtp,
        strategies=strategies,
        columns=headings,
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
    )
    options.show(found, as_json)
