"""The figures by which a programme is set beside the records. One function serves for both."""

import numpy as np
import pandas as pd

from hepabm.registry.estimation.layouts import URGENT
from hepabm.registry.estimation.life import STATE_OF
from hepabm.registry.estimation.records import Period, RegistryRecords
from hepabm.scenario.language.units import DAYS_PER_YEAR

OUTCOMES = ("transplant", "living_donor", "death", "too_sick", "improved", "other", "waiting")
BANDS = {"6-14": 0, "15-19": 15, "20-24": 20, "25-29": 25, "30-34": 30, "35-40": 35}
DAYS = (30, 90, 365, 730, 1095)
EVERYONE, STATUS_1 = "all", "status 1"


def of_records(records: RegistryRecords) -> pd.DataFrame:
    """The listings, in the columns that the functions here read."""
    first = records.first_stays
    rows = records.listings[["listed", "left", "outcome"]]
    return rows.assign(
        score=np.where(first.score < 0, np.nan, first.score), urgent=first.state == URGENT
    )


def of_spells(spells: pd.DataFrame, period: Period) -> pd.DataFrame:
    """A run's table `spells`, likewise."""
    exits = {state: exit for exit, state in STATE_OF.items()}
    outcome = spells.outcome.astype(object)
    outcome = outcome.where(
        outcome != "removal", spells.to.astype(object).map(exits).fillna("waiting")
    )
    # The model's years are all of one length, and the calendar's are not.
    years = np.append(0, period.lengths.cumsum())

    def days(times: pd.Series) -> np.ndarray:
        inside = times.clip(0, years[-1])
        return np.interp(inside, years, period.edges) + (times - inside) * DAYS_PER_YEAR

    columns = {"listed": days(spells.start), "left": days(spells.end), "outcome": outcome}
    return pd.DataFrame(columns).assign(score=spells.score, urgent=spells.urgent.astype(bool))


def by_year(rows: pd.DataFrame, period: Period) -> pd.Series:
    """Counts by year from 0 and outcome. `waiting` is the list at the year's end."""
    ended = rows.left.where(rows.outcome != "waiting")
    open_until = rows.left + (rows.outcome == "waiting")  # the last day of follow-up is whole
    removed = ~rows.outcome.isin(["transplant", "death"])
    counts = {
        "listings": period.by_year(rows.listed),
        "transplants": period.by_year(ended[rows.outcome == "transplant"]),
        "waitlist_deaths": period.by_year(ended[rows.outcome == "death"]),
        "removals": period.by_year(ended[removed]),
        "waiting": [((rows.listed < end) & (open_until >= end)).sum() for end in period.edges[1:]],
    }
    return pd.DataFrame(counts).rename_axis(index="year", columns="outcome").stack()


def by_score(rows: pd.DataFrame, period: Period, last_day: float) -> pd.Series:
    """Of the first year's listings, the percentage in each outcome after so many days.

    Only listings that could be followed for so long count. The outcome `listings` is their number.
    """
    rows = rows[(rows.listed >= period.start) & (rows.listed < period.edges[1])]
    band = pd.cut(rows.score, [*BANDS.values(), np.inf], right=False, labels=list(BANDS))
    band = band.astype(object).where(~rows.urgent, STATUS_1)
    figures: dict[tuple[str, int, str], float] = {}
    for days in DAYS:
        followed = np.floor(rows.listed) + days <= last_day
        outcome = rows.outcome.where(rows.left - rows.listed <= days, "waiting")[followed]
        if followed.mean() < 0.5:
            break
        for level in (EVERYONE, *BANDS, STATUS_1):
            chosen = outcome if level == EVERYONE else outcome[band[followed] == level]
            shares = 100 * chosen.value_counts(normalize=True)
            figures[level, days, "listings"] = len(chosen)
            figures |= {
                (level, days, name): shares.get(name, 0.0) if len(chosen) else np.nan
                for name in OUTCOMES
            }
    index = pd.MultiIndex.from_tuples(figures, names=["score", "days", "outcome"])
    return pd.Series(list(figures.values()), index, float)
