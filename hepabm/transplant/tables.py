"""The tables that only a transplant result has: waits, livers and people."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
import pandas as pd

from hepabm._core.simulation import Fate
from hepabm.economics.estimates import mean_and_se, ratio_and_se
from hepabm.files.doubts import warn
from hepabm.results.result import EVERYONE
from hepabm.scenario.scenario import Scenario
from hepabm.transplant.accounts import OUTCOMES
from hepabm.transplant.blood import BLOOD_GROUPS

FATES = (
    "never_listed",
    "died_waiting",
    "died_in_surgery",
    "grafted",
    "died_relisted",
    "died_in_second_surgery",
    "regrafted",
)
DONOR_FATES = {"never_listed": "did_not_donate", "grafted": "donated"}
FACTS = ("replication", "strategy", "group", "blood", "person", "diagnosis", "urgent", "score")
DATES = ("referred", "operated", "reoperated", "died")


def tabulate(
    scenario: Scenario, groups: Sequence[str], arrays: Mapping[str, np.ndarray]
) -> dict[str, pd.DataFrame]:
    if count := arrays["cut_short"].any(axis=1).sum():
        horizon = min(programme.horizon for programme in scenario.definitions.values())
        warn(
            f"in {count:,} replications, counted patients were still waiting when livers stopped "
            f"coming, in year {horizon:,.0f}; they died by their clocks, which may need a cap"
        )
    tables = {
        "waits": waits(scenario.strategies, groups, arrays["waits"]),
        "livers": livers(scenario.strategies, arrays["livers"]),
    }
    if "people" in arrays:
        tables["people"] = people(scenario, groups, arrays["people"])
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
    mean, se = mean_and_se(_with_total(_with_total(samples, axis=2), axis=3))
    labels = product(strategies, (*BLOOD_GROUPS, EVERYONE))
    table = pd.DataFrame(labels, columns=["strategy", "blood"])
    for i, name in ((2, "arrived"), (0, "used"), (1, "exported")):
        table[name], table[f"{name}_se"] = mean[:, i].ravel(), se[:, i].ravel()
    return table


def people(scenario: Scenario, groups: Sequence[str], rows: np.ndarray) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=[*FACTS, "fate", *DATES, *OUTCOMES])
    codes = table[[*FACTS[:-1], "fate"]].astype(int)
    diagnoses = np.full(len(table), None, dtype=object)
    scored, donor = np.zeros((2, len(table)), bool)
    for s, programme in enumerate(scenario.definitions.values()):
        names = np.array(
            [name or None for g in programme.groups.values() for name in g.prognoses()]
        )
        patients = [groups.index(name) for name in programme.groups]
        own = (codes.strategy == s).to_numpy()
        donor |= own & ~codes.group.isin(patients).to_numpy()
        diagnoses[own & ~donor] = names[codes.diagnosis[own & ~donor]]
        with_score = [groups.index(name) for name, g in programme.groups.items() if g.scored]
        scored |= own & codes.group.isin(with_score).to_numpy()

    fate = np.array(FATES, dtype=object)[codes.fate]
    fate[donor] = [DONOR_FATES.get(name, name) for name in fate[donor]]
    table = table.assign(
        replication=codes.replication,
        strategy=pd.Categorical.from_codes(codes.strategy, scenario.strategies),
        group=pd.Categorical.from_codes(codes.group, groups),
        blood=pd.Categorical.from_codes(codes.blood, BLOOD_GROUPS),
        person=codes.person,
        diagnosis=pd.Categorical(diagnoses),
        urgent=(codes.urgent == 1) & ~donor,
        score=table.score.where(scored),
        fate=pd.Categorical(fate, [*FATES, *DONOR_FATES.values()]),
        operated=table.operated.where(codes.fate >= Fate.DIES_IN_SURGERY),
        reoperated=table.reoperated.where(codes.fate >= Fate.DIES_IN_SECOND_SURGERY),
    )
    first = ["replication", "strategy", "group", "person"]
    return table[[*first, *(name for name in table if name not in (*first, "people"))]]
