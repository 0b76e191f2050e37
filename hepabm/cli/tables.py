"""The options that say how to read a user's table."""

from typing import Annotated

import typer

from hepabm.files.errors import InputError

Encoding = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Of a text file that is not UTF-8, such as cp1250."),
]
Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="NAME=HEADING",
        help="The heading that a column has in your file. May be repeated.",
    ),
]


def pairs(option: str, settings: list[str] | None) -> dict[str, str]:
    """Read each NAME=VALUE."""
    given: dict[str, str] = {}
    for setting in settings or []:
        key, _, value = (part.strip() for part in setting.partition("="))
        if not value:
            raise InputError(f"{option} {setting}: write both sides of an =; see --help")
        if given.setdefault(key, value) != value:
            raise InputError(f"{option} has {key} twice; give it once")
    return given
