"""Find and read scenario files."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from hepabm.files.errors import InputError, unknown
from hepabm.files.text import read_text
from hepabm.files.warnings import heard, listening, warn
from hepabm.scenario.changes import changed, plain
from hepabm.scenario.inputs.table_files import with_tables_read
from hepabm.scenario.scenario import Scenario
from hepabm.scenario.sections.settings import FORMAT

MAX_BYTES = 20_000_000
MAX_ANCESTORS = 50

_PACKAGE = Path(__file__).parents[1]
# Installed, the shipped files are inside the package; in a checkout, they are beside it.
SHIPPED = (_PACKAGE if (_PACKAGE / "scenarios").is_dir() else _PACKAGE.parent) / "scenarios"


def shipped() -> dict[str, Path]:
    return dict(sorted((path.stem, path) for path in SHIPPED.glob("*.toml")))


def load(scenario: str | os.PathLike[str]) -> Scenario:
    """Read a scenario, and check it.

    Args:
        scenario: A shipped name, such as "norway", or the path of a TOML file.

    Returns:
        The scenario. Bad input raises an InputError, and a likely slip gives an InputWarning.

    Example:
        >>> import hepabm
        >>> hepabm.load("norway").strategies
        ('palliative', 'deceased', 'living')
    """
    with listening():
        loaded = _load(locate(scenario, Path()), descendants=())
    warn(*loaded.warnings)
    return loaded


def as_scenario(scenario: Scenario | str | os.PathLike[str]) -> Scenario:
    """Let a name or a path stand wherever a Scenario is due."""
    return scenario if isinstance(scenario, Scenario) else load(scenario)


def locate(scenario: object, folder: Path) -> Path:
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(f"a scenario is a shipped name or a path, not {scenario!r}")
    if isinstance(scenario, str) and scenario in shipped():
        return shipped()[scenario]
    path = folder / scenario
    if not os.path.exists(path) and not path.suffix and len(Path(scenario).parts) <= 1:
        raise InputError(unknown("scenario", str(scenario), shipped()) + " (or give a file's path)")
    return path


def _load(path: Path, descendants: tuple[Path, ...]) -> Scenario:
    data = _read_toml(path)
    if "curve" in data and not data.keys() & {"model", "extends"}:
        raise InputError(
            f"{path}: is a fitted curve, not a scenario; "
            f'name it in one, as in survival = {{ fitted = "{path.name}" }}'
        )
    if "format" not in data:
        raise InputError(f"{path}: format: is missing; begin the file with format = {FORMAT}")
    if os.path.realpath(path) in map(os.path.realpath, descendants):
        circle = " -> ".join(link.name for link in (*descendants, path))
        raise InputError(
            f"life or extends is circular ({circle}); remove it from one of these files"
        )
    if len(descendants) > MAX_ANCESTORS:
        raise InputError(f"extends may go {MAX_ANCESTORS} files deep; merge some of them")
    try:
        data = with_tables_read(plain(data), path.parent)
    except ValueError as fault:
        raise InputError(f"{path}: {fault}") from None
    _load_lives(data, path, descendants)
    parent, changes = None, data
    if "extends" in data:
        try:
            parent = _load(locate(data.pop("extends"), path.parent), (*descendants, path))
            data = changed(parent.to_dict(), data)
        except ValueError as fault:
            raise InputError(f"{path}: extends: {fault}") from None
    origin, noted = path.stem if path.parent == SHIPPED else str(path), heard()
    noted += parent.noted if parent else ()
    with listening():  # a parent's own warnings may be settled by the file that extends it
        return Scenario(data, path.stem, origin, noted=noted, parent=parent, changes=changes)


def _load_lives(data: dict[str, Any], path: Path, descendants: tuple[Path, ...]) -> None:
    """A group's `life` is looked for beside the file that names it."""
    groups = data.get("groups")
    for name, group in groups.items() if isinstance(groups, dict) else ():
        if isinstance(group, dict) and "life" in group:
            try:
                group["life"] = _load(locate(group["life"], path.parent), (*descendants, path))
            except ValueError as fault:
                raise InputError(f"{path}: groups.{name}.life: {fault}") from None
            warn(*group["life"].warnings)


def _read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_BYTES)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as fault:
        place = re.search(r"at line (\d+)", str(fault))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        advice = "see the scenario format in the manual"
        if re.search(r"=\s*-?\d+,\d", line):
            advice = "decimals take a point, and thousands no mark"
        elif re.search("[“”‘’]", line):
            advice = 'use straight quotes (")'
        shown = f" in {line[:120]!r}" if line else ""
        raise InputError(f"{path}: is not valid TOML: {fault}{shown}; {advice}") from None


def for_agents(source: Scenario | str | os.PathLike[str]) -> Scenario:
    """For a Mesa model, which reads `cohort_size` under any solver, and may read any parameter."""
    with listening() as said:
        scenario = as_scenario(source)
    before, scenario = scenario, scenario.for_python()
    settled = set(before.warnings) - set(scenario.warnings)
    warn(*(text for text in said if "and for a StateModel" not in text and text not in settled))
    return scenario
