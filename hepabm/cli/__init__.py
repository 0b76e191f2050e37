"""The `hepabm` command. Each command imports what it needs only when it runs."""

import os
import sys
from typing import Annotated

import typer

from hepabm import __version__
from hepabm.cli import (
    budgets,
    calibrating,
    fitting,
    outside,
    registry,
    running,
    saved,
    scenarios,
    sensitivity,
    teaching,
)
from hepabm.files.doubts import listening
from hepabm.files.errors import InputError
from hepabm.files.text import reading
from hepabm.report.numbers import printable

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # Rich's help shows every flag as if it took a value
)
for module in (
    scenarios,
    running,
    sensitivity,
    calibrating,
    fitting,
    budgets,
    registry,
    saved,
    outside,
    teaching,
):
    app.add_typer(module.app)


def _version(asked: bool) -> None:
    if asked:
        print(f"hepabm {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Print the version.")
    ] = False,
) -> None:
    """Simulate liver transplantation: who gains, who pays, and how sure are we?"""


def main() -> None:
    # A console that lacks a letter gets a stand-in for it, not a traceback.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    try:
        with listening() as said, reading():
            try:
                app(prog_name="hepabm")
            finally:
                sys.stdout.flush()
                for warning in said:
                    print(f"Warning: {printable(warning)}", file=sys.stderr)
    except InputError as fault:
        print(f"Error: {fault}", file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
