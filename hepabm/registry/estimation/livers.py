"""The donors' files, cleaned: a row for each liver or segment recovered for transplant."""

import numpy as np
import pandas as pd

from hepabm.registry.estimation.cells import UNKNOWN, RegistryFile

RECOVERED = ("used", "unused")


def read_livers(
    donors: RegistryFile | None, disposition: RegistryFile | None
) -> pd.DataFrame | str:
    """Each liver's day, blood, sex, age, centre and whether it was `used`; or why none is known."""
    people = _donors(donors) if donors is not None else None
    if disposition is not None:
        file, rows = disposition, _disposed(disposition, people)
    elif donors is not None and people is not None:
        file, rows = donors, _of_donors(donors, people)
    else:
        return "there is no file of donors"
    if isinstance(rows, str):
        return rows
    file.count(rows.fate == UNKNOWN, "an unknown disposition")
    file.count(rows.fate.isin(["", "not_recovered"]), "livers not recovered for transplant")
    rows = rows[rows.fate.isin(RECOVERED)]
    file.count(~np.isfinite(rows.day), "livers with no readable date")
    rows = rows[np.isfinite(rows.day)]
    if donors is not None and "blood" in donors:
        file.count(
            rows.blood == "", "no readable blood group", "kept, and left out of those shares"
        )
    return rows.assign(used=rows.fate == "used").drop(columns="fate")


def _donors(file: RegistryFile) -> pd.DataFrame:
    columns = {"day": file.days("date").astype(float), "blood": file.bloods(), "age": file.ages()}
    columns |= {"sex": file.meanings("sex"), "centre": file.labels("centre")}
    rows = pd.DataFrame(columns).assign(id=file.ids() if "id" in file else np.nan)
    repeated = rows.id.duplicated() & rows.id.notna()
    file.count(len(rows), "rows", "read")
    file.count(repeated, "repeated rows of one donor")
    return rows[~repeated]


def _of_donors(file: RegistryFile, people: pd.DataFrame) -> pd.DataFrame | str:
    """STAR has a column for the whole liver, and one for each segment."""
    if fault := file.lacks("date"):
        return fault
    if "disposition" not in file:
        if file.name.casefold().startswith("livers"):
            return people.assign(fate="used")
        return f"nothing says which donors in {file.name} gave a liver"
    parts = [people.assign(fate=file.meanings("disposition")[people.index])]
    for column in ("first_segment", "second_segment"):
        segments = people.assign(fate=file.meanings(column, "disposition")[people.index])
        parts.append(segments[segments.fate != ""])
    return pd.concat(parts, ignore_index=True)


def _disposed(file: RegistryFile, people: pd.DataFrame | None) -> pd.DataFrame | str:
    """SRTR has a row for each organ or segment."""
    if fault := file.lacks("disposition"):
        return fault
    rows = pd.DataFrame({"fate": file.meanings("disposition"), "part": file.labels("organ")})
    rows = rows.assign(id=file.ids() if "id" in file else np.nan, recovered=file.days("date"))
    liver = np.isin(file.meanings("organ"), ["", "liver"])
    repeated = liver & rows.duplicated(["id", "part"]) & rows.id.notna()
    file.count(len(rows), "rows", "read")
    file.count(~liver, "other organs")
    file.count(repeated, "repeated rows of one liver")
    rows = rows[liver & ~repeated].reset_index(drop=True)
    if people is None:
        return rows.assign(day=rows.recovered, blood="", age=np.nan, sex="", centre="")
    donors = people.dropna(subset="id").set_index("id").reindex(rows.id).reset_index(drop=True)
    file.count(donors.blood.isna(), "rows of no known donor", "kept, if they have a date")
    donors = donors.fillna({"blood": "", "sex": "", "centre": "", "day": rows.recovered})
    return donors.assign(fate=rows.fate)
