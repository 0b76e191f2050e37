"""The command that fits parameters to targets."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import hepabm
from hepabm.cli import options, tables
from hepabm.cli.experiment import experiment
from hepabm.files.errors import InputError, known_name

app = typer.Typer()


@experiment(app)
def calibrate(
    scenario: Any,
    fit: Annotated[
        list[str],
        typer.Option(
            metavar="NAME[=LOW,HIGH]",
            help="A parameter to fit; by default, within its range. May be repeated.",
        ),
    ],
    targets: Annotated[Path, typer.Option(metavar="FILE", help="A table, a target to a row.")],
    write: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The fitted scenario: SCENARIO-calibrated.toml."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Plot the fit, as .png, .svg or .pdf.")
    ] = None,
    method: Annotated[
        str, typer.Option(metavar="NAME", help="Or least-squares, or differential-evolution.")
    ] = "nelder-mead",
    max_evaluations: Annotated[
        int | None, typer.Option(metavar="N", help="When to give up: 1000 for each parameter.")
    ] = None,
    sheet: options.Sheet = None,
    decimal: options.Decimal = None,
    encoding: tables.Encoding = None,
    replications: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            callback=options.given,
            help="At each step: the scenario's number, or 1000, or 40 for fairness or spells.",
        ),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the fitted scenario, plot or saved run.")
    ] = False,
    as_json: options.AsJson = False,
    **how: Any,
) -> None:
    """Fit parameters to targets, and write the fitted scenario."""
    from hepabm.experiments.calibration.outcome import check_destination
    from hepabm.files.writing import atomic, check_free

    write = write or Path(f"{scenario.name}-calibrated.toml")
    if write.exists() and targets.exists() and write.samefile(targets):
        raise InputError(f"{write}: holds the targets; write to another file")
    check_destination(scenario, write, overwrite)
    if plot:
        known_name("kind of plot", plot.suffix.lower(), (".png", ".svg", ".pdf"))
        check_free(plot, overwrite)
        if plot.resolve() in (write.resolve(), targets.resolve()):
            raise InputError(f"{plot}: is named twice; give the plot a file of its own")

    how |= {"method": method, "max_evaluations": max_evaluations}
    how |= {"sheet": sheet, "decimal": decimal, "encoding": encoding}
    how |= {"overwrite": overwrite and how["out"] is not None}
    found = hepabm.calibrate(scenario, options.varied("--fit", fit), targets, replications, **how)
    options.show(found, as_json)
    found.write(write, overwrite)
    print(f"Wrote {write}", file=sys.stderr)
    if plot:
        from hepabm.report.gallery import picture

        with atomic(plot) as file:
            file.write(picture(hepabm.plots.calibration, found, plot.suffix.lower()[1:])[1])
        print(f"Wrote {plot}", file=sys.stderr)
