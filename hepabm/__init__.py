"""Simulate liver transplantation, and work out who gains and who pays."""

import sys

import lazy_loader

from hepabm._moved import MovedModules

__version__ = "0.1.0"

# The public names are in __init__.pyi. Each is imported on first use, since Mesa and pandas take
# a second that `--help` should not.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
sys.meta_path.insert(0, MovedModules())
