"""How long the recipients of livers were followed, and whether they died."""

import numpy as np
import pandas as pd

from hepabm.registry.estimation.cells import RegistryFile


def read_grafts(file: RegistryFile, recipients: pd.DataFrame, last_day: float) -> pd.DataFrame:
    """The `days` from each operation, and whether the recipient then `died`.

    Args:
        file: A file of follow-up, with one row or several for each listing; or the candidates'.
        recipients: The listings that ended in an operation, under their rows in their file.
        last_day: The end of the records, to which deaths are taken to be known.

    Returns:
        No rows if the file says nothing of survival.
    """
    columns = {"died": file.days("died"), "seen": file.days("last_seen")}
    columns |= {
        "days": file.numbers("days_followed"),
        "dead": file.meanings("vital_status") == "dead",
    }
    rows = pd.DataFrame(columns).replace(-np.inf, np.nan)
    if file.kind == "candidates":
        rows = rows.loc[recipients.index]
    else:
        file.count(len(file), "rows", "read")
        ids = file.ids() if "id" in file else np.full(len(file), np.nan)
        rows = rows.groupby(ids).max().reindex(recipients.id).set_axis(recipients.index)
    seen = rows.seen.fillna(recipients.left + rows.days)
    if "died" in file and seen.isna().all():
        seen = pd.Series(last_day, rows.index).where(rows.dead.notna())
    elif "died" not in file and "vital_status" not in file:
        return pd.DataFrame({"days": [], "died": []})
    days = rows.died.fillna(seen) - recipients.left
    file.count(
        ~(days >= 0), "recipients with no sound follow-up", "left out of survival with a graft"
    )
    return pd.DataFrame({"days": days, "died": rows.died.notna() | rows.dead.eq(True)})[days >= 0]
