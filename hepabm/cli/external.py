"""Commands for results that were made elsewhere."""

from pathlib import Path
from typing import Annotated, Any

import typer

import hepabm
from hepabm.cli import options, outputs, tables
from hepabm.cli.research import with_research
from hepabm.files.errors import InputError
from hepabm.files.warnings import heard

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
    import json

    from hepabm.report.summaries.parts import icer_block
    from hepabm.results.findings import records

    headings = tables.pairs("--column", columns)
    table = hepabm.icers(file, columns=headings, sheet=sheet, decimal=decimal, encoding=encoding)
    if as_json:
        print(json.dumps({"icers": records(table), "warnings": heard()}, allow_nan=False))
        return
    title = "Each ICER is against the last on the frontier"
    blocks = (icer_block(own, title) for _, own in table.groupby("measure", sort=False))
    print(*(block.as_text() for block in blocks), sep="\n\n")


@app.command()
@with_research
def voi(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A table, or a folder that `psa --out` wrote.")
    ],
    wtp: options.Wtps = None,
    strategies: Annotated[
        list[str] | None,
        typer.Option("--strategy", metavar="NAME", help="One to compare. May be repeated."),
    ] = None,
    research: Any = None,
    report: outputs.Report = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the study's value, or the EVPI: png, svg or pdf."),
    ] = None,
    overwrite: outputs.Overwrite = False,
    columns: tables.Columns = None,
    sheet: options.Sheet = None,
    decimal: options.Decimal = None,
    encoding: tables.Encoding = None,
    as_json: options.AsJson = False,
) -> None:
    """Find the value of information in a table of PSA draws.

    Each strategy has the columns cost_NAME and effect_NAME.
    """
    outputs.check(overwrite, report, plot)
    how: dict[str, Any] = {"strategies": strategies, "columns": tables.pairs("--column", columns)}
    how |= {"sheet": sheet, "decimal": decimal, "encoding": encoding}
    if not file.is_dir():
        found = hepabm.read_psa(file, wtp, **how)
    elif any(how.values()):
        raise InputError(
            f"{file}: is a saved run; leave out the options that say how to read a table"
        )
    elif not isinstance(found := hepabm.load_run(file), hepabm.PSA):
        raise InputError(f"{file}: is not a PSA; give a folder that `hepabm psa --out` wrote")
    replaced = {"binomial", "normal"} if research.keys() & {"binomial", "normal"} else ()
    saved = {key: own for key, own in found.research if key not in replaced}
    found = found.with_research(wtp=wtp or (), **saved | research)
    options.show(found, as_json)
    kind = "evpi"
    if found.research and len(found.evsi):
        kind = "enbs" if found.research_value.is_costed else "evsi"
    outputs.write(found, report, plot, kind, overwrite)
