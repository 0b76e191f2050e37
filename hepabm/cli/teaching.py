"""Commands for a class: the dashboard and the lessons."""

import runpy
import sys
from pathlib import Path
from typing import Annotated

import typer

from hepabm.cli.options import ScenarioName, Seed, Settings, chosen_scenario
from hepabm.files.errors import InputError, known_name
from hepabm.files.warnings import listening, warn

app = typer.Typer()


@app.command()
def dashboard(
    name: ScenarioName = "norway",
    settings: Settings = None,
    seed: Seed = 1,
    port: Annotated[int, typer.Option(metavar="P", help="0 takes any that is free.")] = 8765,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
    model: Annotated[
        str | None, typer.Option(metavar="FILE:CLASS", help="Your own subclass of TransplantModel.")
    ] = None,
) -> None:
    """Watch a waiting list live, under two strategies at once."""
    from hepabm.teaching.dashboard.server import serve

    with listening():  # the user's code may read any parameter, and tell strategies apart
        scenario = chosen_scenario(name, settings)
    scenario = scenario.for_python() if model else scenario
    warn(*scenario.warnings)
    serve(scenario, seed, port, browser, _model_class(model))


def _model_class(option: str | None) -> type:
    from hepabm.agents.transplant_model import TransplantModel

    if option is None:
        return TransplantModel
    file, _, name = option.rpartition(":")
    if not Path(file).is_file():
        raise InputError(f"--model {option}: names no file and class; write as in mine.py:Mine")
    sys.path.append(str(Path(file).resolve().parent))  # as when it is run as a script
    classes = {
        key: value
        for key, value in runpy.run_path(file).items()
        if isinstance(value, type) and issubclass(value, TransplantModel)
    }
    return classes[known_name("subclass of TransplantModel", name, classes)]


@app.command()
def lessons(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write them.")],
    answers: Annotated[bool, typer.Option(help="Include the exercises' answers.")] = True,
) -> None:
    """Write nine lessons on agent-based methods, as notebooks."""
    from hepabm.teaching.lessons import write_notebooks

    for path in write_notebooks(folder, answers):
        print(f"Wrote {path}")
