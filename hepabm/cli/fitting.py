"""The command that fits survival curves."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import hepabm
from hepabm.cli import options, outputs, tables

app = typer.Typer()


def _option(metavar: str, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help)


@app.command()
def fit(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A row for each patient.")],
    time: Annotated[str, _option("COLUMN", "The time of the event, or of censoring.")] = "time",
    event: Annotated[str, _option("COLUMN", "1 for an event, and 0 if censored.")] = "event",
    entry: Annotated[str | None, _option("COLUMN", "When follow-up began, if after 0.")] = None,
    covariates: Annotated[
        list[str] | None, _option("COLUMN", "Numbers or labels. May be repeated.", "--covariate")
    ] = None,
    family: Annotated[
        list[str] | None,
        _option(
            "NAME",
            "exponential, weibull, weibull_ph, gompertz, gamma, lognormal, loglogistic, gengamma, "
            "spline_hazard, spline_odds or spline_normal. May be repeated. All, unless given.",
        ),
    ] = None,
    knots: Annotated[
        list[int] | None, _option("N", "A spline's inner knots; 1 unless given. May be repeated.")
    ] = None,
    unit: Annotated[
        str | None, _option("NAME", "days, weeks, months or years, if the heading does not say.")
    ] = None,
    event_value: Annotated[
        list[str] | None, _option("VALUE", "What marks an event, if not 1. May be repeated.")
    ] = None,
    reference: Annotated[
        list[str] | None, _option("COLUMN=LABEL", "The label with which the others are compared.")
    ] = None,
    drop_missing: Annotated[
        bool, typer.Option("--drop-missing", help="Leave out rows that have a gap.")
    ] = False,
    tail_from: Annotated[
        float | None, _option("TIME", "Keep Kaplan-Meier until this time, and fit what follows.")
    ] = None,
    horizon: Annotated[float | None, _option("TIME", "How far to extrapolate.")] = None,
    write: Annotated[
        Path | None,
        _option("FILE", "Write the curve with the lowest AIC, as .toml for a scenario."),
    ] = None,
    report: outputs.Report = None,
    plot: Annotated[Path | None, _option("FILE", "Draw the extrapolations: png, svg, pdf.")] = None,
    overwrite: outputs.Overwrite = False,
    sheet: options.Sheet = None,
    decimal: options.Decimal = None,
    encoding: tables.Encoding = None,
    as_json: options.AsJson = False,
) -> None:
    """Fit survival curves to patients' times. Every TIME is in the data's unit."""
    from hepabm.analysis.curves.curve_files import usage
    from hepabm.analysis.curves.outcome import check_curve_name

    outputs.check(overwrite, report, plot, write)
    if write:
        check_curve_name(write, overwrite)
    found = hepabm.fit_survival(
        file,
        time,
        event,
        covariates or (),
        family,
        entry=entry,
        unit=unit,
        knots=knots,
        event_value=event_value or None,
        reference=tables.pairs("--reference", reference),
        drop_missing=drop_missing,
        tail_from=tail_from,
        horizon=horizon,
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
    )
    options.show(found, as_json)
    if write:
        found.write(write, overwrite)
        how = usage(found.patients, write.as_posix())
        print(f"Wrote {write}, of {found.family}. In a scenario: {how}", file=sys.stderr)
    outputs.write(found, report, plot, "extrapolation", overwrite)
