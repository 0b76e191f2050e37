"""What every command that experiments on a scenario takes, and does."""

from collections.abc import Callable
from inspect import Parameter, Signature, signature
from typing import Any

import typer

from hepabm.cli import options

Block = dict[str, tuple[Any, Any]]  # each option's annotation and default

COMPARISON: Block = {
    "strategy": (options.Strategy, None),
    "versus": (options.Versus, None),
    "perspective": (options.Perspective, "all"),
    "wtp": (options.Wtp, None),
}
CHOICE: Block = {"strategies": (options.Strategies, None)}
SHARED: Block = {
    "replications": (options.Replications, None),
    "seed": (options.Seed, 1),
    "threads": (options.Threads, None),
    "settings": (options.Settings, None),
    "solver": (options.SolverName, None),
    "out": (options.Out, None),
    "overwrite": (options.Overwrite, False),
    "scheduler": (options.Scheduler, None),
    "as_json": (options.AsJson, False),
}
USED_HERE = ("name", "settings", "solver", "as_json")


def experiment(app: typer.Typer, more: Block | None = None) -> Callable[[Callable], None]:
    """Make a command of `function(scenario, its own options, **how)`, and show what it returns.

    `how` has the shared options, as an experiment's keywords. A function that names one of them
    itself gets it by that name, and gives it its own help and default.
    """

    def register(function: Callable) -> None:
        _, *listed, _ = signature(function).parameters.values()
        own = {option.name: (option.annotation, option.default) for option in listed}

        def command(**given: Any) -> None:
            scenario = options.chosen_scenario(given["name"], given["settings"], given["solver"])
            passed = {key: given[key] for key in given if key in own or key not in USED_HERE}
            if passed.get("strategies"):
                passed["strategies"] = options.names_in(passed["strategies"], scenario.strategies)
            if (findings := function(scenario, progress=True, **passed)) is not None:
                options.show(findings, given["as_json"])

        block = {"name": (options.ScenarioName, Parameter.empty)}
        block |= {key: own[key] for key in own if key not in SHARED} | (more or {}) | SHARED | own
        # Typer reads a command's options from these two.
        command.__annotations__ = {key: annotation for key, (annotation, _) in block.items()}
        command.__signature__ = Signature(  # type: ignore[attr-defined]
            [Parameter(key, Parameter.KEYWORD_ONLY, default=x) for key, (_, x) in block.items()]
        )
        app.command(function.__name__, help=function.__doc__)(command)

    return register
