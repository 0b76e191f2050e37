"""Open a saved run, or do it again, and say what has happened to its files since."""

import hashlib
import os
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from inspect import signature
from pathlib import Path
from pkgutil import resolve_name
from typing import Any
from zipfile import BadZipFile

import pandas as pd

from hepabm.experiments.saved.arrays import read_array
from hepabm.experiments.saved.inventory import INVENTORY, edited, missing, read_inventory
from hepabm.experiments.saved.manifest import (
    ARRAYS,
    EXPERIMENTS,
    MANIFEST,
    SCENARIO,
    damaged,
    files_named,
    read_manifest,
    table_file,
)
from hepabm.files.errors import InputError
from hepabm.files.text import read_text
from hepabm.files.warnings import listening, noting, warn
from hepabm.files.writing import read_csv
from hepabm.results.findings import Findings, same_table
from hepabm.scenario.scenario import Scenario

MAX_TEXT_BYTES = 200_000_000
UNREADABLE = (OSError, ValueError, KeyError, TypeError, AttributeError, EOFError, BadZipFile)


def load_run(folder: str | os.PathLike[str]) -> Any:
    """Load what an experiment saved with `out=` or `--out`.

    Damage to a file that it needs is an error. Damage to any other is a warning.

    Args:
        folder: The saved run's folder.

    Returns:
        What the experiment returned: a Result, a Sweep, a PSA, a Search and so on.

    Example:
        >>> import hepabm
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result = hepabm.run("sick-sicker", out=folder)
        ...     hepabm.load_run(folder).preferred == result.preferred
        True
    """
    return inspected(Path(folder))[0]


def inspected(folder: Path) -> tuple[Any, list[str]]:
    """A saved run's findings, and the names of the files that are not as it wrote them."""
    manifest = read_manifest(folder)
    if not manifest["complete"]:
        raise InputError(f"{folder}: is unfinished; give the same command again, and it resumes")
    scenario = _scenario(folder, manifest)
    try:
        findings, damage = _restored(folder, manifest, scenario)
    except UNREADABLE as fault:
        raise damaged(folder, fault) from None
    notes = [
        f"{folder / name}: {cause}; restore it, or run it again with --overwrite"
        for name, cause in damage.items()
    ]
    if notes:
        findings = replace(findings, noted=(*findings.noted, *notes))
    warn(*dict.fromkeys([*scenario.warnings, *findings.noted]))
    return findings, list(damage)


def _restored(
    folder: Path, manifest: Mapping[str, Any], scenario: Scenario
) -> tuple[Any, dict[str, str]]:
    inventory = read_inventory(folder)
    files = inventory or files_named(manifest)
    damage = dict.fromkeys(missing(folder, files), "is missing")
    damage |= dict.fromkeys(edited(folder, files), "has been edited or cut since the run")
    if manifest["format"] > 1 and not inventory:
        damage[INVENTORY] = "is missing or damaged, so other edits may pass unseen"
    if not inventory:
        damage |= {name: "has been cut" for name in files if _ends_mid_row(folder / name)}
    unread = list(manifest["columns"])

    def sound(name: str) -> Path:
        if name in damage:
            raise ValueError(f"{name} {damage[name]}")
        return folder / name

    def table(name: str) -> pd.DataFrame:
        unread.remove(name)
        frame = read_csv(sound(table_file(name)), manifest["columns"][name])
        if len(frame) != manifest["rows"][name]:
            raise ValueError(f"{name}.csv should have {manifest['rows'][name]:,} rows")
        return frame

    def restored(name: str, field: Any) -> Any:
        match field:
            case {"in": "arrays"}:
                return read_array(sound(ARRAYS), name)
            case {"in": "table"}:
                return table(name)
            case {"in": "tables", "names": names}:
                return {name: table(name) for name in names}
        return tuple(field) if isinstance(field, list) else field

    fields = {"noted": ()} | {n: restored(n, field) for n, field in manifest["fields"].items()}
    kind = resolve_name("hepabm." + EXPERIMENTS[manifest["experiment"]].findings)
    findings = kind(scenario, **fields)

    # With no checksums, a table can still be checked if it follows from the arrays.
    for name in [] if inventory else _unlike(folder, manifest, findings, unread):
        cause = f"is not what {ARRAYS} gives: it was edited, or an older version worked it out"
        damage.setdefault(name, cause)
    return findings, damage


def _ends_mid_row(path: Path) -> bool:
    if not (path.suffix == ".csv" and path.is_file()):
        return False
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 1, 0))
        return file.read() != b"\n"


def _unlike(
    folder: Path, manifest: Mapping[str, Any], findings: Findings, tables: Iterable[str]
) -> list[str]:
    """The files that differ from these findings' tables, which may have gained columns since."""

    def same(name: str) -> bool:
        try:
            saved = read_csv(folder / table_file(name), manifest["columns"][name])
            return same_table(saved, getattr(findings, name)[list(saved)])
        except UNREADABLE:
            return False

    return [table_file(name) for name in tables if not same(name)]


def not_repeated(folder: Path, fresh: Findings) -> list[str]:
    """The saved tables whose numbers a fresh run does not give."""
    manifest = read_manifest(folder)
    return _unlike(folder, manifest, fresh, manifest["columns"])


def edited_tables(folder: Path) -> list[str]:
    """What can be seen to have been edited, in a run that has no checksums."""
    try:
        with listening():
            return [name for name in inspected(folder)[1] if (folder / name).exists()]
    except InputError:
        return ["a file"]


@noting
def rerun(folder: str | os.PathLike[str], **options: Any) -> Any:
    """Do a saved experiment afresh, from its own scenario, seed and settings.

    Args:
        folder: The saved run's folder.
        **options: `threads`, `scheduler`, `progress`, `out` and `overwrite`, as for `run`.

    Returns:
        What the experiment returns. The saved files are left as they are.
    """
    folder = Path(folder)
    manifest = read_manifest(folder)
    scenario = _scenario(folder, manifest)
    if manifest["complete"]:
        try:
            inspected(folder)
        except InputError as fault:  # the tables are not needed to make them again
            warn(str(fault))
    experiment = resolve_name("hepabm." + EXPERIMENTS[manifest["experiment"]].function)
    try:
        signature(experiment).bind(scenario, **manifest["settings"])
        if unknown := manifest["settings"].keys() - signature(experiment).parameters.keys():
            raise TypeError(f"it has no setting {min(unknown)!r}")
    except TypeError as fault:
        raise damaged(folder, f"{MANIFEST} does not suit its experiment: {fault}") from None
    return experiment(scenario, **manifest["settings"], **options)


def _scenario(folder: Path, manifest: Mapping[str, Any]) -> Scenario:
    path = folder / SCENARIO
    if not path.exists():
        raise damaged(folder, f"{SCENARIO} is missing")
    text = read_text(path, MAX_TEXT_BYTES)
    if hashlib.sha256(text.encode()).hexdigest() != manifest.get("scenario_sha256"):
        raise InputError(f"{path}: has been edited since the run; restore it, and edit a copy")
    with listening():
        scenario = Scenario(tomllib.loads(text), str(manifest.get("scenario")), str(path))
    # The copy stands alone, so it cannot tell what the user wrote from what their file extended.
    return scenario.with_warnings(map(str, manifest.get("scenario_warnings", scenario.warnings)))
