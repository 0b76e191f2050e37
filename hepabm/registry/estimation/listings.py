"""The candidates' file, cleaned: a row for each adult's listing for a liver."""

import numpy as np
import pandas as pd

from hepabm.files.errors import InputError
from hepabm.registry.estimation.cells import UNKNOWN, RegistryFile
from hepabm.registry.estimation.layouts import ACTIVE
from hepabm.registry.estimation.pooling import FEWEST

ADULT = 18


def read_listings(file: RegistryFile) -> pd.DataFrame:
    """Every sound listing for a liver, children's too, under its row in the file.

    Times are days from 1970. `attrs` has the `last_day` of the records.
    """
    if fault := file.lacks("listed", "removed", "removal"):
        raise InputError(fault)
    state, lab_score = file.states(), file.scores()
    rows = pd.DataFrame(
        {
            "id": file.ids() if "id" in file else np.nan,
            "person": file.ids("person") if "person" in file else np.nan,
            "listed": file.days("listed").astype(float),
            "left": file.days("removed").astype(float),
            "outcome": file.meanings("removal"),
            "state": np.where(state < 0, ACTIVE, state),
            "score": np.where(np.isnan(lab_score), file.scores("status"), lab_score),
            "age": file.ages(),
            "blood": file.bloods(),
            "sex": file.meanings("sex"),
            "centre": file.labels("centre"),
        }
    )
    file.count(len(rows), "rows", "read")
    rows = _sound(file, rows)
    if rows.empty:
        raise InputError(f"{file.name}: has no sound listing for a liver; check its columns")
    rows = _with_endings(file, rows)

    adults = rows[~(rows.age < ADULT)]
    file.count(len(rows) - len(adults), f"children, under {ADULT}", "left out, with their livers")
    file.count(state[adults.index] == -1, "an unknown status at listing", "taken as active")
    for column, lacking in (
        ("age", adults.age.isna()),
        ("blood", adults.blood == ""),
        ("sex", adults.sex.isin(["", UNKNOWN])),
        ("score", adults.score.isna()),
        ("centre", adults.centre == ""),
    ):
        if column in file:
            file.count(lacking, f"no readable {column}", "kept, and left out of those shares")
    file.count(
        np.isnan(lab_score[adults.index]) & adults.score.notna(),
        "no laboratory score",
        "that of the status is used",
    )
    exception = (file.scores("status") > np.minimum(lab_score, 40))[adults.index]
    file.count(exception, "a status above the laboratory score", "ranked by the laboratory score")
    file.count(_listed_twice(adults), "people listed twice at once", "each listing is kept")
    return rows


def _sound(file: RegistryFile, rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.assign(organ=file.meanings("organ"))
    # Of one listing's rows, that with the latest removal is likely the newest.
    newest_last = rows.sort_values("left", kind="stable", na_position="first")
    repeated = (newest_last.id.duplicated(keep="last") & newest_last.id.notna()).sort_index()
    ended = ~rows.outcome.isin(["", "waiting"])
    wrong = pd.Series(False, rows.index)
    for what, mask in {
        "listings for other organs": ~rows.organ.isin(["", "liver"]),
        "repeated rows of one listing": repeated,
        "no readable date of listing": ~np.isfinite(rows.listed),
        "a removal with no readable date": np.isinf(rows.left) | (ended & rows.left.isna()),
        "a removal before the listing": rows.left < rows.listed,
        "listed in error": rows.outcome == "listed_in_error",
    }.items():
        file.count(mask & ~wrong, what)
        wrong |= mask
    return rows[~wrong].drop(columns="organ")


def _with_endings(file: RegistryFile, rows: pd.DataFrame) -> pd.DataFrame:
    # A few dates may be mistyped into the far future, so they do not set the end of follow-up.
    days = np.sort(np.concatenate([rows.listed, rows.left.dropna()]))
    last = days[days <= days[-min(FEWEST, len(days))] + 90][-1]
    outcome = rows.outcome
    file.count(outcome == UNKNOWN, "an unknown code of removal", "taken as another exit")
    file.count(outcome == "removed_in_error", "removed in error", "taken as another exit")
    # STAR dates everyone who is still waiting with the end of its records.
    unexplained = (outcome == "") & (rows.left < last - 30)
    file.count(unexplained, "a date of removal with no reason", "followed only until then")
    outcome = outcome.replace({UNKNOWN: "other", "removed_in_error": "other", "": "waiting"})
    rows = rows.assign(outcome=outcome)
    rows.attrs["last_day"] = last
    return rows


def _listed_twice(rows: pd.DataFrame) -> pd.Series:
    """Listings that began while the same person had another."""
    rows = rows[rows.person.notna() & rows.person.duplicated(keep=False)]
    rows = rows.sort_values(["person", "listed"])
    latest = rows.left.fillna(np.inf).groupby(rows.person).cummax()
    return rows.listed < latest.groupby(rows.person).shift()
