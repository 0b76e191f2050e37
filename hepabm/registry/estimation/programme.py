"""Turn a registry's records into a scenario, saying of each input how it was come by."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hepabm.files.errors import InputError
from hepabm.files.warnings import warn
from hepabm.registry.estimation import arrivals
from hepabm.registry.estimation.cells import shown
from hepabm.registry.estimation.hazards import Hazard
from hepabm.registry.estimation.history import Stays
from hepabm.registry.estimation.inputs import Inputs
from hepabm.registry.estimation.layouts import STATES, URGENT
from hepabm.registry.estimation.life import STATE_OF, EstimatedLife
from hepabm.registry.estimation.pooling import (
    FEWEST,
    label_shares,
    pooled_rates,
    rounded,
    score_shares,
    step_formula,
)
from hepabm.registry.estimation.records import Period, RegistryRecords
from hepabm.scenario.language.units import DAYS_PER_YEAR

INSTANT = 1e-9  # a step at the present itself, since a rate's first value holds in the burn-in
BURN_IN = 4  # years, where the list at the present is unknown
YEARS_AFTER = 10  # for which people are followed, beyond the counted ones
PEOPLE_TO_RUN = 100_000  # sets the scenario's number of replications
SUPPLY = {
    "value": 1,
    "range": [0.5, 1.5],
    "basis": "assumed",
    "description": "Multiplies the livers from the present on",
}


class EstimatedProgramme(NamedTuple):
    data: dict[str, Any]  # of the scenario
    inputs: Inputs
    hazards: list[Hazard]


def programme(
    records: RegistryRecords, asked: Period, places: Mapping[str, Any]
) -> EstimatedProgramme:
    """Its years are those `asked` for, and `places` is the user's table of centres."""
    inputs, period, listed = Inputs(), records.period, records.arrivals
    opening = records.first_stays.only(period.has(records.listings.listed).to_numpy())
    if (opening.score >= 0).sum() < FEWEST:
        raise InputError(
            "the candidates have no scores, by which everything is estimated; name their column "
            "with --column candidates.score=HEADING, or `columns`"
        )
    inputs.estimated("listings", len(listed), "by year, with blood group, sex, age and score")
    livers, donated = _livers(records, inputs)
    life = EstimatedLife(records, inputs)
    per_year = arrivals.steps(arrivals.yearly_rates(period.by_year(listed.listed), period))
    blood = _blood(listed, "candidates", inputs)
    groups = {"adults": _group(per_year, listed, opening, life, blood)}
    if listed.age.isna().mean() > 0.5:
        inputs.lacking("ages", "all adult", "no column `age` gives them in years (see --column)")
    burn_in = _add_the_waiting(groups, records, life, inputs)
    centres = _centres(records, donated, places, inputs)
    inputs.assumed("the rule", "status 1, then the highest score, among compatible blood groups")

    years, first, last = rounded(asked.lengths.sum(), 6), shown(asked.start), shown(asked.end - 1)
    data = {
        "format": 1,
        "model": "transplant",
        "title": f"Adults waiting for a liver, {first} to {last}",
        "description": f"Estimated from a registry's files. The present is {first}.",
        "caveat": "The rule, utilities and life after a removal are assumed. Nothing is costed.",
        "replications": int(np.clip(PEOPLE_TO_RUN / len(listed), 4, 100)),
        "burn_in": burn_in,
        "counted_years": years,
        "horizon": years + YEARS_AFTER,
        "count_existing": bool(burn_in),
        "parameters": {"supply": SUPPLY} | life.parameters,
        "formulas": life.formulas,
        "allocation": {"classes": ["urgent"], "rank": ["score"]},
        "offers": "usable" in livers.get("traits", ()) and {"accepted": "organ.usable", "most": 1},
        "livers": livers,
        "groups": groups,
        "priors": life.priors,
        "centres": centres,
    }
    return EstimatedProgramme(
        {key: part for key, part in data.items() if part or key == "burn_in"}, inputs, life.hazards
    )


def _blood(rows: pd.DataFrame, whose: str, inputs: Inputs) -> dict[str, Any]:
    if shares := arrivals.blood_shares(rows):
        return shares
    cause = "no column `blood` gives them (see --column)"
    inputs.lacking(f"the blood groups of {whose}", "as in the United States", cause)
    return arrivals.USUAL_BLOOD


def _group(
    per_year: Any, rows: pd.DataFrame, stays: Stays, life: EstimatedLife, blood: Any
) -> dict[str, Any]:
    """`stays` has the one with which each of the `rows` enters the model."""
    counts = {STATE_OF[name]: (stays.state == s).sum() for s, name in enumerate(STATES)}
    start = list(shares := label_shares(counts)) or ["waiting"]
    scored = stays.score >= 0
    ranked = scored & (stays.state != URGENT)
    scores = score_shares(stays.score[ranked if ranked.sum() >= FEWEST else scored])
    traits = arrivals.traits(rows)
    return {
        "per_year": per_year,
        "blood": arrivals.blood_shares(rows) or blood,
        "start": shares if len(start) > 1 else start[0],
        **({"traits": traits} if traits else {}),
        "severity": {"scores": scores} | life.severity,
        "states": life.states_from(start),
    }


def _add_the_waiting(
    groups: dict[str, Any], records: RegistryRecords, life: EstimatedLife, inputs: Inputs
) -> Any:
    """Add a group for those who were waiting at the present, if they are known.

    Returns the burn-in.
    """
    what, start = "the list at the present", records.period.start
    if not records.list_is_whole:
        cause = (
            "the earlier listings all end in an operation"
            if records.earlier.any()
            else "the files have no earlier listings"
        )
        inputs.lacking(what, f"from a burn-in of {BURN_IN} years", cause)
        return BURN_IN
    stays = records.stays.only((records.stays.start < start) & (records.stays.end >= start))
    if (stays.score >= 0).sum() < FEWEST:
        inputs.lacking(what, "empty", f"the files have under {FEWEST} people waiting then")
        return 0
    rows = records.listings.iloc[stays.listing]
    rows = rows.assign(age=rows.age + (start - rows.listed) / DAYS_PER_YEAR)
    per_year = {"starts": [0, INSTANT], "values": [f"{len(rows)} * {DAYS_PER_YEAR}", 0]}
    group = _group(per_year, rows, stays, life, groups["adults"]["blood"])
    groups["already_waiting"] = {"label": "those waiting at the present", **group}
    inputs.estimated(what, len(rows), "they join on the day before it, with no waiting time")
    return "1 day"


def _livers(records: RegistryRecords, inputs: Inputs) -> tuple[dict[str, Any], pd.DataFrame]:
    """The section `livers`, and the rows behind it."""
    period, rows = records.period, records.livers
    transplants = records.transplants(records.listings)
    if not isinstance(rows, str):
        rows = rows[period.has(rows.day)]
        used = period.by_year(rows.day[rows.used]) - records.transplants(records.children)
        unused = period.by_year(rows.day[~rows.used])
        if (used < transplants / 2).any():
            rows = "the donors' files lack most of a year's livers"
        elif records.list_is_whole:
            _check_livers(used, transplants, period)
    if isinstance(rows, str):
        inputs.lacking("livers", "one for each transplant, of its recipient's blood group", rows)
        rows = records.listings.query("outcome == 'transplant'")
        rows = rows.assign(day=rows.left, age=np.nan, sex="")[period.has(rows.left)]
        used, unused = transplants, np.zeros_like(transplants)
    else:
        note = "by year, with blood group, sex and age; less children's"
        inputs.estimated("livers", (used + unused).sum(), note)
    if used.sum() < FEWEST:
        raise InputError(
            f"the files have under {FEWEST} transplants in these years; check their codes"
        )

    traits = arrivals.traits(rows)
    if unused.sum() >= FEWEST:
        chances = 1 - pooled_rates(unused, used + unused)
        traits["usable"] = {"chance": step_formula("year", range(len(used)), chances.tolist())}
        inputs.estimated("livers that go unused", unused.sum(), "by year, whoever is waiting")
    rates = arrivals.yearly_rates(used.clip(0) + unused * ("usable" in traits), period)
    per_year = {
        "starts": [0, INSTANT, *range(1, len(rates))],
        "values": [rates[0], *(f"{rate:g} * supply" for rate in rates)],
    }
    section = {"per_year": per_year, "blood": _blood(rows, "livers", inputs)}
    return section | ({"traits": traits} if traits else {}), rows


def _check_livers(used: np.ndarray, transplants: np.ndarray, period: Period) -> None:
    for year in np.flatnonzero(np.abs(used - transplants) > 0.1 * used + FEWEST)[:1]:
        warn(
            f"livers: in the year from {shown(period.edges[year])}, {used[year]:,} went to adults "
            f"by the donors' files, but {transplants[year]:,} by the candidates'; do both cover "
            "the same centres and dates?"
        )


def _centres(
    records: RegistryRecords, livers: pd.DataFrame, places: Mapping[str, Any], inputs: Inputs
) -> dict[str, Any]:
    listed = records.arrivals
    sources = {"referrals": (listed.centre, listed.listed), "livers": (livers.centre, livers.day)}
    if centres := arrivals.centres(sources, records.period, places):
        note = f"the listings and livers of {len(centres):,} places, by year"
        inputs.estimated("centres", len(listed), note)
        if not places:
            inputs.assumed("the centres' positions", "all alike, until --centres gives them")
    else:
        inputs.assumed("centres", "everyone is in one place, since the files name none")
        if places:
            warn("centres: the records name none, so the table of positions is not used")
    return centres
