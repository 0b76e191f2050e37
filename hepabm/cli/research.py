"""The options with which `psa` and `voi` value research."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, signature
from typing import Annotated, Any

import typer

from hepabm.cli import options, tables
from hepabm.files.errors import InputError

OPTIONS = {
    "population": (float, "N", "How many people face the decision each year."),
    "years": (float, "Y", "For how many years they do; 1 unless given."),
    "discount": (float, "RATE", "For later years' people; by default, the scenario's."),
    "perspective": (str, "GROUP", "Whose costs and health count in the value of research."),
    "binomial": (list[str], "NAME", "Value a study that counts events with this probability."),
    "normal": (list[str], "NAME=SD", "Value a study that measures this mean, with this SD."),
    "sizes": (str, "N1,N2,...", "The numbers of patients to try, in each arm of the study."),
    "fixed_cost": (float, "COST", "What the study costs, whatever its size."),
    "patient_cost": (float, "COST", "What it costs for each patient."),
    "delay": (float, "YEARS", "How long it takes to report."),
}


def with_research(command: Callable) -> Callable:
    """Put these options in the place of a command's argument `research`, and gather them in it."""

    @wraps(command)
    def gathered(*arguments: Any, **given: Any) -> Any:
        asked = {key: x for key in OPTIONS if (x := given.pop(key)) not in (None, [])}
        return command(*arguments, research=_read(asked), **given)

    listed = []
    for own in signature(command).parameters.values():
        if own.name != "research":
            listed.append(own)
            continue
        for key, (kind, metavar, help) in OPTIONS.items():
            option: Any = Annotated[kind | None, typer.Option(metavar=metavar, help=help)]  # type: ignore[operator]
            listed.append(Parameter(key, own.kind, default=None, annotation=option))
    gathered.__signature__ = signature(command).replace(parameters=listed)  # type: ignore[attr-defined]
    gathered.__annotations__ = {own.name: own.annotation for own in listed}
    return gathered


def _read(asked: dict[str, Any]) -> dict[str, Any]:
    if "normal" in asked:
        asked["normal"] = tables.pairs("--normal", asked["normal"])
    if "sizes" in asked:
        sizes = options.varied("--sizes", [f"sizes={asked['sizes']}"])["sizes"]
        if not all(size.is_integer() and size > 0 for size in sizes):
            raise InputError("--sizes: give whole numbers with no mark for thousands: 100,1000")
        asked["sizes"] = [*map(int, sizes)]
    return asked
