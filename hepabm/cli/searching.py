"""The command that searches for the best rule."""

import sys
from typing import Annotated, Any

import typer

import hepabm
from hepabm.cli import options
from hepabm.cli.experiment import experiment
from hepabm.files.errors import InputError

app = typer.Typer()


def _repeated(*flags: str, metavar: str, help: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=f"{help} May be repeated.")


def _ranges(texts: list[str]) -> dict[str, tuple[float, float] | None]:
    """Read each NAME=LOW:HIGH, or NAME=LOW,HIGH as a tornado has it. A name alone has None."""
    ranges: dict[str, tuple[float, float] | None] = {}
    for text in texts:
        name, equals, ends = (part.strip() for part in text.partition("="))
        if name in ranges:
            raise InputError(f"--vary has {name} twice; give it one range")
        try:
            low, high = map(float, ends.split(":" if ":" in ends else ",")) if equals else (0, 0)
        except ValueError:
            raise InputError(
                f"--vary {text}: write two numbers, as in {name}=0.5:2; "
                f"for whole numbers, add --whole {name}"
            ) from None
        ranges[name] = (low, high) if equals else None
    return ranges


@experiment(app)
def search(
    scenario: Any,
    vary: Annotated[
        list[str],
        _repeated(
            "--vary", metavar="NAME[=LOW:HIGH]", help="A parameter; by default, over its range."
        ),
    ],
    minimise: Annotated[
        list[str] | None,
        _repeated(
            "--minimise", "--minimize", metavar="FIGURE", help="A measure or outcome to make small."
        ),
    ] = None,
    maximise: Annotated[
        list[str] | None,
        _repeated("--maximise", "--maximize", metavar="FIGURE", help="One to make large."),
    ] = None,
    subject_to: Annotated[
        list[str] | None,
        _repeated("--subject-to", metavar="LIMIT", help='Such as "km <= 1.1 * base.km".'),
    ] = None,
    whole: Annotated[
        list[str] | None,
        _repeated("--whole", metavar="NAME", help="A parameter that takes only whole numbers."),
    ] = None,
    strategy: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The strategy to search; by default, the last."),
    ] = None,
    evaluations: Annotated[int, typer.Option(metavar="N", help="How many points to try.")] = 200,
    replications: Annotated[
        int | None,
        typer.Option(
            metavar="R",
            callback=options.given,
            help="For each point: 2 to 40, by the model's size.",
        ),
    ] = None,
    confirmations: Annotated[
        int | None,
        typer.Option(
            metavar="R", help="Replications for each finalist: eight times a point's, at least 16."
        ),
    ] = None,
    finalists: Annotated[
        int | None, typer.Option(metavar="N", help="The most to confirm on fresh people.")
    ] = None,
    **how: Any,
) -> Any:
    """Find a strategy's best parameters within limits, and confirm them."""
    findings = hepabm.search(
        scenario,
        _ranges(vary),
        strategy,
        minimise=options.names_in(minimise or []),
        maximise=options.names_in(maximise or []),
        subject_to=subject_to,
        whole=options.names_in(whole or []),
        evaluations=evaluations,
        replications=replications,
        confirmations=confirmations,
        finalists=finalists,
        **how,
    )
    if how["out"] is not None:
        print(f"`hepabm report {how['out']}` writes the page for a committee.", file=sys.stderr)
    return findings
