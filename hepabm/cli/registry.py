"""Commands that read a registry's own files."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import hepabm
from hepabm.cli import options, tables
from hepabm.files.errors import InputError

app = typer.Typer()

DayFirst = Annotated[
    bool | None, typer.Option("--day-first/--month-first", help="How to read 01/02/2024.")
]
Units = Annotated[
    str, typer.Option(metavar="SYSTEM", help="Of laboratory values: conventional (mg/dL) or si.")
]
Formula = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="meld, meld_na or meld_3: the newest that the columns allow."
    ),
]
LeaveOut = Annotated[
    list[str] | None,
    typer.Option(metavar="HEADING", help="A column that is not needed. May be repeated."),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")]


@app.command()
def replay(
    candidates: Annotated[
        Path,
        typer.Option(metavar="FILE", help="id, listed, blood; perhaps score, urgent, removed."),
    ],
    livers: Annotated[Path, typer.Option(metavar="FILE", help="id, date, blood.")],
    updates: Annotated[Path | None, typer.Option(metavar="FILE", help="id, date, score.")] = None,
    ranking: Annotated[
        str, typer.Option(metavar="R", help="waiting_time or score.")
    ] = "waiting_time",
    abo: Annotated[
        str,
        typer.Option(
            metavar="RULE", help="compatible, identical, identical_first or restricted_o."
        ),
    ] = "compatible",
    columns: tables.Columns = None,
    leave_out: LeaveOut = None,
    day_first: DayFirst = None,
    units: Units = "conventional",
    formula: Formula = None,
    sheet: options.Sheet = None,
    decimal: options.Decimal = None,
    encoding: tables.Encoding = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the matches as CSV.")
    ] = None,
    overwrite: Overwrite = False,
    as_json: options.AsJson = False,
) -> None:
    """Run an allocation policy over recorded arrivals.

    On one day, listings come first, then updates, then livers, then removals.
    """
    from hepabm.files.writing import write_csv

    _check_outputs({out: (".csv",)}, [candidates, livers, updates], overwrite)
    reading = _reading(columns, leave_out, day_first, units, formula, sheet, decimal, encoding)
    found = hepabm.replay(candidates, livers, updates, ranking=ranking, abo=abo, **reading)
    if out:
        write_csv(found.matches, out)
        print(f"Wrote {out}", file=sys.stderr)
    options.show(found, as_json)


@app.command()
def fairness(
    name: Annotated[
        str | None, typer.Argument(metavar="SCENARIO", help="To simulate: a name or a path.")
    ] = None,
    extract: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A real list: outcome, and days or listed and removed."),
    ] = None,
    days: Annotated[
        str, typer.Option(metavar="D1,D2", help="When to give the cumulative incidence.")
    ] = "90,365,730",
    bands: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME=]S1,S2",
            help="Where a new band of a trait begins; of the score, 15,20,25,30. May be repeated.",
        ),
    ] = None,
    where: Annotated[
        str | None, typer.Option(metavar="CONDITION", help="Which spells, as in 'start >= 2'.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the incidence: .png, .svg or .pdf.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write it all, as .html or .xlsx.")
    ] = None,
    write_targets: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The extract's incidence, for `calibrate`.")
    ] = None,
    by: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="blood, diagnosis, score, group, a trait, centre or centre.TRAIT. May be "
            "repeated; the plot and the targets take the first.",
        ),
    ] = None,
    strategy: Annotated[
        str | None, typer.Option(metavar="NAME", help="For plot and targets: the first.")
    ] = None,
    replications: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            callback=options.given,
            help="How many times to simulate: the scenario's number, or 100.",
        ),
    ] = None,
    seed: options.Seed = 1,
    threads: options.Threads = None,
    settings: options.Settings = None,
    columns: tables.Columns = None,
    leave_out: LeaveOut = None,
    outcomes: Annotated[
        list[str] | None,
        typer.Option(
            "--outcome",
            metavar="WORD=MEANING",
            help="What a word means: transplant, death, removal or censored. May be repeated.",
        ),
    ] = None,
    end: Annotated[
        str | None, typer.Option(metavar="DATE", help="Of follow-up: the extract's last date.")
    ] = None,
    day_first: DayFirst = None,
    units: Units = "conventional",
    formula: Formula = None,
    sheet: options.Sheet = None,
    decimal: options.Decimal = None,
    encoding: tables.Encoding = None,
    overwrite: Overwrite = False,
    as_json: options.AsJson = False,
) -> None:
    """Show who gets a liver and who dies, in a model or a real list."""
    from hepabm.experiments.execution.arguments import is_plain
    from hepabm.experiments.fairness.listings import DIVISIONS, require_waiting_list
    from hepabm.experiments.saved.inputs import check_not_input
    from hepabm.files.writing import atomic, write_csv

    if name is None and extract is None:
        raise InputError("give a scenario, or --extract FILE, or both")
    kinds = {plot: (".png", ".svg", ".pdf"), report: (".html", ".xlsx"), write_targets: (".csv",)}
    _check_outputs(kinds, [extract], overwrite)
    how = _reading(columns, leave_out, day_first, units, formula, sheet, decimal, encoding)
    how |= {"outcomes": tables.pairs("--outcome", outcomes), "end": end}
    how |= {"days": _numbers("--days", days), "where": where}
    named = tables.pairs("--bands", [x if "=" in x else f"score={x}" for x in bands or ()])
    how["bands"] = {key: _numbers("--bands", edges) for key, edges in named.items()}
    scenario, first = None, by[0] if by else None
    if name is not None:
        scenario = options.chosen_scenario(name, settings)
        require_waiting_list(scenario)
        check_not_input(filter(None, kinds), scenario)
        how |= {"replications": replications, "seed": seed, "threads": threads, "progress": True}
    if by and (len(by) > 1 or first not in DIVISIONS or (scenario and not is_plain(scenario))):
        how["by"] = by
    found = hepabm.fairness(scenario, extract, **how)

    if write_targets:
        write_csv(found.targets(first, strategy), write_targets)
    if plot:
        from functools import partial

        from hepabm.report.gallery import picture

        draw = partial(hepabm.plots.cumulative_incidence, by=first or "all", strategy=strategy)
        image = picture(draw, found, plot.suffix.lower()[1:])[1]
        with atomic(plot) as file:
            file.write(image)
    if report:
        hepabm.write_report(found, report, overwrite)
    options.show(found, as_json)
    for path in filter(None, kinds):
        print(f"Wrote {path}", file=sys.stderr)


def _reading(
    columns: list[str] | None,
    leave_out: list[str] | None,
    day_first: bool | None,
    units: str,
    formula: str | None,
    sheet: str | None,
    decimal: str | None,
    encoding: str | None,
) -> dict[str, Any]:
    layout: dict[str, Any] = {
        "columns": tables.pairs("--column", columns),
        "leave_out": leave_out or [],
        "sheet": sheet,
        "decimal": decimal,
    }
    layout["encoding"] = encoding
    return layout | {"day_first": day_first, "units": units.lower(), "formula": formula}


def _numbers(option: str, text: str) -> list[float]:
    try:
        return [int(x) if x.is_integer() else x for x in map(float, text.split(","))]
    except ValueError:
        raise InputError(f"{option} {text}: write numbers with commas between") from None


def _check_outputs(
    outputs: dict[Path | None, tuple[str, ...]], inputs: list[Path | None], overwrite: bool
) -> None:
    from hepabm.files.writing import check_free

    for path, suffixes in outputs.items():
        if path is not None:
            if path.suffix.lower() not in suffixes:
                raise InputError(f"{path}: its name must end in {' or '.join(suffixes)}")
            if path.exists() and any(s and s.exists() and path.samefile(s) for s in inputs):
                raise InputError(f"{path}: is one of the files to be read; write to another")
            check_free(path, overwrite)
