"""The names and codes of SRTR's and STAR's files, and what a user says about any others."""

import re
from collections.abc import Mapping
from typing import Self

from pydantic import Field, StrictBool, model_validator

from hepabm.files.errors import known_name
from hepabm.scenario.language.fields import Section

# For each kind of file, its usual names without their endings.
FILES = {
    "candidates": "cand_liin liver_data candidates",
    "history": "stathist_liin liver_wlhistory_data history updates",
    "donors": "donor_deceased deceased_donor_data donors livers",
    "disposition": "donor_disposition disposition",
    "follow_up": "tx_li txf_li follow_up",
}
_FOLLOW_UP = {
    "died": "tfl_death_dt pers_optn_death_dt composite_death_date",
    "last_seen": "tfl_lafudate tfl_px_stat_dt px_stat_date",
    "vital_status": "tfl_px_stat px_stat pstatus",
    "days_followed": "ptime",
}
# For each kind of file, its columns. Each goes by its own name, or else by SRTR's or STAR's.
COLUMNS = {
    "candidates": {
        "id": "px_id wl_id_code",
        "person": "pers_id pt_code",
        "organ": "wl_org",
        "listed": "can_listing_dt init_date",
        "removed": "can_rem_dt end_date",
        "removal": "can_rem_cd rem_cd outcome",
        "centre": "can_listing_ctr_id listing_ctr_code center",
        "blood": "can_abo abo",
        "sex": "can_gender gender",
        "age": "can_age_at_listing init_age",
        "status": "can_init_stat init_stat",
        "score": "can_init_srtr_lab_meld init_meld_peld_lab_score",
        **_FOLLOW_UP,
    },
    "history": {
        "id": "px_id wl_id_code",
        "date": "canhx_begin_dt chg_date chg_dt",
        "until": "canhx_end_dt",
        "status": "canhx_stat_cd unos_cand_stat_cd",
        "score": "canhx_srtr_lab_meld meld_peld_lab_score canhx_optn_lab_meld",
    },
    "donors": {
        "id": "donor_id",
        "date": "don_recov_dt recovery_date_don recov_date_don recovery_date don_date",
        "centre": "don_opo_ctr_id opo_ctr_code center",
        "blood": "don_abo abo_don abo",
        "sex": "don_gender gender_don gender",
        "age": "don_age age_don",
        "disposition": "li_disposition don_disposition",
        "first_segment": "lis1_disposition",
        "second_segment": "lis2_disposition",
    },
    "disposition": {
        "id": "donor_id",
        "organ": "don_org",
        "date": "don_recov_dt",
        "disposition": "don_disposition",
    },
    "follow_up": {"id": "px_id wl_id_code", **_FOLLOW_UP},
}
DATES = ("listed", "removed", "date", "until", "died", "last_seen")

STATES = ("active", "inactive", "urgent")
ACTIVE, INACTIVE, URGENT = range(3)
SCORE_CODE = 6200  # a status is this plus the score
# For each coded column, each meaning with its codes. A meaning's own name is a code for it too.
CODES = {
    "removal": {
        "transplant": "4 18 19 21 transplanted",
        "living_donor": "15 23",
        "death": "8 died dead",
        "too_sick": "5 13",
        "improved": "12",
        "other": "6 7 9 11 14 17 20 22 24 removal removed withdrawn",
        "removed_in_error": "16",
        "listed_in_error": "10",
        "waiting": "censored",
    },
    "status": {
        "active": " ".join(
            map(str, [6002, 6004, 6020, 6025, 6029, 6030, 6040, 6050, *range(6101, 6300)])
        ),
        "inactive": "6999",
        "urgent": "6010 6011 6012",
    },
    "disposition": {
        "used": "6 transplanted",
        "unused": "5 discarded",
        "not_recovered": "1 2 3 4 7",
    },
    "organ": {"liver": "li lis1 lis2", "other": "in ki kp pa pi hr hl lu"},
    "sex": {"female": "f", "male": "m"},
    "vital_status": {"alive": "a l r n 0", "dead": "d 1"},
}


def code_of(label: str) -> str:
    """The code in a cell, which may be 8, 8.0 or "8: Died"."""
    code = label.partition(":")[0].strip().casefold()
    if re.fullmatch(r"6[,.\s][0-29]\d\d", code) and code[2:] != "000":  # a status, as 6,215
        return code[0] + code[2:]
    whole, _, decimals = code.replace(",", ".").partition(".")
    return whole if whole.isdecimal() and not decimals.strip("0") else "_".join(code.split())


class RegistryLayout(Section):
    """What the user may need to say about files that are neither SRTR's nor STAR's."""

    files: dict[str, str] = Field(default_factory=dict)  # as in { history = "status.csv" }
    columns: dict[str, str] = Field(default_factory=dict)  # as in { "candidates.listed" = "ON" }
    codes: dict[str, str] = Field(default_factory=dict)  # as in { "removal.D" = "death" }
    day_first: StrictBool | None = None

    @model_validator(mode="after")
    def _known(self) -> Self:
        for kind in self.files:
            known_name("file", kind, FILES)
        placed = [f"{kind}.{name}" for kind, names in COLUMNS.items() for name in names]
        for name in self.columns:
            bare = dict.fromkeys(column.partition(".")[2] for column in placed)
            known_name("column", name, placed if "." in name else bare)
        for code, meaning in self.codes.items():
            column, _, label = code.partition(".")
            known_name("coded column", column, CODES)
            known_name(f"meaning of a {column}", meaning, CODES[column])
            if not label:
                raise ValueError(f"codes: {code} names no code; write it as {code}.CODE")
        return self

    def meanings(self, column: str) -> Mapping[str, str]:
        """The meaning of each code of a column. The user's own come before the usual ones."""
        usual = CODES[column]
        meanings = {
            code: meaning for meaning in usual for code in (meaning, *usual[meaning].split())
        }
        for code, meaning in self.codes.items():
            if code.startswith(f"{column}."):
                meanings[code_of(code.partition(".")[2])] = meaning
        return meanings
