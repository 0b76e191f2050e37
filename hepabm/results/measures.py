"""The table of a scenario's measures."""

from itertools import product

import numpy as np
import pandas as pd

from hepabm.files.warnings import warn
from hepabm.scenario.scenario import Scenario


def mean_and_se_where_known(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean along the first axis, and its standard error, leaving out each NaN."""
    known = ~np.isnan(samples)
    count = known.sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.where(known, samples, 0).sum(axis=0) / count
        squares = np.where(known, (samples - mean) ** 2, 0).sum(axis=0)
        return mean, np.where(count > 1, np.sqrt(squares / (count * (count - 1))), np.nan)


def measures_table(
    scenario: Scenario, samples: np.ndarray, stochastic: bool = True, noun: str = "replications"
) -> pd.DataFrame:
    """`samples` are by replication, strategy and measure. Changes are paired by replication."""
    for name, lacking in zip(scenario.measures, np.isnan(samples).any(axis=1).T, strict=True):
        if lacking.any():
            warn(
                f"measures.{name}: has no value in {'all the' if lacking.all() else 'some'} "
                f"{noun}, as no row fits or it divides by 0; those are left out of its mean"
            )
    rows = product(scenario.strategies, scenario.measures)
    table = pd.DataFrame(rows, columns=["strategy", "measure"])
    for mean, se, values in (
        ("mean", "se", samples),
        ("change", "change_se", samples - samples[:, :1]),
    ):
        table[mean], table[se] = (x.ravel() for x in mean_and_se_where_known(values))
        if not stochastic:
            table[se] = 0.0
    return table
