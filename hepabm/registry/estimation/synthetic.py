"""A made-up registry with known rates, written out as SRTR or STAR would.

It is simulated day by day, with none of the compiled core, so it is also a check on that.
"""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from hepabm.files.errors import InputError, known_name, whole_number
from hepabm.files.writing import atomic, unwritable
from hepabm.registry.estimation.layouts import ACTIVE, COLUMNS, INACTIVE, SCORE_CODE, URGENT
from hepabm.scenario.language.units import DAYS_PER_YEAR

BLOODS, BLOOD_SHARES = np.array(["O", "A", "B", "AB"]), [0.46, 0.38, 0.12, 0.04]
SUITS = np.array(
    [[1, 1, 1, 1], [0, 1, 0, 1], [0, 0, 1, 1], [0, 0, 0, 1]], bool
)  # by liver, patient
CHANGES, CHANGE_SHARES = [-3, -1, 0, 1, 2, 6], [0.08, 0.2, 0.3, 0.24, 0.13, 0.05]
REMOVALS = {"death": 8, "too_sick": 13, "improved": 12, "living_donor": 15, "other": 9}
MOVES = {"active": ACTIVE, "inactive": INACTIVE, "urgent": URGENT}
TRANSPLANTED, UNUSED_SHARE = 4, 0.1
GRAFT_DEATH = (0.1, 0.03)  # a year: in the first year, and later
END = np.datetime64("2021-12-31")


def true_rate(to: str, state: np.ndarray | int, score: np.ndarray | float) -> np.ndarray:
    """The yearly rate of a move, among REMOVALS and MOVES."""
    illness = np.exp(0.16 * (score - 15))
    active, inactive, urgent = {
        "death": (0.07 * illness, 0.1 * illness, 8),
        "too_sick": (0.04 * illness, 0.12 * illness, 4),
        "improved": (0.05 * np.exp(-0.1 * (score - 15)), 0.03, 0),
        "living_donor": (0.03, 0, 0),
        "other": (0.08, 0.3, 0),
        "active": (0, 1.5, 0),
        "inactive": (0.4, 0, 0),
        "urgent": (0.02, 0, 0),
    }[to]
    return np.where(state == ACTIVE, active, np.where(state == INACTIVE, inactive, urgent))


@dataclass(frozen=True)
class SyntheticRegistry:
    """Tables in the plain names of COLUMNS. Times are days, and the last is `days` - 1."""

    candidates: pd.DataFrame
    history: pd.DataFrame
    donors: pd.DataFrame
    days: int


def simulate(
    listings: int = 600,
    years: int = 8,
    seed: int = 1,
    *,
    supply: float = 1.0,
    supply_years: int = 4,
    review_days: int = 30,
    steady: bool = False,
) -> SyntheticRegistry:
    """Simulate a list that starts empty, in which status 1 and then the highest score come first.

    Args:
        listings: How many come a year. Livers are 60% as many.
        years: How long it runs, to the end of 2021.
        seed: Of the random numbers. Under one seed, the years before `supply` applies are alike.
        supply: Multiplies the livers of the last `supply_years`.
        supply_years: See `supply`.
        review_days: The mean time between reviews of a score.
        steady: Whether reviews come at just that interval, or else at random.

    Returns:
        The records.
    """
    random, days = np.random.default_rng(seed), round(years * DAYS_PER_YEAR)
    listed = np.repeat(np.arange(days), random.poisson(listings / DAYS_PER_YEAR, days))
    count = len(listed)
    blood = random.choice(4, count, p=BLOOD_SHARES)
    state = random.choice([ACTIVE, INACTIVE, URGENT], count, p=[0.94, 0.03, 0.03])
    score = np.minimum(6 + random.gamma(2, 5.5, count).astype(int), 40)
    first_state, first_score = state.copy(), score.copy()
    left, removal = np.full((2, count), np.nan)
    offered = np.repeat(np.arange(days), random.poisson(0.6 * listings / DAYS_PER_YEAR, days))
    kept = random.random(len(offered)) < supply
    offered = (
        offered[kept | (offered < days - round(supply_years * DAYS_PER_YEAR))]
        if supply < 1
        else offered
    )
    random = np.random.default_rng([seed, 1])
    donor_blood, used = (np.random.default_rng([seed, n]) for n in (2, 3))
    liver_blood = donor_blood.choice(4, len(offered), p=BLOOD_SHARES)
    usable = used.random(len(offered)) >= UNUSED_SHARE

    grid = np.meshgrid(np.arange(3), np.arange(41), indexing="ij")
    rates = np.stack([true_rate(to, *grid) for to in (*MOVES, *REMOVALS)], axis=-1)
    chances = rates.cumsum(axis=-1) / DAYS_PER_YEAR  # by state and score
    codes = np.array([*MOVES.values(), *REMOVALS.values()])
    waiting, history = np.empty(0, int), []
    arrivals, livers = (np.searchsorted(times, np.arange(days + 1)) for times in (listed, offered))
    for day in range(days):
        draws = random.random(len(waiting))
        moves = draws < chances[state[waiting], score[waiting], -1]
        movers = waiting[moves]
        move = (draws[moves, None] >= chances[state[movers], score[movers]]).sum(axis=1)
        stay = move < len(MOVES)
        state[movers[stay]] = codes[move[stay]]
        left[movers[~stay]], removal[movers[~stay]] = day, codes[move[~stay]]
        waiting = waiting[np.isnan(left[waiting])]

        if steady:
            reviewed = waiting[(day - listed[waiting]) % review_days == 0]
        else:
            reviewed = waiting[random.random(len(waiting)) < 1 / review_days]
        changes = random.choice(CHANGES, len(reviewed), p=CHANGE_SHARES)
        score[reviewed] = np.clip(score[reviewed] + changes, 6, 40)
        new = np.arange(arrivals[day], arrivals[day + 1])
        waiting = np.append(waiting, new)
        noted = np.unique(np.concatenate([new, reviewed, movers[stay]]))
        history.append(
            np.column_stack([noted, np.full(len(noted), day), state[noted], score[noted]])
        )

        priority = np.array([1, 0, 100])[state[waiting]] * score[waiting]
        for liver in range(livers[day], livers[day + 1]):
            suitable = priority * SUITS[liver_blood[liver]][blood[waiting]]
            usable[liver] &= suitable.any()
            if usable[liver]:
                best = suitable.argmax()  # in a tie, the longest wait
                left[waiting[best]], removal[waiting[best]], priority[best] = day, TRANSPLANTED, 0
        waiting = waiting[np.isnan(left[waiting])]

    luck = random.exponential(size=count)
    lived = np.where(
        luck < GRAFT_DEATH[0], luck / GRAFT_DEATH[0], 1 + (luck - GRAFT_DEATH[0]) / GRAFT_DEATH[1]
    )
    died = np.where(removal == TRANSPLANTED, left + np.floor(lived * DAYS_PER_YEAR), np.nan)
    candidates = pd.DataFrame(
        {"id": 700_001 + np.arange(count), "organ": "LI", "listed": listed, "removed": left}
        | {"removal": removal, "status": _status(first_state, first_score), "score": first_score}
        | {"blood": BLOODS[blood], **_people(random, count, 55, [101, 102, 103, 104])}
        | {"died": np.where(died < days, died, np.nan)}
        | {"last_seen": np.where(np.isnan(died), np.nan, np.minimum(died, days - 1))}
    )
    whose, day, states, scores = np.concatenate(history).T
    changed = {
        "id": 700_001 + whose,
        "date": day,
        "status": _status(states, scores),
        "score": scores,
    }
    donors = pd.DataFrame(
        {"id": 900_001 + np.arange(len(offered)), "date": offered, "blood": BLOODS[liver_blood]}
        | {**_people(random, len(offered), 42, [201, 202]), "disposition": 5 + usable}
    )
    return SyntheticRegistry(
        candidates, pd.DataFrame(changed).sort_values("id", kind="stable"), donors, days
    )


def _status(state: np.ndarray, score: np.ndarray) -> np.ndarray:
    return np.choose(state, [SCORE_CODE + score, 6999, 6011])


def _people(
    random: np.random.Generator, count: int, age: int, centres: list[int]
) -> dict[str, np.ndarray]:
    return {
        "sex": random.choice(["F", "M"], count, p=[0.38, 0.62]),
        "age": random.normal(age, 12, count).clip(18, 80).astype(int),
        "centre": random.choice(centres, count),
    }


def srtr_tables(registry: SyntheticRegistry) -> dict[str, pd.DataFrame]:
    """Its files by name, with SRTR's headings."""
    people, history, donors = registry.candidates, registry.history, registry.donors
    left = history.id.map(people.set_index("id").removed).fillna(registry.days - 1)
    until = (history.groupby("id").date.shift(-1) - 1).fillna(left)
    tables = {
        "CAND_LIIN": ("candidates", people.drop(columns=["died", "last_seen"])),
        "STATHIST_LIIN": ("history", history.assign(until=until)),
        "DONOR_DECEASED": ("donors", donors.drop(columns="disposition")),
        "DONOR_DISPOSITION": (
            "disposition",
            donors[["id", "date", "disposition"]].assign(organ="LI"),
        ),
        "TX_LI": ("follow_up", people[["id", "died", "last_seen"]].dropna(subset="last_seen")),
    }
    return {
        name: _headed(
            table.assign(score=table.score + SCORE_CODE) if "score" in table else table,
            kind,
            0,
            registry.days,
        )
        for name, (kind, table) in tables.items()
    }


def star_tables(registry: SyntheticRegistry) -> dict[str, pd.DataFrame]:
    """Its files by name, with STAR's headings."""
    people = registry.candidates.fillna({"removed": registry.days - 1})
    people = people.rename(columns={"died": "composite_death_date", "last_seen": "px_stat_date"})
    donors = registry.donors.rename(columns={"disposition": "li_disposition"})
    return {
        "LIVER_DATA": _headed(people, "candidates", 1, registry.days),
        "LIVER_WLHISTORY_DATA": _headed(registry.history, "history", 1, registry.days),
        "DECEASED_DONOR_DATA": _headed(donors, "donors", 1, registry.days),
    }


def _headed(table: pd.DataFrame, kind: str, choice: int, days: int) -> pd.DataFrame:
    """With dates for days, and the first or the second of each column's usual headings."""
    columns = {}
    for name, column in table.items():
        usual = COLUMNS[kind].get(str(name), str(name)).split()
        if str(name).endswith(("listed", "removed", "date", "until", "died", "last_seen")):
            column = END + pd.to_timedelta(column - (days - 1), "D")
        columns[usual[min(choice, len(usual) - 1)].upper()] = column
    return pd.DataFrame(columns).reset_index(drop=True)


def write_registry(registry: SyntheticRegistry, folder: Path, layout: str) -> list[Path]:
    """Write it as SRTR's files in CSV, or as STAR's with their twins."""
    paths = []
    for name, table in (srtr_tables if layout == "srtr" else star_tables)(registry).items():
        for heading in table.select_dtypes("datetime"):
            codes, days = pd.factorize(table[heading])
            table[heading] = pd.Categorical.from_codes(codes, days.strftime("%m/%d/%Y"))
        paths.append(folder / f"{name}.{'csv' if layout == 'srtr' else 'DAT'}")
        star = {"sep": "\t", "header": False, "na_rep": "."} if layout == "star" else {}
        with atomic(paths[-1]) as file:
            table.to_csv(file, index=False, float_format="%.0f", lineterminator="\n", **star)
        if star:
            with atomic(folder / f"{name}.htm") as file:
                labels = pd.DataFrame({"LABEL": table.columns}, range(1, table.shape[1] + 1))
                file.write(labels.to_html().encode())
    return paths


def synthetic_registry(
    folder: str | os.PathLike[str], layout: str = "srtr", *, listings: int = 600, seed: int = 1
) -> list[Path]:
    """Write the files of a made-up registry, from 2014 to 2021, on which to try `estimate`.

    Args:
        folder: A new or empty folder.
        layout: "srtr" or "star".
        listings: How many people are listed a year.
        seed: Of the random numbers.

    Returns:
        The paths of the tables.
    """
    known_name("layout", layout, ("srtr", "star"))
    listings, seed = (
        whole_number("listings", listings, 20, 20_000),
        whole_number("seed", seed, 0, 2**63),
    )
    folder = Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise InputError(f"{folder}: is not empty; name a new folder")
    except OSError as fault:
        raise unwritable(folder, fault) from None
    return write_registry(simulate(listings, seed=seed), folder, layout)
