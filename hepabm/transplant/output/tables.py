"""The tables that only a transplant result has: waits, livers, and those on request."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
import pandas as pd

from hepabm.files.warnings import warn
from hepabm.results.result import EVERYONE
from hepabm.results.spools import estimated
from hepabm.transplant.accounting.rows import Layout
from hepabm.transplant.accounting.years import statistics_table, years_table
from hepabm.transplant.output.frames import people_frame, spells_frame
from hepabm.transplant.schema.blood import BLOOD_GROUPS

TALLIES = ("used", "exported", "discarded", "split", "offers", "rescued")
OFFERS = TALLIES.index("offers")  # a plain programme has only the first two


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
    if "statistics" in arrays:
        labels = strategies, layout.statistics, layout.centres
        tables["statistics"] = statistics_table(*labels, arrays["statistics"])
    if "people" in arrays:
        tables["people"] = people_frame(layout, arrays["people"])
    if "spells" in arrays:
        formulas = {k.partition(".")[2]: x for k, x in arrays.items() if k.startswith("spells.")}
        tables["spells"] = spells_frame(layout, arrays["spells"], formulas)
    return tables


def _with_total(samples: np.ndarray, axis: int) -> np.ndarray:
    return np.concatenate([samples, samples.sum(axis=axis, keepdims=True)], axis=axis)


def waits(strategies: Sequence[str], groups: Sequence[str], samples: np.ndarray) -> pd.DataFrame:
    """Those listed or in work-up, and their mean days to a first operation or death."""

    def with_totals(rows: np.ndarray) -> np.ndarray:
        return _with_total(_with_total(rows, axis=2), axis=3)

    mean, se = estimated(samples, with_totals)
    patients = np.where(mean[..., 0] == 0, np.nan, mean[..., 0])
    days = mean[..., 1] / patients

    def excess(rows: np.ndarray) -> np.ndarray:
        """A ratio's error is that of this, by the delta method."""
        both = with_totals(rows)
        return both[..., 1] - days * both[..., 0]

    labels = product(strategies, (*groups, EVERYONE), (*BLOOD_GROUPS, EVERYONE))
    return pd.DataFrame(labels, columns=["strategy", "group", "blood"]).assign(
        patients=mean[..., 0].ravel(),
        patients_se=se[..., 0].ravel(),
        days=days.ravel(),
        days_se=(estimated(samples, excess)[1] / patients).ravel(),
    )


def livers(strategies: Sequence[str], samples: np.ndarray) -> pd.DataFrame:
    """Deceased donors' livers that came in the counted years."""

    def with_totals(rows: np.ndarray) -> np.ndarray:
        rows = np.concatenate([rows[:, :, :3].sum(axis=2, keepdims=True), rows], axis=2)
        if samples.shape[2] > OFFERS:  # without [offers], a liver that is used had one
            rows[:, :, 1 + OFFERS] = np.maximum(rows[:, :, 1 + OFFERS], rows[:, :, 1])
        return _with_total(rows, axis=3)

    mean, se = estimated(samples, with_totals)
    labels = product(strategies, (*BLOOD_GROUPS, EVERYONE))
    table = pd.DataFrame(labels, columns=["strategy", "blood"])
    for i, name in enumerate(("arrived", *TALLIES)[: mean.shape[1]]):
        table[name], table[f"{name}_se"] = mean[:, i].ravel(), se[:, i].ravel()
    return table
