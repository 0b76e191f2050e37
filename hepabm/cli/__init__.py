"""The `hepabm` command. Each command imports what it needs only when it runs."""

import atexit
import gc
import os
import sys
from copy import copy
from typing import Annotated

import typer

from hepabm import __version__
from hepabm.cli import (
    appraising,
    budgets,
    calibrating,
    estimating,
    external,
    fitting,
    registry,
    running,
    saved,
    scenarios,
    searching,
    sensitivity,
    teaching,
)
from hepabm.files.errors import InputError
from hepabm.files.text import reading
from hepabm.files.warnings import listening
from hepabm.report.numbers import printable

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # Rich's help shows every flag as if it took a value
)
MODULES = (
    scenarios,
    running,
    sensitivity,
    searching,
    calibrating,
    fitting,
    budgets,
    appraising,
    registry,
    estimating,
    saved,
    external,
    teaching,
)
for module in MODULES:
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


def _trimmed(arguments: list[str]) -> typer.Typer:
    """The app, with only the named command's options: Typer is slow to build the others'."""
    named = next((word for word in arguments if not word.startswith("-")), None)
    trimmed = copy(app)
    trimmed.registered_groups, trimmed.registered_commands = [], []
    for command in (c for module in MODULES for c in module.app.registered_commands):
        name = command.name or command.callback.__name__
        if name == named:
            trimmed.registered_commands.append(command)
        else:
            trimmed.command(name, help=command.help or command.callback.__doc__)(lambda: None)
    return trimmed


def _set_encodings() -> None:
    """A file or a pipe gets UTF-8, which Windows would not choose, unless the user has chosen."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            left_alone = stream.isatty() or os.environ.get("PYTHONIOENCODING")
            # A console that lacks a letter gets a stand-in for it, not a traceback.
            stream.reconfigure(encoding=None if left_alone else "utf-8", errors="replace")


def main() -> None:
    atexit.register(gc.freeze)  # or Python would search every module for garbage as it ends
    gc.set_threshold(20_000)  # searching the modules as they load would take a twelfth of the start
    _set_encodings()
    try:
        with listening() as said, reading():
            try:
                _trimmed(sys.argv[1:])(prog_name="hepabm")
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
