"""Forecast 2020 and 2021 with `us`, and say what each rule does to health and cost.

python scenarios/forecast_us.py FOLDER [forecast] [gains] [everyone] [survival]

Each part writes its tables in FOLDER, with standard errors. Together they take 12 CPU-minutes.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import hepabm
from hepabm import Scenario, plots

CENTRES = pd.read_csv(Path(__file__).with_name("us-centres.csv"), index_col="centre")
SITES = pd.read_csv(Path(__file__).with_name("us-donor-sites.csv"), index_col="name")
MELD = {"6-14": 6, "15-19": 15, "20-24": 20, "25-28": 25, "29-32": 29, "33-36": 33, "37-40": 37}
RINGS = {"0-150": 0, "150-250": 278, "250-500": 463, "500+": 926}
PERIODS = {"2018": (0, 1), "2019": (1, 2), "2020": (2, 3), "2021": (3, 4)}
PERIODS |= {"2018-19": (0, 2), "2020-21": (2, 4)}
MONTH = 30 / 365.25


def banded(values: pd.Series, bands: dict[str, int]) -> pd.Series:
    return pd.cut(values, [*bands.values(), np.inf], right=False, labels=list(bands)).astype(str)


def uses_formulas(spells: pd.DataFrame) -> pd.DataFrame:
    here, there = CENTRES.reindex(spells.centre), SITES.reindex(spells.organ_centre)
    near = [here[area].to_numpy() == there[area].to_numpy() for area in ("dsa", "region")]
    return spells.assign(
        state=here.state.to_numpy(),
        sharing=np.select(near, ["local", "regional"], "national"),
        meld=banded(spells.score, MELD).where(spells.urgent == 0, "status 1"),
        grafted=spells.outcome == "transplant",
    )


def figures(spells: pd.DataFrame, start: int, end: int) -> Iterator[tuple[str, pd.Series]]:
    """One replication's figures for a period. As in the registry, each spell is a listing."""
    ended = spells[(spells.outcome != "waiting") & spells.end.between(start, end)]
    grafts, lost = ended[ended.grafted], ended[~ended.grafted].to.value_counts()
    exits = {"transplants": len(grafts), "died waiting": lost["dead"], "too sick": lost["too_sick"]}
    yield "count", pd.Series(exits)
    quantiles = [0.25, 0.5, 0.75, 0.9]
    yield "km, quantile", grafts.distance.quantile(quantiles)
    yield "days waited, quantile", 365.25 * (grafts.end - grafts.start).quantile(quantiles)
    yield "% by nautical miles", 100 * banded(grafts.distance, RINGS).value_counts(normalize=True)
    yield "% by sharing", 100 * grafts.sharing.value_counts(normalize=True)
    for by in ("meld", "sex", "blood", "state", "centre"):
        yield f"transplants by {by}", grafts[by].value_counts().loc[lambda count: count > 0]
    listed = spells[(spells.group == "adults") & spells.start.between(start, end)]
    soon = (listed.end - listed.start <= MONTH) & (listed.outcome != "waiting")
    died = ~listed.grafted & listed.to.isin(["dead", "too_sick"])
    for name, event in (("transplanted", listed.grafted), ("dead or too sick", died)):
        shares = (soon & event).groupby(listed.meld).mean()
        shares["all"] = (soon & event).mean()
        yield f"% {name} within 30 days, by MELD at listing", 100 * shares


def forecast(us: Scenario, folder: Path, replications: int = 10) -> None:
    short = us.with_changes({"horizon": 4.1, "count_existing": False})
    result = hepabm.run(short, replications, years=True, spells=True)
    found = {
        (replication, strategy, period, measure): values.rename(str)
        for (replication, strategy), spells in result.spells.groupby(
            ["replication", "strategy"], observed=True
        )
        for own in [uses_formulas(spells)]
        for period, years in PERIODS.items()
        for measure, values in figures(own, *years)
    }
    keys = ["replication", "strategy", "period", "measure", "level"]
    samples = pd.concat(found, names=keys).unstack("replication", fill_value=0)
    changes = (
        samples - samples.loc["share35"].reindex(samples.index.droplevel(0), fill_value=0).values
    )
    table = {"mean": samples.mean(axis=1), "se": samples.sem(axis=1)}
    table |= {"against_share35": changes.mean(axis=1), "against_share35_se": changes.sem(axis=1)}
    pd.DataFrame(table).round(2).to_csv(folder / "forecast.csv")
    result.years.round(2).to_csv(folder / "years.csv", index=False)
    for name, plot in {"centres": plots.centres, "years": plots.years}.items():
        plot(result).figure.savefig(folder / f"us-{name}.png", dpi=120)
    plots.distances(result, us.values["reform_starts"]).figure.savefig(folder / "us-distances.png")
    print(result)


def gains(us: Scenario, folder: Path, replications: int = 10) -> None:
    found = hepabm.fairness(
        us, by=["sex", "blood", "severity", "cancer", "centre.state"], replications=replications
    )
    found.gains.to_csv(folder / "gains.csv", index=False)


def everyone(us: Scenario, folder: Path, replications: int = 4) -> None:
    """Count all who are listed before the horizon, so that no liver leaves the books."""
    horizon = us.definitions["share35"].horizon
    result = hepabm.run(us.with_changes({"counted_years": horizon}), replications)
    result.differences.to_csv(folder / "everyone.csv", index=False)
    print(result)


def survival(us: Scenario, folder: Path) -> None:
    """Of those first operated on in 2018 and 2019."""
    people = hepabm.run(us.alone("share35").with_changes({"horizon": 12}), 1, people=True).people
    people = people[(people.operated - us.definitions["share35"].burn_in).between(0, 2)]
    ends = {"patient": people.died, "graft": np.fmin(people.died, people.reoperated)}
    alive = pd.DataFrame(
        {
            (kind, years): ~(end - people.operated < years)
            for kind, end in ends.items()
            for years in (1, 3, 10)
        }
    )
    (100 * alive).agg(["mean", "sem"]).T.round(2).to_csv(folder / "survival.csv")


def main(to: str, *parts: str) -> None:
    Path(to).mkdir(exist_ok=True)
    known = {part.__name__: part for part in (forecast, gains, everyone, survival)}
    for name in parts or known:
        known[name](hepabm.load("us"), Path(to))


if __name__ == "__main__":
    main(*sys.argv[1:])
