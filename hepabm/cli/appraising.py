"""The commands of a health technology appraisal."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import hepabm
from hepabm.cli import options, outputs
from hepabm.cli.experiment import experiment

app = typer.Typer()

Comparator = Annotated[
    str | None, typer.Option(metavar="STRATEGY", help="The comparator; by default, the first.")
]


@experiment(app)
def analyses(
    scenario: Any,
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Run this one. May be repeated.")
    ] = None,
    versus: Comparator = None,
    **how: Any,
) -> Any:
    """Run the scenario's named analyses, beside its base case."""
    return hepabm.analyses(scenario, only, versus=versus, **how)


@experiment(app)
def severity(scenario: Any, **how: Any) -> Any:
    """Give the comparator's QALY shortfall, its weight, and weighted ICERs."""
    return hepabm.severity(scenario, **how)


@app.command()
def appraise(
    name: options.ScenarioName,
    report: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="An .html page or an .xlsx workbook; no ending, for both."
        ),
    ] = None,
    draws: Annotated[int, typer.Option(metavar="N", help="Of the PSA; 0 for none.")] = 1000,
    versus: Comparator = None,
    replications: options.Replications = None,
    seed: options.Seed = 1,
    threads: options.Threads = None,
    settings: options.Settings = None,
    solver: options.SolverName = None,
    overwrite: outputs.Overwrite = False,
    as_json: options.AsJson = False,
) -> None:
    """Run a whole appraisal, from the base case to the budget, for one report."""
    paths = [
        path if path.suffix else Path(f"{path}{ending}")
        for path in report or ()
        for ending in (".html", ".xlsx")[: 1 if path.suffix else 2]
    ]
    for path in paths or [None]:  # type: ignore[list-item]
        outputs.check(overwrite, path, None)
    scenario = options.chosen_scenario(name, settings, solver)
    appraisal = hepabm.appraise(
        scenario, draws, replications, seed, threads, versus=versus, progress=True
    )
    options.show(appraisal, as_json)
    for path in paths:
        hepabm.write_report(appraisal, path, overwrite)
        print(f"Wrote {path}", file=sys.stderr)
