"""The arguments and options that commands share."""

from __future__ import annotations

import os
import stat
import sys
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hepabm.files.errors import InputError
from hepabm.files.warnings import Given, listening, warn

if TYPE_CHECKING:
    from hepabm.results.findings import Findings
    from hepabm.scenario.scenario import Scenario


def given(context: typer.Context, option: typer.CallbackParam, value: int | None) -> int | None:
    source = context.get_parameter_source(option.name or "")
    return Given(value) if value is not None and source and source.name != "DEFAULT" else value


ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A shipped name (see `hepabm list`) or a path.")
]
Replications = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        callback=given,
        help="How many times to simulate: the scenario's number, or 1000.",
    ),
]
Seed = Annotated[
    int, typer.Option(metavar="S", callback=given, help="The same seed gives the same people.")
]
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
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Save here as it goes. The same command resumes from here."),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace a different or damaged run.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster. Changes no result.")
]
Wtp = Annotated[
    float | None,
    typer.Option(metavar="W", help="What a QALY is worth; by default, the scenario's."),
]
Wtps = Annotated[
    list[float] | None,
    typer.Option("--wtp", metavar="W", help="What a unit of health is worth. May be repeated."),
]
Perspective = Annotated[str, typer.Option(metavar="GROUP", help="Whose costs and QALYs count.")]
Strategy = Annotated[str | None, typer.Option(metavar="NAME", help="The strategy to judge.")]
Strategies = Annotated[
    list[str] | None,
    typer.Option(
        "--strategy",
        metavar="NAME",
        help="Run only this strategy. May be repeated: the first is the comparator.",
    ),
]
Versus = Annotated[str | None, typer.Option(metavar="NAME", help="What to judge it against.")]
Breakdown = Annotated[
    bool | None,
    typer.Option("--breakdown/--no-breakdown", help="Whether to say what the costs are made of."),
]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="Which sheet of a workbook.")]
Decimal = Annotated[
    str | None, typer.Option(metavar="MARK", help="The decimal mark, . or , where it is in doubt.")
]

MAX_VALUES = 100_000


def show(findings: Findings, as_json: bool) -> None:
    """Print findings. Their warnings go to standard error, and stay with a summary in a file."""
    text = findings.to_json() if as_json else str(findings)
    print(text if as_json or _saved_apart() else text.partition("\n\nWarning: ")[0])
    warn(*findings.warnings)


def _saved_apart() -> bool:
    """Whether standard output is a file of its own. A pipe often ends on the same screen."""
    try:
        out, errors = sys.stdout.fileno(), sys.stderr.fileno()
        return stat.S_ISREG(os.fstat(out).st_mode) and not os.path.sameopenfile(out, errors)
    except (OSError, ValueError):
        return True


def varied(option: str, settings: list[str] | None) -> dict[str, Any]:
    """Read each NAME=V1,V2,... A name alone has the values None."""
    values: dict[str, Any] = {}
    for setting in settings or []:
        name, equals, text = (part.strip() for part in setting.partition("="))
        if name in values:
            raise InputError(f"{option} has {name} twice; give all its values at once")
        try:
            values[name] = [x for item in text.split(",") for x in _span(item)] if equals else None
        except (ValueError, ArithmeticError):
            raise InputError(
                f"{option} {setting}: write numbers with commas between, as in {name}=0.5,1,2, "
                f"or up to {MAX_VALUES:,} of them as FIRST:LAST:STEP"
            ) from None
    return values


def names_in(texts: list[str], known: Collection[str] = ()) -> list[str]:
    """The names in a repeated option, each of which may be a list with commas between."""
    return [n.strip() for text in texts for n in ([text] if text in known else text.split(","))]


def _span(item: str) -> list[float]:
    if ":" not in item:
        return [float(item)]
    import decimal

    # In decimal, so that 0:1:0.1 has 0.3 and ends at 1.
    first, last, step = map(decimal.Decimal, [*item.split(":"), "1"][: max(item.count(":") + 1, 3)])
    if not 0 <= (steps := (last - first) / step) < MAX_VALUES:
        raise ValueError
    return [float(first + i * step) for i in range(int(steps) + 1)]


def set_values(settings: list[str] | None) -> dict[str, float | str]:
    values: dict[str, float | str] = {}
    for setting in settings or []:
        parameter, _, text = (part.strip() for part in setting.partition("="))
        if not (parameter and text):
            raise InputError(f"--set {setting}: write it as NAME=VALUE")
        if parameter in values:
            warn(f"--set gives {parameter} twice; only the last, {text}, is used")
        try:
            values[parameter] = float(text)
        except ValueError:
            values[parameter] = text  # arithmetic, which the scenario checks
    return values


def chosen_scenario(name: str, settings: list[str] | None, solver: str | None = None) -> Scenario:
    from hepabm.scenario.files import load

    values = set_values(settings)
    with listening():  # a doubt about the file may be settled by the options
        scenario = load(name)
        if solver:
            scenario = scenario.with_changes({"solver": solver})
        if values:
            scenario = scenario.with_values(**values)
    warn(*scenario.warnings)
    return scenario
