"""The tables of a `Fairness`, worked out for the calibration targets that name them."""

import re
from collections.abc import Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from hepabm.experiments.fairness.listings import BANDS, DIVISIONS, Simulated
from hepabm.files.errors import InputError, finite_number
from hepabm.files.tabular.cells import as_number
from hepabm.files.tabular.headings import spelt_as
from hepabm.results.result import EVERYONE, Result

TABLES = ("shares", "incidence")
BAND = re.compile(r"under (\d+)|(\d+) and over|(\d+) to (\d+)")

_made: WeakKeyDictionary[Result, dict[Any, Any]] = WeakKeyDictionary()  # targets share most work


def table_for(result: Result, name: str, keys: Mapping[str, str]) -> pd.DataFrame:
    """The rows for one target's strategy, division and day. The first two have defaults."""
    strategy = spelt_as("strategy", keys.get("strategy", result.strategies[0]), result.strategies)
    by = spelt_as("division", keys.get("by", EVERYONE), DIVISIONS)
    bands = bands_for(keys.get("level", "")) if by == "score" else BANDS
    day = day_of(keys) if name == "incidence" else None
    made = _made.setdefault(result, {})
    if strategy not in made:
        made[strategy] = Simulated.of(result, strategy)
    if (key := (strategy, by, bands, day)) not in made:
        listings = made[strategy]
        made[key] = (
            listings.shares(by, bands)
            if day is None
            else listings.incidence(by, bands, np.array([day]))
        )
    return made[key]


def day_of(keys: Mapping[str, str]) -> float:
    try:
        return finite_number("day", as_number(keys.get("day", ""), "."), low=0)
    except ValueError:
        raise InputError("a cumulative incidence needs a `day`, of 0 or more") from None


def bands_for(level: str) -> tuple[int, ...]:
    """Edges that give a band of this name."""
    if not (band := BAND.fullmatch(level.lower())):
        return BANDS
    low = int(band[1] or band[2] or band[3])
    return (low, max(int(band[4]), low) + 1) if band[4] else (low,)
