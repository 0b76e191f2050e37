"""Commands that ask how the answer depends on the parameters."""

from typing import Annotated

import typer

import hepabm
from hepabm.cli import options
from hepabm.files.errors import InputError

app = typer.Typer()


@app.command()
def sweep(
    name: options.ScenarioName,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="NAME=V1,V2,...",
            help="A parameter's values; or NAME=FIRST:LAST:STEP. Repeat it for a grid.",
        ),
    ],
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
    """Run a scenario at each value of a parameter, or over a grid."""
    scenario, grid = options.chosen_scenario(name, settings, solver), options.varied("--vary", vary)
    for parameter, values in grid.items():
        if values is None:
            raise InputError(f"--vary {parameter}: give its values, as in {parameter}=1,2,3")
    how = options.keywords(out, overwrite, scheduler)
    options.show(hepabm.sweep(scenario, grid, replications, seed, threads, **how), as_json)


@app.command()
def tornado(
    name: options.ScenarioName,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[=LOW,HIGH]", help="May be repeated. By default, all that have a range."
        ),
    ] = None,
    strategy: options.Strategy = None,
    versus: options.Versus = None,
    perspective: options.Perspective = "all",
    wtp: options.Wtp = None,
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
    """See how far each parameter moves net benefit and the ICER."""
    found = hepabm.tornado(
        options.chosen_scenario(name, settings, solver),
        options.varied("--vary", vary) or None,
        replications,
        seed,
        threads,
        strategy=strategy,
        versus=versus,
        perspective=perspective,
        wtp=wtp,
        **options.keywords(out, overwrite, scheduler),
    )
    options.show(found, as_json)


@app.command()
def threshold(
    name: options.ScenarioName,
    vary: Annotated[
        list[str],
        typer.Option(metavar="NAME[=LOW,HIGH]", help="The parameter; by default, over its range."),
    ],
    strategy: options.Strategy = None,
    versus: options.Versus = None,
    perspective: options.Perspective = "all",
    wtp: options.Wtp = None,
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
    """Find the value of a parameter at which the decision changes."""
    (parameter, between), *others = options.varied("--vary", vary).items()
    if others:
        raise InputError("--vary: a threshold is for one parameter; for several, use a sweep")
    found = hepabm.threshold(
        options.chosen_scenario(name, settings, solver),
        parameter,
        between,
        replications,
        seed,
        threads,
        strategy=strategy,
        versus=versus,
        perspective=perspective,
        wtp=wtp,
        **options.keywords(out, overwrite, scheduler),
    )
    options.show(found, as_json)


@app.command()
def psa(
    name: options.ScenarioName,
    draws: Annotated[int, typer.Option(metavar="N", help="How many draws from the priors.")] = 1000,
    replications: Annotated[
        int,
        typer.Option(
            metavar="R", callback=options.given, help="How many times to simulate each draw."
        ),
    ] = 100,
    wtp: options.Wtps = None,
    measure: Annotated[
        str | None, typer.Option(metavar="NAME", help="qalys, unless you ask for life_years.")
    ] = None,
    seed: options.Seed = 1,
    threads: options.Threads = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Hold a parameter at a value."),
    ] = None,
    solver: options.SolverName = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    scheduler: options.Scheduler = None,
    as_json: options.AsJson = False,
) -> None:
    """Draw from the priors, and say how sure the decision is."""
    found = hepabm.psa(
        options.chosen_scenario(name, settings, solver),
        draws,
        replications,
        seed,
        threads,
        wtp=wtp,
        measure=measure,
        fixed=options.set_values(settings),
        **options.keywords(out, overwrite, scheduler),
    )
    options.show(found, as_json)
