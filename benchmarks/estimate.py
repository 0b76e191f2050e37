"""Estimating from a national registry, against reading its files with `pandas.read_csv`.

python benchmarks/estimate.py [HISTORY_ROWS] [FOLDER]

It also checks what the programme predicts of half the livers. A FOLDER keeps the files.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd
from timing import alone

import hepabm
import hepabm.report.summaries.estimate  # importing is not timed, here as for pandas
from hepabm.registry.estimation import synthetic

YEARS = "2018-01-01", "2021-12-31"
LISTINGS, REVIEW_DAYS = 12_500, 15  # a year's listings, and a mean interval
ROWS_A_YEAR = 280_000  # of the history that those give


def read(folder: Path) -> int:
    return sum(len(pd.read_csv(path)) for path in folder.glob("*.csv"))


def estimate(folder: Path) -> int:
    return hepabm.estimate(folder, *YEARS).rows.query("what == 'rows'").rows.sum()


def report(folder: Path) -> str:
    return f"{len(str(hepabm.estimate(folder, *YEARS))):,} characters"


def main(rows: int, folder: Path) -> None:
    years = max(round(rows / ROWS_A_YEAR), 5)
    simulate = partial(synthetic.simulate, LISTINGS, years, review_days=REVIEW_DAYS)
    if not any(folder.glob("*.csv")):
        synthetic.write_registry(simulate(), folder, "srtr")
    costs = {work.__name__: alone(partial(work, folder)) for work in (read, estimate, report)}
    for name, cost in costs.items():
        print(f"{name:9}{cost}; {cost.cpu / costs['read'].cpu:.1f} times; {cost.answer}")

    scarce = simulate(supply=0.5)
    people = scarce.candidates
    removals = people.removal[people.removed >= scarce.days - 1461]
    scenario = hepabm.estimate(folder, *YEARS).scenario.with_values(supply=0.5)
    table = hepabm.run(scenario.with_changes({"horizon": 4}), 2, years=True).years
    predicted = table.groupby("outcome")["mean"]
    for name, model, truth in (
        ("deaths", predicted.sum().waitlist_deaths, (removals == 8).sum()),
        ("transplants", predicted.sum().transplants, (removals == 4).sum()),
        ("list", predicted.last().waiting, people.removed.isna().sum()),
    ):
        print(f"With half the livers, {name}: {model:,.0f} for {truth:,}, {model / truth - 1:+.1%}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        arguments = [*sys.argv[1:], *["5000000", scratch][len(sys.argv) - 1 :]]
        main(int(arguments[0]), Path(arguments[1]))
