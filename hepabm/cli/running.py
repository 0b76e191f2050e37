"""The command that runs a scenario."""

import typer

from hepabm.cli import options

app = typer.Typer()


@app.command()
def run(
    name: options.ScenarioName,
    replications: options.Replications = 1000,
    seed: options.Seed = 1,
    threads: options.Threads = None,
    settings: options.Settings = None,
    solver: options.SolverName = None,
    as_json: options.AsJson = False,
) -> None:
    """Run every strategy of a scenario, and say who gains and who pays."""
    scenario = options.chosen_scenario(name, settings, solver)

    from hepabm.experiments import runs

    result = runs.run(scenario, replications, seed, threads, progress=True)
    print(result.to_json() if as_json else result)
