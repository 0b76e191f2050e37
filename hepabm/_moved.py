"""Released programs and pickles may name a module by a path that it no longer has."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "calibration": "experiments.calibration",
    "doubts": "files.doubts",
    "economics.outside": "experiments.outside",
    "economics.psa": "results.psa",
    "equity": "experiments.equity",
    "errors": "files.errors",
    "estimates": "economics.estimates",
    "event_times": "survival.event_times",
    "findings": "results.findings",
    "kinds": "scenario.kinds",
    "lessons": "teaching.lessons",
    "report.dashboard": "teaching.dashboard",
    "report.text": "report.digests",
    "result": "results.result",
    "saved": "experiments.saved",
    "scenario.age_tables": "survival.age_tables",
    "states.formulas": "scenario.formulas",
    "states.model": "agents.state_model",
    "stepping": "agents.stepping",
    "tabular": "files.tabular",
    "text_files": "files.text",
    "transplant.agents": "agents.participants",
    "transplant.mirror": "agents.mirror",
    "transplant.model": "agents.transplant_model",
    "units": "scenario.units",
}


class MovedModules:
    """An import hook that answers to the old path with the module itself, not a copy."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if name.startswith("hepabm."):
            for old, new in MOVED.items():
                if f"{name}.".startswith(f"hepabm.{old}."):
                    home = name.replace(f"hepabm.{old}", f"hepabm.{new}", 1)
                    return ModuleSpec(name, self, loader_state=import_module(home))  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__
        sys.modules[module.__name__] = module.__spec__.loader_state
