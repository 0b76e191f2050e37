"""Commands that ask how the answer depends on the parameters."""

from collections.abc import Iterable
from typing import Annotated, Any

import typer

import hepabm
from hepabm.cli import options
from hepabm.cli.experiment import CHOICE, COMPARISON, experiment
from hepabm.cli.research import with_research
from hepabm.files.errors import InputError
from hepabm.files.warnings import warn

app = typer.Typer()


@experiment(app, CHOICE)
def sweep(
    scenario: Any,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="NAME=V1,V2,...",
            help="A parameter's values; or NAME=FIRST:LAST:STEP. Repeat it for a grid.",
        ),
    ],
    **how: Any,
) -> Any:
    """Run a scenario at each value of a parameter, or over a grid."""
    grid = options.varied("--vary", vary)
    for parameter, values in grid.items():
        if values is None:
            raise InputError(f"--vary {parameter}: give its values, as in {parameter}=1,2,3")
    _not_set(scenario, grid)
    return hepabm.sweep(scenario, grid, **how)


@experiment(app, COMPARISON)
def tornado(
    scenario: Any,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[=LOW,HIGH]", help="May be repeated. By default, all that have a range."
        ),
    ] = None,
    **how: Any,
) -> Any:
    """See how far each parameter moves net benefit and the ICER."""
    return hepabm.tornado(scenario, options.varied("--vary", vary) or None, **how)


@experiment(app, COMPARISON)
def threshold(
    scenario: Any,
    vary: Annotated[
        list[str],
        typer.Option(metavar="NAME[=LOW,HIGH]", help="The parameter; by default, over its range."),
    ],
    **how: Any,
) -> Any:
    """Find the value of a parameter at which the decision changes."""
    (parameter, between), *others = options.varied("--vary", vary).items()
    if others:
        raise InputError("--vary: a threshold is for one parameter; for several, use a sweep")
    _not_set(scenario, [parameter])
    return hepabm.threshold(scenario, parameter, between, **how)


@experiment(app, CHOICE)
@with_research
def psa(
    scenario: Any,
    draws: Annotated[int, typer.Option(metavar="N", help="How many draws from the priors.")] = 1000,
    replications: Annotated[
        int | None,
        typer.Option(
            metavar="R",
            callback=options.given,
            help="For each draw: 100, or the scenario's if fewer.",
        ),
    ] = None,
    wtp: options.Wtps = None,
    measure: Annotated[
        str | None, typer.Option(metavar="NAME", help="qalys, unless you ask for life_years.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Hold a parameter at a value."),
    ] = None,
    research: Any = None,
    breakdown: options.Breakdown = None,
    **how: Any,
) -> Any:
    """Draw from the priors, and say how sure the decision is."""
    how["breakdown"] = breakdown
    fixed = options.set_values(settings)
    how["research"] = research
    return hepabm.psa(scenario, draws, replications, wtp=wtp, measure=measure, fixed=fixed, **how)


def _not_set(scenario: Any, varied: Iterable[str]) -> None:
    for name in varied:
        if name in scenario.replaced:
            warn(f"--set {name}: is ignored, as --vary gives its values")
