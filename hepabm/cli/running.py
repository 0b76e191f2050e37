"""Commands that run a scenario as it stands."""

from typing import Annotated

import typer

import hepabm
from hepabm.cli import options
from hepabm.files.errors import InputError

app = typer.Typer()


@app.command()
def run(
    name: options.ScenarioName,
    replications: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            callback=options.given,
            help="How many times to simulate: 1000. With --until-se, the most.",
        ),
    ] = None,
    seed: options.Seed = 1,
    threads: options.Threads = None,
    settings: options.Settings = None,
    solver: options.SolverName = None,
    until_se: Annotated[
        str | None,
        typer.Option(
            metavar="OUTCOME=SE",
            help="Run until the differences in this outcome, or in GROUP.OUTCOME, are so precise.",
        ),
    ] = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    scheduler: options.Scheduler = None,
    as_json: options.AsJson = False,
) -> None:
    """Run a scenario's strategies, and say who gains and who pays."""
    scenario = options.chosen_scenario(name, settings, solver)
    how = options.keywords(out, overwrite, scheduler)

    from hepabm.experiments import precision, runs

    if until_se is None:
        count = 1000 if replications is None else replications
        options.show(runs.run(scenario, count, seed, threads, **how), as_json)
        return
    ((figure, se),) = options.varied("--until-se", [until_se]).items()
    if se is None or len(se) != 1:
        raise InputError(f"--until-se {until_se}: write it as OUTCOME=SE, as in life_years=0.5")
    group, _, outcome = figure.rpartition(".")
    limit = precision.LIMIT if replications is None else replications
    result = precision.run_until(
        scenario, se[0], outcome, group or "all", seed, threads, limit=limit, **how
    )
    options.show(result, as_json)


@app.command()
def diagnose(
    name: options.ScenarioName,
    outcome: Annotated[
        str | None, typer.Option(metavar="NAME", help="To follow: by default, net_benefit.")
    ] = None,
    group: Annotated[str, typer.Option(metavar="NAME", help="Whose outcome to follow.")] = "all",
    replications: options.Replications = 1000,
    seed: options.Seed = 1,
    threads: options.Threads = None,
    settings: options.Settings = None,
    solver: options.SolverName = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    scheduler: options.Scheduler = None,
    as_json: options.AsJson = False,
) -> None:
    """Judge the burn-in and the number of replications."""
    scenario = options.chosen_scenario(name, settings, solver)
    how = options.keywords(out, overwrite, scheduler)
    found = hepabm.diagnose(
        scenario, replications, seed, threads, outcome=outcome, group=group, **how
    )
    options.show(found, as_json)
