"""The layout of a saved run, and `run.json`, which describes it."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from hepabm.experiments.saved.inventory import INVENTORY, Inventory
from hepabm.files.errors import InputError

FORMAT = 2  # 1 had no inventory, and kept no warnings
MANIFEST, SCENARIO, ARRAYS, JOURNAL = "run.json", "scenario.toml", "arrays.npz", "partial"
REPORTS = ("report.html", "report.xlsx")


class Experiment(NamedTuple):
    function: str
    findings: str  # the class of what it returns
    tables: str  # those that are known before it runs; a model may add its own
    texts: tuple[str, ...] = ()  # the other files that it writes


RESULT = "results.result:Result", "summary differences icers increments net_benefit"
EXPERIMENTS = {
    "run": Experiment("experiments.base.runs:run", *RESULT),
    "run_until": Experiment("experiments.base.precision:run_until", *RESULT),
    "sweep": Experiment(
        "experiments.sensitivity.sweeps:sweep",
        "experiments.sensitivity.sweeps:Sweep",
        "points summary",
    ),
    "tornado": Experiment(
        "experiments.sensitivity.tornadoes:tornado",
        "experiments.sensitivity.tornadoes:Tornado",
        "base ends",
    ),
    "analyses": Experiment(
        "experiments.sensitivity.analyses:analyses",
        "experiments.sensitivity.analyses:Analyses",
        "comparisons icers",
    ),
    "threshold": Experiment(
        "experiments.sensitivity.thresholds:threshold",
        "experiments.sensitivity.thresholds:Threshold",
        "crossings scan",
    ),
    "psa": Experiment(
        "experiments.sensitivity.probabilistic:psa",
        "results.psa:PSA",
        "summary icers increments evpi evppi acceptability expected_loss evpi_curve draws inputs",
    ),
    "budget_impact": Experiment(
        "experiments.base.budgets:budget_impact",
        "experiments.base.budgets:BudgetImpact",
        "years total by_category",
    ),
    "diagnose": Experiment(
        "experiments.base.diagnostics:diagnose",
        "experiments.base.diagnostics:Diagnostics",
        "running_means waits_by_year drift",
    ),
    "calibrate": Experiment(
        "experiments.calibration.fitting:calibrate",
        "experiments.calibration.outcome:Calibration",
        "parameters targets history",
    ),
    "search": Experiment(
        "experiments.search.searching:search",
        "experiments.search.outcome:Search",
        "front tried base limits leads parameters",
        ("finalists.toml",),
    ),
}


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if not path.exists():
        if (folder / INVENTORY).exists():
            raise damaged(folder, f"{MANIFEST} is missing")
        raise InputError(f"{folder}: is not a saved run; give a folder that --out wrote")
    try:
        manifest = json.loads(path.read_bytes())
        known = manifest["format"] in range(1, FORMAT + 1)
        sound = not known or (
            manifest["experiment"] in EXPERIMENTS
            and isinstance(manifest["settings"], dict)
            and isinstance(manifest["complete"], bool)
            and isinstance(manifest.get("columns", {}), dict)
            and isinstance(manifest.get("scenario_warnings", []), list)
        )
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        sound = False
    if not sound and ((folder / INVENTORY).exists() or files_salvaged(folder)):
        raise damaged(folder, f"{MANIFEST} has been edited or cut")
    if not sound:
        raise InputError(f"{path}: is damaged, or was not written by hepabm; use another folder")
    if not known:
        raise InputError(
            f"{path}: has format {manifest['format']!r}, but this version reads up to format "
            f"{FORMAT}; upgrade hepabm"
        )
    return manifest


def files_named(manifest: Mapping[str, Any]) -> Inventory:
    """What stands in for the inventory of a run that has none."""
    tables = [table_file(table) for table in manifest.get("columns", ())]
    names = [MANIFEST, *tables, ARRAYS] if manifest["complete"] else [MANIFEST]
    return dict.fromkeys(names) | {SCENARIO: manifest.get("scenario_sha256")}


def files_salvaged(folder: Path) -> Inventory:
    """The same from a manifest that is no longer JSON, if it still begins as ours do."""
    try:
        text = (folder / MANIFEST).read_text("utf-8-sig", "replace")
    except OSError:
        return {}
    start = re.match(rf'{{\s*"format": [1-{FORMAT}],\s*"hepabm": .*\s*"experiment": "(\w+)"', text)
    if not (start and start[1] in EXPERIMENTS):
        return {}
    listed = re.findall(r'"in": "tables",\s*"names": \[([^]]*)', text)
    tables = re.findall(r"\w+", " ".join([EXPERIMENTS[start[1]].tables, *listed]))
    results = [] if '"complete": false' in text else [ARRAYS, *map(table_file, tables)]
    return dict.fromkeys([MANIFEST, SCENARIO, *results])


def table_file(table: str) -> str:
    return Path(f"{table}.csv").name


def damaged(folder: Path, cause: object) -> InputError:
    return InputError(
        f"{folder}: is damaged ({cause}); restore it, or run it again with --overwrite"
    )
