"""Save a run in a folder, which it holds alone, and in which it touches only its own files."""

import dataclasses
import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from hepabm import __version__
from hepabm.experiments.saved.arrays import write_arrays
from hepabm.experiments.saved.checksums import is_untouched_report
from hepabm.experiments.saved.inputs import check_not_input
from hepabm.experiments.saved.inventory import (
    INVENTORY,
    checksum,
    edited,
    read_inventory,
    write_inventory,
)
from hepabm.experiments.saved.journal import Journal
from hepabm.experiments.saved.loading import edited_tables, load_run, rerun
from hepabm.experiments.saved.manifest import (
    ARRAYS,
    EXPERIMENTS,
    FORMAT,
    JOURNAL,
    MANIFEST,
    REPORTS,
    SCENARIO,
    files_named,
    files_salvaged,
    read_manifest,
    table_file,
)
from hepabm.files.errors import InputError
from hepabm.files.writing import (
    atomic,
    column_types,
    delete_all_or_none,
    drafts_of,
    unwritable,
    write_csv,
)
from hepabm.scenario.scenario import Scenario

__all__ = ["RunFolder", "load_run", "locked", "rerun"]

LOCK = ".hepabm.lock"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other runs out. The system frees the lock when its process ends, however it ends."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / LOCK)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(
            f"{folder}: is in use by another run; wait for its end, or choose another folder"
        ) from None
    except OSError as fault:
        raise unwritable(folder, fault) from None
    try:
        yield
    finally:
        with suppress(OSError):
            (folder / LOCK).unlink()  # while we hold it, or it might be the next run's
        lock.release()


class RunFolder:
    """Claims a `locked` folder. The manifest says "complete" only when all is there."""

    def __init__(
        self,
        path: Path,
        experiment: str,
        scenario: Scenario,
        settings: Mapping[str, Any],
        overwrite: bool,
    ) -> None:
        self.path, self._scenario = path, scenario
        self._toml = _text_of(scenario, path / SCENARIO)
        self._manifest: dict[str, Any] = {
            "format": FORMAT,
            "hepabm": __version__,
            "experiment": experiment,
            "settings": json.loads(json.dumps(settings)),
            "scenario_sha256": hashlib.sha256(self._toml).hexdigest(),
        }
        self.journal = Journal(path / JOURNAL, run=json.dumps(self._manifest))
        self._manifest |= {
            "scenario": scenario.name,
            "scenario_warnings": scenario.warnings,
            "numpy": np.__version__,
        }
        try:
            self._begin(overwrite)
        except OSError as fault:
            raise unwritable(path, fault) from None

    def _begin(self, overwrite: bool) -> None:
        old, self._claimed = self._old_run()
        experiment = EXPERIMENTS[self._manifest["experiment"]]
        tables = map(table_file, experiment.tables.split())
        names = [MANIFEST, SCENARIO, ARRAYS, *tables, *experiment.texts]
        self._check_names(names if self._claimed else [*names, JOURNAL, INVENTORY])
        if not (self._claimed or overwrite) and any(f.name[0] != "." for f in self.path.iterdir()):
            raise InputError(
                f"{self.path}: holds other files; choose an empty folder, "
                "or add --overwrite to save beside them"
            )
        copy = self.path / SCENARIO
        copied = copy.is_file() and checksum(copy) == self._manifest["scenario_sha256"]
        going = [name for name in self._claimed if name != SCENARIO or not copied]
        check_not_input([self.path / name for name in going], self._scenario)

        if self._claimed and not self._is_same_run(old, overwrite):
            delete_all_or_none([self.path / name for name in [*going, *self._reports()]])
            self.journal.drop()
            old, self._claimed = {}, {}
        if not old.get("complete"):
            self._claim({MANIFEST: None, SCENARIO: self._manifest["scenario_sha256"]})
            self._write_manifest(complete=False)
        if not copied:
            with atomic(copy) as file:
                file.write(self._toml)
        (self.path / JOURNAL).mkdir(exist_ok=True)

    def _old_run(self) -> tuple[dict[str, Any], dict[str, str | None]]:
        """The manifest and the files of what is saved here. If one is damaged, the other serves."""
        inventory = read_inventory(self.path)
        try:
            manifest = read_manifest(self.path)
        except InputError:
            files = inventory or files_salvaged(self.path)
            if (self.path / MANIFEST).exists() and not files:
                raise
            return {}, dict(files)
        return manifest, dict(inventory or files_named(manifest))

    def _is_same_run(self, old: Mapping[str, Any], overwrite: bool) -> bool:
        """Whether to carry on with the old run. Refuse to lose anything without `overwrite`."""
        changed = edited(self.path, self._claimed)
        differences = _differences(old, self._manifest) if old else []
        if old.get("complete") and not (changed or differences or self._claimed.get(ARRAYS)):
            changed = edited_tables(self.path)
        if old and not (changed or differences):
            return True
        results = [name for name in self._claimed if name not in (MANIFEST, SCENARIO)]
        if overwrite or not (changed or results or self.journal.files()):
            return False
        if changed:
            cause = f"a run in which {', '.join(changed)} is not as it was saved"
        elif old:
            cause = f"a different run (it differs in {', '.join(differences)})"
        else:
            cause = f"other files, left by a run whose {MANIFEST} cannot be read"
        raise InputError(f"{self.path}: holds {cause}; choose another folder, or add --overwrite")

    def _check_names(self, names: Iterable[str], begun: bool = False) -> None:
        taken = [n for n in names if n not in self._claimed and os.path.lexists(self.path / n)]
        if taken:
            remedy = "and the same command resumes" if begun else "or choose another folder"
            raise InputError(
                f"{self.path}: holds other files with names that the run needs "
                f"({', '.join(taken)}), and never replaces them; move them away, {remedy}"
            )

    def _claim(self, files: Mapping[str, str | None]) -> None:
        """Note files as ours before they are written, so that a kill leaves none unclaimed."""
        self._claimed |= files
        write_inventory(self.path, self._claimed)

    def finish(self, findings: Any) -> None:
        self.journal.save()
        try:
            self._write(findings)
            self.journal.drop()
            for name in (*self._claimed, INVENTORY):
                for draft in drafts_of(self.path / name):
                    draft.unlink(missing_ok=True)
        except OSError as fault:
            raise unwritable(self.path, fault) from None

    def _write(self, findings: Any) -> None:
        frames, texts = findings.frames(), findings.texts()
        names = [*map(table_file, frames), *texts, ARRAYS, MANIFEST]
        self._check_names(names, begun=True)
        before = dict(self._claimed)
        self._claim(dict.fromkeys(names))
        for name, frame in frames.items():
            write_csv(frame, self.path / table_file(name))
        for name, text in texts.items():
            with atomic(self.path / name) as file:
                file.write(text.encode())
        fields = {f.name: getattr(findings, f.name) for f in dataclasses.fields(findings)}
        fields = {name: x for name, x in fields.items() if not isinstance(x, Scenario)}
        arrays: dict = {n: field for n, field in fields.items() if isinstance(field, np.ndarray)}
        write_arrays(arrays, self.path / ARRAYS)
        # The tables' checksums are on the disk before the run is called complete.
        self._claim({name: checksum(self.path / name) for name in names if name != MANIFEST})
        self._write_manifest(
            complete=True,
            fields={name: _described(field) for name, field in fields.items()},
            columns={name: column_types(frame) for name, frame in frames.items()},
            rows={name: len(frame) for name, frame in frames.items()},
        )
        self._claim({MANIFEST: checksum(self.path / MANIFEST)})
        if self._claimed != before:
            delete_all_or_none([self.path / name for name in self._reports()])

    def _write_manifest(self, **more: Any) -> None:
        with atomic(self.path / MANIFEST) as file:
            file.write(json.dumps(self._manifest | more, indent=1, allow_nan=False).encode())

    def _reports(self) -> list[str]:
        """The reports of an earlier run here, unless someone has worked on them."""
        return [name for name in REPORTS if is_untouched_report(self.path / name)]


def _text_of(scenario: Scenario, copy: Path) -> bytes:
    """Format 1 laid a scenario out as Tomli-W does. Such a copy stays, so its run is the same."""
    text = scenario.to_toml().encode()
    with suppress(OSError):  # `_begin` will say what is wrong with the folder
        if copy.is_file():
            old = tomli_w.dumps(scenario.to_dict()).encode()
            if checksum(copy) == hashlib.sha256(old).hexdigest():
                return old
    return text


def _differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    names = {"experiment": "experiment", "hepabm": "version", "scenario_sha256": "scenario"}
    changed = [name for key, name in names.items() if old.get(key) != new[key]]
    if "experiment" not in changed:
        # As text, since the order of a sweep's parameters is the order of its points.
        changed += [
            k for k, v in new["settings"].items() if repr(old["settings"].get(k)) != repr(v)
        ]
    return changed


def _described(field: Any) -> Any:
    """A field as the manifest has it: its value, or else which kind of file holds it."""
    if isinstance(field, np.ndarray):
        return {"in": "arrays"}
    if isinstance(field, pd.DataFrame):
        return {"in": "table"}
    return {"in": "tables", "names": list(field)} if isinstance(field, Mapping) else field
