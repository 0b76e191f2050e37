"""The tables that only a transplant result has: waits, livers, and those on request."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
import pandas as pd

from hepabm.economics.estimates import mean_and_se, ratio_and_se
from hepabm.files.doubts import warn
from hepabm.results.result import EVERYONE
from hepabm.transplant.blood import BLOOD_GROUPS
from hepabm.transplant.frames import people_frame, spells_frame
from hepabm.transplant.rows import Layout
from hepabm.transplant.years import years_table

TALLIES = ("used", "exported", "discarded", "split", "offers")  # the last three only with offers


def tabulate(layout: Layout, arrays: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
    strategies = layout.strategies
    if count := arrays["cut_short"].any(axis=1).sum():
        end = min(programme.arrivals_end for programme in layout.programmes)
        warn(
            f"in {count:,} replications, counted patients were still waiting when livers stopped "
            f"coming, in year {end:,.0f}; they died by their clocks, which may need a cap"
        )
    tables = {
        "waits": waits(strategies, layout.groups, arrays["waits"]),
        "livers": livers(strategies, arrays["livers"]),
    }
    if "years" in arrays:
        tables["years"] = years_table(strategies, arrays["years"])
    if "people" in arrays:
        tables["people"] = people_frame(layout, arrays["people"])
    if "spells" in arrays:
        tables["spells"] = spells_frame(layout, arrays["spells"])
    return tables


def _with_total(samples: np.ndarray, axis: int) -> np.ndarray:
    return np.concatenate([samples, samples.sum(axis=axis, keepdims=True)], axis=axis)


def waits(strategies: Sequence[str], groups: Sequence[str], samples: np.ndarray) -> pd.DataFrame:
    """Those listed or in work-up, and their mean days to a first operation or death."""
    rows = []
    for s, strategy in enumerate(strategies):
        for g, group in enumerate((*groups, EVERYONE)):
            own = samples[:, s].sum(axis=1) if group == EVERYONE else samples[:, s, g]
            patients, days = np.moveaxis(_with_total(own, axis=1), -1, 0)
            figures = zip(*mean_and_se(patients), *ratio_and_se(days, patients), strict=True)
            for blood, row in zip((*BLOOD_GROUPS, EVERYONE), figures, strict=True):
                rows.append((strategy, group, blood, *row))
    columns = ["strategy", "group", "blood", "patients", "patients_se", "days", "days_se"]
    return pd.DataFrame(rows, columns=columns)


def livers(strategies: Sequence[str], samples: np.ndarray) -> pd.DataFrame:
    """Deceased donors' livers that came in the counted years."""
    if samples.shape[2] == len(TALLIES):  # without [offers], a liver that is used had one
        samples = samples.copy()
        samples[:, :, -1] = np.maximum(samples[:, :, -1], samples[:, :, 0])
    samples = np.concatenate([samples[:, :, :3].sum(axis=2, keepdims=True), samples], axis=2)
    mean, se = mean_and_se(_with_total(samples, axis=3))
    labels = product(strategies, (*BLOOD_GROUPS, EVERYONE))
    table = pd.DataFrame(labels, columns=["strategy", "blood"])
    for i, name in enumerate(("arrived", *TALLIES)[: samples.shape[2]]):
        table[name], table[f"{name}_se"] = mean[:, i].ravel(), se[:, i].ravel()
    return table
