"""Simulate liver transplantation, and work out who gains and who pays."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from hepabm.errors import InputError
    from hepabm.experiments.runs import run
    from hepabm.result import Result
    from hepabm.scenario.files import load
    from hepabm.scenario.scenario import Scenario
    from hepabm.transplant.agents import Donor, Organ, Patient
    from hepabm.transplant.model import TransplantModel

__all__ = [
    "Donor",
    "InputError",
    "Organ",
    "Patient",
    "Result",
    "Scenario",
    "TransplantModel",
    "load",
    "run",
]

# Each name is imported on first use: Mesa and pandas take a second that `--help` should not.
_HOMES = {
    "Donor": "transplant.agents",
    "InputError": "errors",
    "Organ": "transplant.agents",
    "Patient": "transplant.agents",
    "Result": "result",
    "Scenario": "scenario.scenario",
    "TransplantModel": "transplant.model",
    "load": "scenario.files",
    "run": "experiments.runs",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hepabm' has no attribute {name!r}")
    return getattr(import_module(f"hepabm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
