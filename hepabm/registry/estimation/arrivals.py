"""The parts of the scenario that say who and what arrives: rates, shares and centres."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from hepabm.files.warnings import warn
from hepabm.registry.estimation.pooling import FEWEST, label_shares, pooled_rates, rounded
from hepabm.registry.estimation.records import Period
from hepabm.transplant.schema.blood import BLOOD_GROUPS
from hepabm.transplant.schema.centres import MAX_CENTRES

AGES = (0, 18, 35, 50, 65, 75)  # the last band is open, and this is where its ages are put
USUAL_BLOOD = {
    "A": 0.374,
    "B": 0.121,
    "AB": 0.038,
    "O": 0.467,
}  # adults listed in the United States
POOLED = "small_centres"


def yearly_rates(counts: np.ndarray, period: Period) -> list[float]:
    return [rounded(rate, 6) for rate in pooled_rates(counts, period.lengths)]


def steps(values: list[Any]) -> Any:
    """A rate with a value for each year."""
    return (
        {"starts": list(range(len(values))), "values": values}
        if len(set(values)) > 1
        else values[0]
    )


def blood_shares(rows: pd.DataFrame) -> dict[str, str]:
    return label_shares({group: (rows.blood == group).sum() for group in BLOOD_GROUPS})


def traits(rows: pd.DataFrame) -> dict[str, Any]:
    """Sex, and an age that is uniform within its band, as far as the rows give them."""
    drawn: dict[str, Any] = {}
    if sexes := label_shares({sex: (rows.sex == sex).sum() for sex in ("female", "male")}):
        drawn["sex"] = {"shares": sexes}
    bands = {f"from_{low}": (low, high) for low, high in pairwise(AGES)}
    counts = np.histogram(rows.age.dropna().clip(upper=AGES[-1]), AGES)[0]
    if shares := label_shares(dict(zip(bands, counts, strict=True))):
        *younger, oldest = shares
        low, high = (
            "".join(f"{bands[band][end]} if age_band == '{band}' else " for band in younger)
            + str(bands[oldest][end])
            for end in (0, 1)
        )
        drawn |= {"age_band": {"shares": shares}, "age": {"uniform": {"low": low, "high": high}}}
    return drawn


def centres(
    sources: Mapping[str, tuple[pd.Series, pd.Series]], period: Period, places: Mapping[str, Any]
) -> dict[str, Any]:
    """The scenario's centres; none if the files name none.

    Args:
        sources: For `referrals` and `livers`, each arrival's centre and day.
        period: The years to count.
        places: The user's table of centres, with their positions and any traits.
    """
    table: dict[str, dict[str, Any]] = {}
    for weight, (codes, days) in sources.items():
        sizes = codes[codes != ""].value_counts().head(MAX_CENTRES // 2 - 1)
        named = sizes.index[sizes >= FEWEST]
        if len(named) and (~codes.isin(named)).sum() < FEWEST:  # too few even together
            codes = codes.where(codes.isin(named), named[-1])
        for code, dated in days.groupby(codes.where(codes.isin(named), POOLED)):
            rates = yearly_rates(period.by_year(dated), period)
            table.setdefault(str(code), {})[weight] = steps(rates)
    if table.keys() <= {POOLED}:
        return {}
    if unplaced := [code for code in table if places and code not in (*places, POOLED)]:
        warn(
            f"centres: the table lacks {len(unplaced):,} of the records' centres, such as "
            f"{unplaced[0]!r}, so those are put at the middle of the others"
        )
    middle = (
        np.mean([place["at"] for place in places.values()] or [[0, 0]], axis=0).round(3).tolist()
    )
    entries = {}
    for code in sorted(table, key=lambda code: (len(code), code)):
        place = {key: value for key, value in places.get(code, {}).items() if key not in sources}
        at = place.pop("at", middle)
        entries[code] = dict.fromkeys(sources, 0) | table[code] | place | {"at": at}
    return entries
