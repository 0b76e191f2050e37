"""The tables of people and of spells, as a user sees them."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from hepabm.transplant.accounting.rows import REMOVED, TRAIT, Layout
from hepabm.transplant.schema.blood import BLOOD_GROUPS
from hepabm.transplant.schema.groups import Group, LifeGroup
from hepabm.transplant.schema.variables import PARTS

FATES = (
    *("never_listed", "died_waiting", "died_in_surgery", "grafted", "died_relisted"),
    *("died_in_second_surgery", "regrafted"),
)
LATER_FATES = ("removed", "waiting")  # with states, or a horizon
DONOR_FATES = {"never_listed": "did_not_donate", "grafted": "donated"}
ENDINGS = ("transplant", "death", "removal", "waiting")


def spells_frame(
    layout: Layout, rows: np.ndarray, formulas: Mapping[str, np.ndarray] | None = None
) -> pd.DataFrame:
    """`formulas` has the values of named formulas, row for row."""
    order = np.lexsort(rows[:, 4::-1].T)  # by the first five of WHO
    table = pd.DataFrame(rows[order], columns=layout.spells)
    if "rescue" in table:
        table["rescue"] = table.rescue == 1
    table.loc[~_of_groups(layout, table, lambda g: g.scored), ["score", "end_score"]] = np.nan
    table = table.assign(
        spell=table.spell.astype(int),
        urgent=table.urgent == 1,
        outcome=_categories(table.outcome, ENDINGS),
        organ_blood=_categories(table.organ_blood, BLOOD_GROUPS),
        part=_categories(table.part - len(BLOOD_GROUPS), PARTS),
    )
    table = _named(layout, table)
    for name in (name for name in formulas or () if name not in table):
        values = pd.Series((formulas or {})[name][order])
        named = (programme.context.named.get(name) for programme in layout.programmes)
        labelled = any(formula.labels for formula in named if formula)
        table[name] = _categories(values, layout.words) if labelled else values
    return table


def people_frame(layout: Layout, rows: np.ndarray) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=layout.people)
    patient = _of_groups(layout, table, lambda group: True)
    by_states = _of_groups(layout, table, lambda group: isinstance(group, LifeGroup))
    diagnoses, codes = np.full(len(table), None, dtype=object), table.diagnosis.to_numpy(int)
    for s, programme in enumerate(layout.programmes):
        chosen = (table.strategy == s).to_numpy() & patient & ~by_states
        names = [name or None for g in programme.groups.values() for name in g.prognoses()]
        diagnoses[chosen] = np.array(names)[codes[chosen]]
    if by_states.any():
        diagnoses[by_states] = layout.words[codes[by_states]]

    later = by_states.any() or (table.fate == REMOVED).any()
    later = bool(later) or any(programme.horizon for programme in layout.programmes)
    fate = np.array([*FATES, *LATER_FATES], dtype=object)[table.fate.astype(int)]
    fate[~patient] = [DONOR_FATES.get(name, name) for name in fate[~patient]]
    table = table.assign(
        diagnosis=pd.Categorical(diagnoses),
        urgent=(table.urgent == 1) & patient,
        score=table.score.where(_of_groups(layout, table, lambda group: group.scored)),
        fate=pd.Categorical(fate, [*FATES, *(LATER_FATES * later), *DONOR_FATES.values()]),
    )
    first = ["replication", "strategy", "group", "person"]
    return _named(layout, table[[*first, *table.columns.drop([*first, "people"])]])


def _named(layout: Layout, table: pd.DataFrame) -> pd.DataFrame:
    """Put labels in the place of numbers, and give the traits their own names."""
    columns = {key: table[key].astype(int) for key in ("replication", "person")}
    fixed = {"strategy": layout.strategies, "group": layout.groups, "blood": BLOOD_GROUPS}
    columns |= {key: _categories(table[key], names) for key, names in fixed.items()}
    for key in layout.labelled.intersection(table):
        columns[key] = _categories(table[key], layout.words).remove_unused_categories()
    table = table.assign(**columns)
    if {"diagnosis", trait := f"{TRAIT}diagnosis"} <= {*table}:  # a trait of that name wins
        written = table.pop(trait).astype(object)
        table["diagnosis"] = pd.Categorical(written.where(written.notna(), table.diagnosis))
    return table.rename(columns=lambda key: key.removeprefix(TRAIT))


def _categories(codes: pd.Series, names: Sequence[str]) -> pd.Categorical:
    return pd.Categorical.from_codes(codes.fillna(-1).astype(int), names)


def _of_groups(layout: Layout, table: pd.DataFrame, test: Callable[[Group], bool]) -> np.ndarray:
    """Whether each row is of a group of patients that passes a test."""
    passes = [
        [name in p.groups and test(p.groups[name]) for name in layout.groups]
        for p in layout.programmes
    ]
    return np.array(passes, bool)[table.strategy.to_numpy(int), table.group.to_numpy(int)]
