"""Set the `norway` scenario's results beside those that Nguyen (2022) published.

python compare_with_study.py [REPLICATIONS]
"""

import sys

import numpy as np
import pandas as pd

import hepabm
from hepabm.report.numbers import aligned, figure

STRATEGIES = ("palliative", "deceased", "living")
PUBLISHED = {
    ("ncrlm", "life_years"): (47.26, 300.90, 311.95),
    ("ncrlm", "qalys"): (39.04, 238.29, 246.97),
    ("status_quo", "life_years"): (13_439.1, 13_428.0, 13_439.1),
    ("status_quo", "qalys"): (10_656.0, 10_639.9, 10_656.0),
    ("status_quo", "wait_days"): (50_706, 57_243, 50_706),
    ("donors", "life_years"): (578.92, 578.92, 578.74),
    ("donors", "cost"): (0, 0, 5_107_048),
    ("ncrlm", "life_years_discounted"): (23.09, 107.02, 111.21),
    ("ncrlm", "by_the_study_formula"): (23.09, 107.02, 111.21),
    ("status_quo", "life_years_discounted"): (4_558.1, 4_554.8, 4_558.1),
    ("status_quo", "by_the_study_formula"): (4_558.1, 4_554.8, 4_558.1),
}
PUBLISHED_ICERS = {"ncrlm": (708_237, 997_656), "all": (805_343, 1_976_674)}
MEDIAN_DAYS = {"A": (32, 27.6), "B": (48, 39.1), "AB": (21, 18.5), "O": (92, 75.7)}


def by_the_study_formula(start: pd.Series, end: pd.Series) -> pd.Series:
    """Discounted life-years as the study has them: from year 0, and then again from year 7."""
    return (np.exp(-0.04 * start) - np.exp(-0.04 * end)) / 0.04 / 1.04 ** (start - 7)


def totals(people: pd.DataFrame, replications: int) -> list[list[str]]:
    outcomes = list({outcome for _, outcome in PUBLISHED})
    sums = people.groupby(["group", "strategy", "replication"], observed=True)[outcomes].sum()
    rows = [["Group total", "", *STRATEGIES]]
    for (group, outcome), published in PUBLISHED.items():
        samples = [
            sums.loc[group, strategy][outcome].reindex(range(replications), fill_value=0)
            for strategy in STRATEGIES
        ]
        rows.append([f"{group} {outcome}", "ours", *(figure(s.mean(), s.sem()) for s in samples)])
        rows.append(["", "published", *(f"{value:,}" for value in published)])
    return rows


def icers(result: hepabm.Result) -> list[list[str]]:
    steps = result.increments.query("measure == 'qalys'")
    rows = [["NOK per QALY", "", "deceased over palliative", "living over deceased"]]
    for group, published in PUBLISHED_ICERS.items():
        own = {
            (step.versus, step.strategy): figure(step.icer, step.icer_se)
            for step in steps[steps.perspective == group].itertuples()
        }
        pairs = (STRATEGIES[:2], STRATEGIES[1:])
        rows.append([group, "ours", *(own.get(pair, "off the frontier") for pair in pairs)])
        rows.append(["", "published", *(f"{value:,}" for value in published)])
    return rows


def medians(people: pd.DataFrame) -> list[list[str]]:
    grafted = people.query("strategy == 'deceased' and group != 'donors' and transplants == 1")
    # The error of a median, from ten independent tenths of the replications.
    tenths = grafted.groupby(["blood", grafted.replication % 10], observed=True).wait_days.median()
    ours = grafted.groupby("blood", observed=True).wait_days.median()
    return [
        ["Median days to a first graft", *MEDIAN_DAYS],
        ["ours", *(figure(ours[blood], tenths[blood].sem()) for blood in MEDIAN_DAYS)],
        ["the study's model", *(str(model) for _, model in MEDIAN_DAYS.values())],
        ["observed in Norway", *(str(observed) for observed, _ in MEDIAN_DAYS.values())],
    ]


def main(replications: int = 1000) -> None:
    result = hepabm.run("norway", replications, people=True)
    people = result.people
    people["by_the_study_formula"] = by_the_study_formula(people.referred, people.died)
    print(f"Mean ± standard error over {replications:,} replications")
    for table, labels in (
        (totals(people, replications), 2),
        (icers(result), 2),
        (medians(people), 1),
    ):
        print("", *aligned(table, labels), sep="\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
