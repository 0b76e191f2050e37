"""The command for budget impact."""

import re
from typing import Annotated, Any

import typer

import hepabm
from hepabm.cli import options
from hepabm.cli.experiment import experiment
from hepabm.files.warnings import warn

app = typer.Typer()


def _text(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


@experiment(app)
def budget(
    scenario: Any,
    strategy: options.Strategy = None,
    versus: options.Versus = None,
    population: Annotated[str | None, _text("N", "Those who enter at time 0.")] = None,
    entrants: Annotated[str | None, _text("N,...", "Those who enter a year, or in each.")] = None,
    uptake: Annotated[
        str | None, _text("SHARE,...", "Of those entering: by year, or a formula of time.")
    ] = None,
    years: Annotated[str | None, _text("N", "As many as a list has, or else 5.")] = None,
    every: Annotated[str | None, _text("TIME", "How often entrants come: 1 year.")] = None,
    draws: Annotated[int, _text("N", "Draws from the priors, for intervals.")] = 0,
    replications: Annotated[
        int | None, typer.Option(metavar="R", callback=options.given, help="If simulated: 100.")
    ] = None,
    **how: Any,
) -> Any:
    """Give the yearly cost of a population, with and without a strategy."""
    given = {"population": population, "entrants": entrants, "uptake": uptake}
    given |= {"years": years, "every": every}
    how |= {key: _read(key, text) for key, text in given.items() if text is not None}
    return hepabm.budget_impact(
        scenario, strategy, versus, draws=draws, replications=replications, **how
    )


def _read(key: str, text: str) -> Any:
    """A number, a list of them, or arithmetic, which the scenario checks."""
    items = text.split(",")
    try:
        numbers = [float(item) for item in items]
    except ValueError:
        return text
    if re.fullmatch(r"[1-9]\d?(,\d{3})+|\d+(,\d+)*,0\d\d(,\d+)*", text):
        warn(f"--{key} {text}: is read as {len(items)} years' values; write thousands with no mark")
    return numbers if len(numbers) > 1 else numbers[0]
