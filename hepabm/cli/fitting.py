"""The commands that fit survival curves, and rebuild patients from a published one."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import hepabm
from hepabm.cli import options, outputs, tables
from hepabm.files.errors import InputError
from hepabm.report.numbers import printable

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
    where: Annotated[
        list[str] | None, _option("COLUMN=VALUE", "Keep only such rows, as in PARAMCD=OS.")
    ] = None,
    weight: Annotated[str | None, _option("COLUMN", "Case weights.")] = None,
    interval_end: Annotated[
        str | None, _option("COLUMN", "The event came between --time and this; empty if censored.")
    ] = None,
    landmark: Annotated[
        list[float] | None, _option("TIME", "Tabulate survival then. May be repeated.")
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
        _option("FILE", "Write the curves as .toml, for a scenario; the lowest AIC first."),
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
    fitted = hepabm.fit_survival(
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
        where=tables.pairs("--where", where),
        weight=weight,
        interval_end=interval_end,
        landmarks=landmark,
    )
    options.show(fitted, as_json)
    if write:
        fitted.write(write, overwrite)
        how = usage(fitted.patients, write.as_posix())
        print(f"Wrote {write}, of {fitted.family}. In a scenario: {how}", file=sys.stderr)
    outputs.write(fitted, report, plot, "extrapolation", overwrite)


@app.command()
def rebuild(
    curve: Annotated[Path, typer.Argument(metavar="CURVE", help="time, survival and any arm.")],
    at_risk: Annotated[Path, typer.Argument(metavar="AT_RISK", help="time, at_risk and any arm.")],
    write: Annotated[Path, _option("FILE", "Write a row for each patient, as .csv.")],
    events: Annotated[
        list[str] | None, _option("[ARM=]N", "The published number of events. May be repeated.")
    ] = None,
    overwrite: outputs.Overwrite = False,
    decimal: options.Decimal = None,
    encoding: tables.Encoding = None,
) -> None:
    """Rebuild patients from a digitised Kaplan-Meier curve, by Guyot's method."""
    from hepabm.analysis.curves.rebuilding import rebuild_patients
    from hepabm.files.writing import check_free, write_csv

    if write.suffix.lower() != ".csv":
        raise InputError(f"{write}: its name must end in .csv")
    if write.resolve() in (curve.resolve(), at_risk.resolve()):
        raise InputError(f"{write}: is one of the files to be read; choose another name")
    check_free(write, overwrite)
    totals: Any = None
    try:
        if events and len(events) == 1 and "=" not in events[0]:
            totals = int(events[0])
        elif events:
            totals = {arm: int(n) for arm, n in tables.pairs("--events", events).items()}
    except ValueError:
        raise InputError("--events: give a whole number, or one for each arm: drug=120") from None
    patients = rebuild_patients(curve, at_risk, totals, decimal=decimal, encoding=encoding)
    write_csv(patients, write)
    arms = patients.groupby("arm", sort=False) if "arm" in patients else [("", patients)]
    for arm, rows in arms:
        counts = f"{len(rows):,} patients, with {rows.event.sum():,} events"
        print(printable(f"{arm}: {counts}" if arm else counts))
    print(f"Wrote {write}", file=sys.stderr)
