"""The arguments and options that commands share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from hepabm.errors import InputError

if TYPE_CHECKING:
    from hepabm.scenario.scenario import Scenario

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A shipped name (see `hepabm list`) or a path.")
]
Replications = Annotated[int, typer.Option(metavar="N", help="How many times to simulate.")]
Seed = Annotated[int, typer.Option(metavar="S", help="The same seed gives the same people.")]
Threads = Annotated[
    int | None, typer.Option(metavar="T", help="Every processor, unless given. Changes no result.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter. May be repeated."),
]
SolverName = Annotated[
    str | None,
    typer.Option("--solver", metavar="NAME", help="How to solve it, where there is a choice."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print every table, as one JSON object.")]


def chosen_scenario(name: str, settings: list[str] | None, solver: str | None = None) -> Scenario:
    from hepabm.scenario.files import load

    values: dict[str, float | str] = {}
    for setting in settings or []:
        parameter, _, text = (part.strip() for part in setting.partition("="))
        if not (parameter and text):
            raise InputError(f"--set {setting}: write it as NAME=VALUE")
        try:
            values[parameter] = float(text)
        except ValueError:
            values[parameter] = text  # arithmetic, which the scenario checks
    scenario = load(name)
    if solver:
        scenario = scenario.with_changes({"solver": solver})
    return scenario.with_values(**values) if values else scenario
