"""A saved run: a folder of tables, with all that is needed to load it or to run it again."""

import dataclasses
import hashlib
import json
import os
import shutil
import tomllib
from collections.abc import Mapping
from pathlib import Path
from pkgutil import resolve_name
from typing import Any
from zipfile import BadZipFile

import numpy as np
import pandas as pd

from hepabm import __version__
from hepabm.experiments.saved.files import (
    UNFINISHED,
    atomic,
    column_types,
    read_csv,
    unwritable,
    write_csv,
)
from hepabm.experiments.saved.journal import Journal
from hepabm.files.errors import InputError
from hepabm.files.text import read_text
from hepabm.scenario.scenario import Scenario

FORMAT = 1
MANIFEST, SCENARIO, ARRAYS, JOURNAL = "run.json", "scenario.toml", "arrays.npz", "partial"
REPORTS = ("report.html", "report.xlsx")
MAX_TEXT_BYTES = 200_000_000

# Each experiment's function, and the class of what it returns.
EXPERIMENTS = {
    "run": ("experiments.runs:run", "results.result:Result"),
    "run_until": ("experiments.precision:run_until", "results.result:Result"),
    "sweep": ("experiments.sweeps:sweep", "experiments.sweeps:Sweep"),
    "tornado": ("experiments.tornadoes:tornado", "experiments.tornadoes:Tornado"),
    "threshold": ("experiments.thresholds:threshold", "experiments.thresholds:Threshold"),
    "psa": ("experiments.probabilistic:psa", "results.psa:PSA"),
    "diagnose": ("experiments.diagnostics:diagnose", "experiments.diagnostics:Diagnostics"),
    "calibrate": (
        "experiments.calibration.fitting:calibrate",
        "experiments.calibration.outcome:Calibration",
    ),
}


class RunFolder:
    """Claims a folder for one experiment. The manifest says "complete" only when all is there."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        experiment: str,
        scenario: Scenario,
        settings: Mapping[str, Any],
        overwrite: bool,
    ) -> None:
        self.path = Path(path)
        toml = scenario.to_toml().encode()
        self._manifest = {
            "format": FORMAT,
            "hepabm": __version__,
            "experiment": experiment,
            "settings": json.loads(json.dumps(settings)),
            "scenario_sha256": hashlib.sha256(toml).hexdigest(),
        }
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            old = self._make_room(overwrite)
            self._manifest |= {"scenario": scenario.name, "numpy": np.__version__}
            if not old.get("complete"):
                self._write_manifest(complete=False)
            with atomic(self.path / SCENARIO) as file:
                file.write(toml)
            (self.path / JOURNAL).mkdir(exist_ok=True)
        except OSError as fault:
            raise unwritable(self.path, fault) from None
        self.journal = Journal(self.path / JOURNAL)

    def _make_room(self, overwrite: bool) -> dict[str, Any]:
        """Return the manifest of this same run, if it is here; clear away another, if allowed."""
        if not (self.path / MANIFEST).exists():
            if not overwrite and any(not f.name.startswith(".") for f in self.path.iterdir()):
                raise InputError(
                    f"{self.path}: holds other files; choose an empty folder, or add --overwrite"
                )
            return {}
        old = read_manifest(self.path)
        differences = _differences(old, self._manifest)
        if not differences:
            return old
        worth_keeping = old["complete"] or any((self.path / JOURNAL).glob("*.npz"))
        if worth_keeping and not overwrite:
            raise InputError(
                f"{self.path}: holds a different run (it differs in {', '.join(differences)}); "
                "choose another folder, or add --overwrite"
            )
        self._drop_journal()
        for name in (*(f"{table}.csv" for table in old.get("columns", ())), ARRAYS, *REPORTS):
            (self.path / Path(name).name).unlink(missing_ok=True)
        return {}

    def finish(self, findings: Any) -> None:
        self.journal.save()
        frames = findings.frames()
        for name, frame in frames.items():
            write_csv(frame, self.path / f"{name}.csv")
        fields = {f.name: getattr(findings, f.name) for f in dataclasses.fields(findings)}
        del fields["scenario"]
        arrays: dict = {n: field for n, field in fields.items() if isinstance(field, np.ndarray)}
        with atomic(self.path / ARRAYS) as file:
            np.savez(file, **arrays)
        self._write_manifest(
            complete=True,
            fields={name: _described(field) for name, field in fields.items()},
            columns={name: column_types(frame) for name, frame in frames.items()},
            rows={name: len(frame) for name, frame in frames.items()},
        )
        self._drop_journal()

    def _write_manifest(self, **more: Any) -> None:
        with atomic(self.path / MANIFEST) as file:
            file.write(json.dumps(self._manifest | more, indent=1, allow_nan=False).encode())

    def _drop_journal(self) -> None:
        shutil.rmtree(self.path / JOURNAL, ignore_errors=True)
        for draft in self.path.glob(f".*{UNFINISHED}"):  # left by a kill
            draft.unlink(missing_ok=True)


def _differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    names = {"experiment": "experiment", "hepabm": "version", "scenario_sha256": "scenario"}
    found = [name for key, name in names.items() if old.get(key) != new[key]]
    if "experiment" not in found:
        # As text, since the order of a sweep's parameters is the order of its points.
        found += [k for k, v in new["settings"].items() if repr(old["settings"].get(k)) != repr(v)]
    return found


def _described(field: Any) -> Any:
    """A field as the manifest has it: its value, or else which kind of file holds it."""
    if isinstance(field, np.ndarray):
        return {"in": "arrays"}
    if isinstance(field, pd.DataFrame):
        return {"in": "table"}
    return {"in": "tables", "names": list(field)} if isinstance(field, Mapping) else field


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if not path.exists():
        raise InputError(f"{folder}: is not a saved run; give a folder that --out wrote")
    try:
        manifest = json.loads(read_text(path, MAX_TEXT_BYTES))
        known = manifest["format"] == FORMAT
        sound = not known or (
            manifest["experiment"] in EXPERIMENTS
            and isinstance(manifest["settings"], dict)
            and isinstance(manifest["complete"], bool)
        )
    except (ValueError, KeyError, TypeError, RecursionError):
        sound = False
    if not sound:
        raise InputError(f"{path}: is damaged, or was not written by hepabm; use another folder")
    if not known:
        raise InputError(
            f"{path}: has format {manifest['format']!r}, but this version reads format {FORMAT}; "
            "upgrade hepabm"
        )
    return manifest


def load_run(folder: str | os.PathLike[str]) -> Any:
    """Load what an experiment saved with `out=` or `--out`, as the experiment returned it."""
    folder = Path(folder)
    manifest = read_manifest(folder)
    if not manifest["complete"]:
        raise InputError(f"{folder}: is unfinished; give the same command again, and it resumes")
    scenario = _scenario(folder, manifest)

    def table(name: str) -> pd.DataFrame:
        frame = read_csv(folder / Path(f"{name}.csv").name, manifest["columns"][name])
        if len(frame) != manifest["rows"][name]:
            raise ValueError(f"{name}.csv should have {manifest['rows'][name]:,} rows")
        return frame

    def restored(name: str, field: Any) -> Any:
        match field:
            case {"in": "arrays"}:
                with (folder / ARRAYS).open("rb") as file, np.load(file) as arrays:
                    return arrays[name]
            case {"in": "table"}:
                return table(name)
            case {"in": "tables", "names": names}:
                return {name: table(name) for name in names}
        return tuple(field) if isinstance(field, list) else field

    findings = resolve_name("hepabm." + EXPERIMENTS[manifest["experiment"]][1])
    try:
        return findings(scenario, **{n: restored(n, f) for n, f in manifest["fields"].items()})
    except (OSError, ValueError, KeyError, TypeError, EOFError, BadZipFile) as fault:
        raise InputError(f"{folder}: is damaged ({fault}); run it again") from None


def rerun(folder: str | os.PathLike[str], **options: Any) -> Any:
    """Do a saved experiment afresh, from its own scenario, seed and settings."""
    folder = Path(folder)
    manifest = read_manifest(folder)
    experiment = resolve_name("hepabm." + EXPERIMENTS[manifest["experiment"]][0])
    return experiment(_scenario(folder, manifest), **manifest["settings"], **options)


def _scenario(folder: Path, manifest: Mapping[str, Any]) -> Scenario:
    path = folder / SCENARIO
    text = read_text(path, MAX_TEXT_BYTES)
    if hashlib.sha256(text.encode()).hexdigest() != manifest.get("scenario_sha256"):
        raise InputError(f"{path}: has been edited since the run; restore it, and edit a copy")
    return Scenario(tomllib.loads(text), str(manifest.get("scenario")), str(path))
