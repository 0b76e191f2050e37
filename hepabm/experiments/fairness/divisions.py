"""Divide patients into levels: by a label, by a whole number, or by bands of a number."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import inf
from typing import Any

import numpy as np
import pandas as pd

from hepabm.experiments.fairness.columns import Columns
from hepabm.files.errors import InputError
from hepabm.files.tabular.headings import spelt_as
from hepabm.results.result import EVERYONE
from hepabm.transplant.schema.blood import BLOOD_GROUPS

FEW = 12  # a whole number with no more values than this is not put in bands
NUMBER = r"\s*(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)\s*"
BAND_FORMS = {
    "under": rf"(?:under|<){NUMBER}",
    "from": rf"{NUMBER}(?:and over|\+)|(?:>=|≥){NUMBER}",
    "to under": rf"{NUMBER}to under{NUMBER}",
    "to": r"(-?\d+)\s*(?:to|-|–)\s*(-?\d+)",
    "exactly": NUMBER,
}


@dataclass(frozen=True)
class Division:
    name: str
    edges: Sequence[float] = ()  # where each band but the first begins
    order: Sequence[str] = ()  # of labels; any others follow, in the alphabet's

    @classmethod
    def of(cls, name: str, sample: Columns, bands: Mapping[str, Sequence[float]]) -> "Division":
        """A number that is given no bands is cut near the quartiles of the first replication."""
        programme = sample.programme
        if name == EVERYONE:
            return cls(name)
        if sample[name].dtype.kind != "f":
            if name in bands:
                raise InputError(f"bands: {name} is a label, so it has none; leave them out")
            orders = {"blood": BLOOD_GROUPS, "group": programme.group_names}
            return cls(name, order=[*orders.get(name, programme.context.centres)])
        if name in bands:
            return cls(name, bands[name])
        values = sample[name][sample.replication == 0].dropna().to_numpy().round(9)
        if len(set(values)) <= min(FEW, len(values) // 2 + 1) and not (values % 1).any():
            return cls(name)
        quartiles = np.quantile(values, [0.25, 0.5, 0.75])
        digits = -int(np.floor(np.log10(np.ptp(quartiles) / 3 or abs(quartiles[1]) or 1)))
        return cls(name, sorted(set(np.round(quartiles, digits).tolist())))

    def levels(self, columns: Columns) -> pd.Categorical:
        if self.name == EVERYONE:
            return pd.Categorical.from_codes(np.zeros(len(columns), int), [EVERYONE])
        if self.name not in columns.names:  # only another strategy has it
            return pd.Categorical.from_codes(np.full(len(columns), -1), [])
        values = columns[self.name]
        if values.dtype.kind != "f":
            return values.array
        if self.edges:
            return pd.cut(values.round(9), [-inf, *self.edges, inf], False, self._bands).array
        return pd.Categorical(values.round(9)).rename_categories(lambda value: f"{value:.15g}")

    @property
    def _bands(self) -> list[str]:
        whole = self.name == "score"
        inner = [
            f"{low:.15g} to {high - 1:.15g}" if whole else f"{low:.15g} to under {high:.15g}"
            for low, high in pairwise(self.edges)
        ]
        return [f"under {self.edges[0]:.15g}", *inner, f"{self.edges[-1]:.15g} and over"]

    def sorted(self, levels: Any) -> list[str]:
        places = {level: i for i, level in enumerate(self._bands if self.edges else self.order)}
        return sorted(levels, key=lambda level: (places.get(level, inf), _size(level), level))


def _size(level: str) -> float:
    return float(level) if re.fullmatch(NUMBER, level) else inf


def in_level(columns: Columns, name: str, level: str) -> np.ndarray:
    """The rows of a level that a user names; "a + b" is both."""
    column, labels = columns[name], sorted(columns.labels(name))
    parts = [level] if level in labels else [part.strip() for part in level.split(" + ")]
    if labels:
        return column.isin([spelt_as(name, part, labels) for part in parts]).to_numpy()
    values = column.to_numpy().round(9)
    return np.any([_in_band(values, name, part.lower()) for part in parts], axis=0)


def _in_band(values: np.ndarray, name: str, band: str) -> np.ndarray:
    """15 to 19 is of whole numbers, so it holds 19.5."""
    for form, pattern in BAND_FORMS.items():
        if match := re.fullmatch(pattern, band):
            first, *last = (float(end) for end in match.groups() if end)
            if form == "exactly":
                return values == first
            low, high = {"under": (-inf, first), "from": (first, inf)}.get(form, (first, *last))
            if low < (high := high + (form == "to")):
                return (values >= low) & (values < high)
    raise InputError(
        f"{name}: {band!r} is no number or band; write it as 15, under 15, 15 to 19, "
        "1.5 to under 2, or 30 and over"
    )
