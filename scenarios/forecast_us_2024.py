"""Set `us-2024` beside the registry's 2020 and 2021, and forecast MELD 3.0.

python scenarios/forecast_us_2024.py FOLDER [score] [causes] [meld_3]

Each part writes a table in FOLDER, with standard errors. Together they take about ten CPU-minutes.
"""

import sys
from pathlib import Path
from typing import Any
from warnings import catch_warnings

import calibrate_us_2024 as calibration
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from forecast_us import CENTRES, MELD, banded

import hepabm
from hepabm import Result, Scenario

HERE = Path(__file__).parent
REGISTRY = pd.read_csv(HERE / "us-outcomes.csv", index_col=["figure", "level"]).registry
EARLY = "% transplanted within 30 days"
IN_SEQUENCE = ["-match_class", "priority", "local_at_35 and not reformed", "identical"]
# To undo each mend: changes to the scenario, parameters to hold, and targets to drop.
CAUSES: dict[str, tuple[dict[str, Any], dict[str, float], list[str]]] = {
    "nothing": ({}, {}, []),
    "running median": ({"formulas": {"median_meld": "29"}}, {}, []),
    "rescue and matching": (
        {"allocation": {"rank": IN_SEQUENCE}},
        {"interest_in_rescue": 0, "rescue_after": 100, "matching": 0},
        ["out of sequence"],
    ),
    "adapting centres": ({}, {"adaptation": 0}, []),
    "the tail of offers": ({}, {"discouragement": 0}, ["first offer", "offers for each"]),
    "readiness and inactive time": ({}, {"readiness_sd": 0, "pauses": 0}, ["waiting, end"]),
}


def until(scenario: Scenario, years: float) -> Scenario:
    """The scenario, stopped early."""
    changes: dict[str, Any] = {"counted_years": years, "horizon": years, "count_existing": False}
    with catch_warnings(action="ignore"):  # that later years are never reached
        if years < scenario.starts["meld_3"]:
            scenario, changes["remove"] = scenario.alone("meld_na"), ["strategies.meld_na.starts"]
        return scenario.with_changes(changes)


def within(spells: pd.DataFrame, days: int) -> pd.DataFrame:
    """100 for each spell that ends so soon in a transplant, or in death or being too sick."""
    soon, grafted = spells.end - spells.start <= days / 365.25, spells.outcome == "transplant"
    lost = ~grafted & spells.to.isin(["dead", "too_sick"])
    died = spells.outcome == "death"
    ends = pd.DataFrame({"transplanted": grafted, "died": died, "dead or too sick": lost})
    return 100 * ends.mul(soon, axis=0)


def figures(result: Result) -> pd.Series:
    """One replication's figures, as us-outcomes.csv has the registry's."""
    spells, years = result.spells, result.years.set_index(["outcome", "year"])["mean"]
    cohort = spells[spells.start.between(2.093, 3.093)]  # listed in the year from the reform
    early = within(cohort, 30)
    by_meld = early.transplanted[~cohort.urgent].groupby(banded(cohort.score, MELD)).mean()
    rows = {(EARLY, band): share for band, share in by_meld.items()}
    rows["% dead or too sick within 30 days", "all"] = early["dead or too sick"].mean()
    grafts = spells[spells.outcome == "transplant"]
    for year in (2, 3):
        of_year, name = grafts[grafts.end // 1 == year], str(2018 + year)
        rows["transplants", name], rows["discards", name] = len(of_year), years["discarded", year]
        rows["days waited, median", name] = 365.25 * (of_year.end - of_year.start).median()
        for percentile in (25, 50, 75, 90):
            rows[f"km, percentile {percentile}", name] = of_year.distance.quantile(percentile / 100)
    states = grafts.centre.astype(str).map(CENTRES.state)
    for state, change in np.sign(grafts.end - 2).groupby(states).sum().items():
        rows["change in transplants", state] = change
    return pd.Series(rows).reindex(REGISTRY.index)


def beside_registry(scenario: Scenario, replications: int) -> pd.DataFrame:
    """The figures of 2020 and 2021, with a last row for the mean miss over the bands of MELD."""
    short = until(scenario, 4)
    runs = (calibration.simulate(short, pd.Series(), seed) for seed in range(replications))
    samples = pd.concat(map(figures, runs), axis=1)
    table = pd.DataFrame({"model": samples.mean(axis=1), "se": samples.sem(axis=1)})
    table.insert(0, "registry", REGISTRY)
    misses = samples.loc[EARLY].sub(REGISTRY[EARLY], axis=0)
    errors = misses.mul(np.sign(misses.mean(axis=1)), axis=0).mean()
    table.loc[("mean error", "all"), :] = 0, errors.mean(), errors.sem()
    return table


def score(scenario: Scenario, folder: Path, replications: int = 10) -> None:
    """Both models beside the registry, as a table and a picture."""
    table = beside_registry(scenario, replications)
    table.round(2).to_csv(folder / "2024-score.csv")
    print(table.drop("change in transplants", level=0).round(1).to_string())
    print("by state:", table.loc["change in transplants"].corr().registry.model)
    draw(table, folder / "us-forecast.png")


def draw(table: pd.DataFrame, file: Path) -> None:
    """Early transplants by MELD, and distances: the registry, the first forecast and `us-2024`."""
    first = pd.read_csv(HERE / "us-results" / "forecast.csv").query("strategy == 'circles'")
    first = first.set_index(["period", "measure", "level"]).sort_index()["mean"]
    km = table.filter(like="km", axis=0).xs("2021", level=1)
    panels = {
        "Transplanted within 30 days of listing, %": (
            table.loc[EARLY],
            first["2020-21", f"{EARLY}, by MELD at listing"][list(MELD)],
            "MELD at listing",
        ),
        "Km travelled in 2021": (
            km.rename(lambda name: name[-2:] + "th"),
            first["2021", "km, quantile"],
            "percentile",
        ),
    }
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), width_ratios=[7, 4], layout="constrained")
    for ax, (title, (rows, blind, across)) in zip(axes, panels.items(), strict=True):
        places = np.arange(len(rows))
        ax.bar(places, rows.registry, color="0.82", label="the registry")
        ax.plot(places - 0.15, blind, "s", color="#D55E00", label="us: the blind forecast")
        ax.plot(places + 0.15, rows.model, "o", color="#0072B2", label="us-2024: made afterwards")
        ax.set_xticks(places, rows.index.str.replace("-", "\N{EN DASH}"))
        ax.set(title=title, xlabel=across)
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].legend(frameon=False)
    figure.savefig(file, dpi=110)


def causes(scenario: Scenario, folder: Path, replications: int = 3) -> None:
    """Undo each mend, refit to 2018 and 2019 along the whole model's slopes, and score again."""
    table, bounds, rows = calibration.targets(), calibration.ranges(scenario), {}
    if (folder / "slopes.npy").exists():  # as a fit in this folder left them
        slopes = np.load(folder / "slopes.npy")
    else:
        slopes = calibration.scatter(calibration.until_2020(scenario), table, seed=1)[0]
    for cause, (changes, held, dropped) in CAUSES.items():
        free, kept = ~bounds.index.isin(held), ~table.name.str.contains("|".join(dropped) or "^$")
        with catch_warnings(action="ignore"):  # that a statistic or a formula is now idle
            undone = scenario.with_changes(changes).with_values(**held)
            short = calibration.until_2020(undone)
            values = calibration.refit(
                short, table[kept], bounds[free], slopes[kept][:, free], range(4)
            )
            scored = beside_registry(undone.with_values(**values), replications)
        error = scored.loc["mean error", "all"]
        rows[cause] = {"error": error.model, "se": error.se} | scored.model[EARLY].to_dict()
        print(cause, pd.Series(rows[cause]).round(2).to_dict(), flush=True)
    pd.DataFrame(rows).T.round(2).to_csv(folder / "2024-causes.csv", index_label="undone")


def meld_3(scenario: Scenario, folder: Path, replications: int = 24) -> None:
    """Outcomes within 90 days of those listed in the year from the change, by sex."""
    start, samples = scenario.starts["meld_3"], []
    short = until(scenario, start + 1.25)
    for seed in range(replications):
        with catch_warnings(action="ignore"):
            spells = hepabm.run(short, 1, seed, spells=True).spells
        cohort = spells[spells.start.between(start, start + 1)]
        shares = within(cohort, 90).groupby([cohort.strategy, cohort.sex], observed=True).mean()
        before, after = shares.loc["meld_na"].stack(), shares.loc["meld_3"].stack()
        samples.append(pd.concat({"under MELD-Na": before, "change": after - before}))
    table = pd.concat(samples, axis=1).agg(["mean", "sem"], axis=1).rename(columns={"sem": "se"})
    table.round(3).to_csv(folder / "2024-meld-3.csv", index_label=["figure", "sex", "outcome"])
    print(table.round(2).to_string())


def main(to: str, *parts: str) -> None:
    """Run the parts that are named, or all."""
    Path(to).mkdir(exist_ok=True)
    known = {part.__name__: part for part in (score, causes, meld_3)}
    for name in parts or known:
        known[name](hepabm.load("us-2024"), Path(to))


if __name__ == "__main__":
    main(*sys.argv[1:])
