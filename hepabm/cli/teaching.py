"""Commands for a class: the dashboard and the lessons."""

from pathlib import Path
from typing import Annotated

import typer

from hepabm.cli.options import ScenarioName, Seed, Settings, chosen_scenario

app = typer.Typer()


@app.command()
def dashboard(
    name: ScenarioName = "norway",
    settings: Settings = None,
    seed: Seed = 1,
    port: Annotated[int, typer.Option(metavar="P", help="0 takes any that is free.")] = 8765,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
) -> None:
    """Watch a waiting list live, under two strategies at once."""
    from hepabm.teaching.dashboard.server import serve

    serve(chosen_scenario(name, settings), seed, port, browser)


@app.command()
def lessons(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write them.")],
    answers: Annotated[bool, typer.Option(help="Include the exercises' answers.")] = True,
) -> None:
    """Write five lessons on agent-based methods, as notebooks."""
    from hepabm.teaching.lessons import write_notebooks

    for path in write_notebooks(folder, answers):
        print(f"Wrote {path}")
