"""Fit `us` to 2018 and 2019. Nothing later is simulated, and no rule but Share 35.

python scenarios/calibrate_us.py FOLDER [STAGE ...]

It writes the fitted us.toml and us-centres.csv in FOLDER, and goes on from any that are there.
The stages are `centres` and those of STAGES. With none, it sets the scenario beside its targets.
"""

import re
import shutil
import sys
from pathlib import Path
from warnings import catch_warnings

import numpy as np
import pandas as pd

import hepabm
from hepabm import Scenario
from hepabm.experiments.calibration.targets import read_targets

HERE = Path(__file__).parent
STAGES = {  # the replications, and the parameters
    "illness": (1, "flares flares_per_point flares_from_25 easings easings_per_point"),
    "cancer": (1, "cancer_share prompt_share cancer_dropout keenness_if_excepted living_rate"),
    "patients": (1, "keenness_per_point keenness_at_40 keenness_if_urgent lead_days staleness"),
    "livers": (1, "interest_per_appeal interest_per_distance keenness keenness_per_appeal"),
    "aversions": (1, "size_aversion dcd_aversion"),
    "totals": (4, "interest relistings backlog_per_year"),
}
TOLERANCES = {"total": 0.05, "subgroup": 0.12, "share": 0.03}  # the last is not relative
CENTRES_SD = 0.35  # of `leaning`, before a centre's transplants are seen; it acts twice
RESPONSE = 0.7  # about how fast the logarithm of a centre's transplants rises with its leaning


def until_2020(folder: Path) -> Scenario:
    scenario = hepabm.load(folder / "us.toml").alone("share35")
    with catch_warnings(action="ignore"):  # that the arrivals of 2020 and 2021 are never reached
        return scenario.with_changes({"counted_years": 2, "horizon": 2, "count_existing": False})


def targets() -> pd.DataFrame:
    """A miss of the whole tolerance counts as one standard error."""
    table = pd.read_csv(HERE / "us-targets.csv", dtype={"year": str})
    kind = table.pop("kind")
    table["strategy"] = "share35"
    return table.assign(se=kind.map(TOLERANCES) * table.value.where(kind != "share", 1))


def fit(folder: Path, replications: int, names: list[str]) -> None:
    """About one step of least squares; run a stage again to go further."""
    limit = 2 * len(names) + 4
    found = hepabm.calibrate(
        until_2020(folder),
        names,
        targets(),
        replications,
        method="least-squares",
        max_evaluations=limit,
    )
    print(found.parameters.to_string(), f"loss {found.loss:.1f}", sep="\n", flush=True)
    text = (folder / "us.toml").read_text()
    for name, value in found.values.items():
        text = re.sub(rf"(?m)^({name} = {{ value = )[^,]+", rf"\g<1>{value:.4g}", text)
    (folder / "us.toml").write_text(text)


def fit_centres(folder: Path, replications: int = 6) -> None:
    """Move each centre's leaning towards its real transplants, and settle its median MELD."""
    centres = pd.read_csv(folder / "us-centres.csv", index_col="centre")
    spells = hepabm.run(until_2020(folder), replications, seed=2, spells=True).spells
    grafts = spells.query("outcome == 'transplant'").astype({"centre": str})
    ours = grafts.groupby("centre").size().reindex(centres.index, fill_value=0) / replications + 1
    real = centres.transplants_2018 + centres.transplants_2019 + 1
    precision, prior = 1 / (1 / real + 1 / (ours * replications) + 0.05**2), 1 / CENTRES_SD**2
    miss = np.log(real / ours * ours.sum() / real.sum())
    pull = RESPONSE * precision * miss - prior * centres.leaning
    leaning = centres.leaning + pull / (RESPONSE**2 * precision + prior)
    centres["leaning"] = (leaning - leaning.mean()).round(2)

    # The scores that set the exception are those before it changed.
    early = grafts.query("end < 1.37 and not urgent")
    waited = early.end - early.start
    exception = np.minimum(28 + 2 * np.floor((waited - 0.5) / 0.25), 34)
    excepted = (early.cancer == 1) & (early.spell == 1) & ((waited >= 0.5) | (early.prompt == 1))
    priority = np.maximum(early.end_score, exception * excepted)
    medians = priority.groupby(early.centre.map(centres.dsa)).median()
    centres["median_meld"] = centres.dsa.map(medians).fillna(29).clip(27, 31).round().astype(int)
    centres.to_csv(folder / "us-centres.csv")
    print(f"centres: a mean miss of {np.average(abs(miss), weights=real):.1%} before this step")


def compare(folder: Path, replications: int, seed: int = 100) -> pd.DataFrame:
    """The fit, on people whom the search has not seen."""
    table, scenario = targets(), until_2020(folder)
    goals = read_targets(table, None, None)
    runs = (hepabm.run(scenario, 1, seed + i, years=True, spells=True) for i in range(replications))
    figures = pd.DataFrame([goal.figure(result) for goal in goals] for result in runs)
    table = table.assign(model=figures.mean(), model_se=figures.sem())
    table["tolerances"] = (table.model - table.value) / table.se
    return table.rename(columns={"value": "real"})[
        ["name", "real", "model", "model_se", "tolerances"]
    ]


def main(to: str, *stages: str) -> None:
    folder = Path(to)
    folder.mkdir(exist_ok=True)
    for name in ("us.toml", "us-centres.csv", "us-donor-sites.csv"):
        if not (folder / name).exists():
            shutil.copy(HERE / name, folder)
    for stage in stages:
        if stage == "centres":
            fit_centres(folder)
        else:
            replications, names = STAGES[stage]
            fit(folder, replications, names.split())
    if not stages:
        print(compare(folder, replications=10).to_string(index=False, float_format="{:.3f}".format))


if __name__ == "__main__":
    main(*sys.argv[1:])
