"""Keep every writer off the files that the work in hand was read from."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from hepabm.files.errors import InputError
from hepabm.files.text import reading
from hepabm.files.warnings import listening
from hepabm.scenario.files import load
from hepabm.scenario.scenario import Scenario


def check_not_input(paths: Iterable[Path], scenario: Scenario | None = None) -> None:
    """Refuse a file that has been read, or that the scenario comes from, under any of its names."""
    if not (present := [path for path in paths if path.exists()]):
        return
    with reading() as read:
        if scenario is not None and not Path(scenario.origin).is_fifo():
            with listening(), suppress(InputError):
                load(scenario.origin)  # to see what it extends, and which tables it names
        for path in present:
            if any(source.exists() and path.samefile(source) for source in read):
                raise InputError(
                    f"{path}: is one of the files to be read, and is never replaced; "
                    "write somewhere else"
                )
