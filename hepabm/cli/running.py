"""Commands that run a scenario as it stands."""

from typing import Annotated, Any

import typer

import hepabm
from hepabm.cli import options
from hepabm.cli.experiment import CHOICE, experiment
from hepabm.files.errors import InputError

app = typer.Typer()


@experiment(app, CHOICE)
def run(
    scenario: Any,
    replications: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            callback=options.given,
            help="How many times to simulate: the scenario's number, or 1000. "
            "With --until-se, the most.",
        ),
    ] = None,
    until_se: Annotated[
        str | None,
        typer.Option(
            metavar="OUTCOME=SE",
            help="Run until the differences in this outcome, or in GROUP.OUTCOME, are so precise.",
        ),
    ] = None,
    years: Annotated[
        bool, typer.Option("--years", help="Add the table of a waiting list, year by year.")
    ] = False,
    spells: Annotated[
        bool, typer.Option("--spells", help="Add a row for each spell, to --out or --json.")
    ] = False,
    breakdown: options.Breakdown = None,
    as_json: options.AsJson = False,
    **how: Any,
) -> Any:
    """Run a scenario's strategies, and say who gains and who pays."""
    from hepabm.experiments.base import precision

    if spells and how["out"] is None and not as_json:
        raise InputError("--spells: has too many rows to show; add --out DIR, or --json")
    how |= {"years": years, "spells": spells, "breakdown": breakdown}
    if until_se is None:
        return hepabm.run(scenario, replications, **how)
    ((figure, se),) = options.varied("--until-se", [until_se]).items()
    if se is None or len(se) != 1:
        raise InputError(f"--until-se {until_se}: write it as OUTCOME=SE, as in life_years=0.5")
    group, _, outcome = figure.rpartition(".")
    limit = precision.LIMIT if replications is None else replications
    return hepabm.run_until(scenario, se[0], outcome, group or "all", limit=limit, **how)


@experiment(app)
def diagnose(
    scenario: Any,
    outcome: Annotated[
        str | None, typer.Option(metavar="NAME", help="To follow: by default, net_benefit.")
    ] = None,
    group: Annotated[str, typer.Option(metavar="NAME", help="Whose outcome to follow.")] = "all",
    **how: Any,
) -> Any:
    """Judge the burn-in and the number of replications."""
    return hepabm.diagnose(scenario, outcome=outcome, group=group, **how)
