"""Simulate liver transplantation, and work out who gains and who pays."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from hepabm.calibration.fitting import calibrate
    from hepabm.calibration.targets import Target
    from hepabm.doubts import InputWarning
    from hepabm.economics.outside import icers, read_psa
    from hepabm.economics.psa import PSA
    from hepabm.equity.fairness import fairness
    from hepabm.errors import InputError
    from hepabm.experiments.diagnostics import diagnose
    from hepabm.experiments.precision import run_until
    from hepabm.experiments.probabilistic import psa
    from hepabm.experiments.runs import run
    from hepabm.experiments.sweeps import sweep
    from hepabm.experiments.thresholds import threshold
    from hepabm.experiments.tornadoes import tornado
    from hepabm.registry.replay import replay
    from hepabm.registry.scores import meld, meld_3, meld_na
    from hepabm.report import plots
    from hepabm.report.writing import write_report
    from hepabm.result import Result
    from hepabm.saved.folder import load_run, rerun
    from hepabm.scenario.files import load
    from hepabm.scenario.scenario import Scenario
    from hepabm.states.model import Person, StateModel
    from hepabm.transplant.agents import Donor, Organ, Patient
    from hepabm.transplant.model import TransplantModel

__all__ = [
    "PSA",
    "Donor",
    "InputError",
    "InputWarning",
    "Organ",
    "Patient",
    "Person",
    "Result",
    "Scenario",
    "StateModel",
    "Target",
    "TransplantModel",
    "calibrate",
    "diagnose",
    "fairness",
    "icers",
    "load",
    "load_run",
    "meld",
    "meld_3",
    "meld_na",
    "plots",
    "psa",
    "read_psa",
    "replay",
    "rerun",
    "run",
    "run_until",
    "sweep",
    "threshold",
    "tornado",
    "write_report",
]

# Each name is imported on first use: Mesa and pandas take a second that `--help` should not.
_HOMES = {
    "Donor": "transplant.agents",
    "InputError": "errors",
    "InputWarning": "doubts",
    "Organ": "transplant.agents",
    "PSA": "economics.psa",
    "Patient": "transplant.agents",
    "Person": "states.model",
    "Result": "result",
    "Scenario": "scenario.scenario",
    "StateModel": "states.model",
    "Target": "calibration.targets",
    "TransplantModel": "transplant.model",
    "calibrate": "calibration.fitting",
    "diagnose": "experiments.diagnostics",
    "fairness": "equity.fairness",
    "icers": "economics.outside",
    "load": "scenario.files",
    "load_run": "saved.folder",
    "meld": "registry.scores",
    "meld_3": "registry.scores",
    "meld_na": "registry.scores",
    "psa": "experiments.probabilistic",
    "read_psa": "economics.outside",
    "replay": "registry.replay",
    "rerun": "saved.folder",
    "run": "experiments.runs",
    "run_until": "experiments.precision",
    "sweep": "experiments.sweeps",
    "threshold": "experiments.thresholds",
    "tornado": "experiments.tornadoes",
    "write_report": "report.writing",
}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("hepabm.report.plots")
    if name not in _HOMES:
        raise AttributeError(f"module 'hepabm' has no attribute {name!r}")
    return getattr(import_module(f"hepabm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
