"""Fit `us-2024` to 2018 and 2019. Nothing later is simulated.

python scenarios/calibrate_us_2024.py FOLDER [ROUNDS]

It writes the fitted us-2024.toml and us-2024-centres.csv in FOLDER, and goes on from any that are
there. A round takes about two CPU-minutes. With none, it sets the scenario beside its targets.
The shipped values are two rounds on from a guess that earlier, less damped rounds had suggested.

The targets are those of us-targets.csv and us-2024-targets.csv, as `targets` weighs them, and each
centre's transplants. A round tries points scattered round the present one, all on the same
people. It regresses the misses on the parameters, and takes damped Gauss-Newton steps. With over
thirty parameters, that costs far fewer runs than a slope for each that is clear of the noise.
"""

import re
import shutil
import sys
from pathlib import Path
from warnings import catch_warnings

import numpy as np
import pandas as pd
from scipy.optimize import lsq_linear

import hepabm
from hepabm import Result, Scenario
from hepabm.experiments.calibration.targets import read_targets

HERE = Path(__file__).parent
FILES = ("us-2024.toml", "us-2024-centres.csv", "us-donor-sites.csv")
SCATTER = 0.05  # of the points in a round, as a share of each parameter's range
DAMPING = 15  # a step across a whole range costs as much as a miss of so many tolerances
CENTRES_SD = 0.35  # of `leaning`, before a centre's transplants are seen; it acts twice
RESPONSE = 0.7  # about how fast the logarithm of a centre's transplants rises with its leaning


def until_2020(scenario: Scenario) -> Scenario:
    """The scenario under MELD-Na, stopped at the end of 2019."""
    changes = {"counted_years": 2, "horizon": 2, "count_existing": False}
    changes["remove"] = ["strategies.meld_na.starts"]
    with catch_warnings(action="ignore"):  # that later years are never reached
        return scenario.alone("meld_na").with_changes(changes)


def targets() -> pd.DataFrame:
    """The targets, with each one's tolerance as its `se`.

    That is 5% of a total, 12% of a subgroup's figure, and 3 points of a share of a half. A share
    nearer 0 or 1 has less, as a binomial error does.
    """
    files = [HERE / "us-targets.csv", HERE / "us-2024-targets.csv"]
    table = pd.concat([pd.read_csv(file, dtype={"year": str}) for file in files], ignore_index=True)
    # The first pool 2018 to 2021, and the second file has the others for each year.
    table = table[~table.name.str.match(r"rate of death|(transplants: MELD|days waited,) [^,]*$")]
    table.loc[table.name.str.match("transplanted by day 30: MELD"), "weight"] = 3
    table.loc[table.name.str.match("share: first offer|offers for each"), "weight"] = 0.5
    kind, value = table.pop("kind"), table.value
    of_share = 0.06 * np.sqrt((value * (1 - value)).clip(0.03))
    tolerance = of_share.where(kind == "share", value * np.where(kind == "total", 0.05, 0.12))
    return table.assign(strategy="meld_na", se=tolerance).reset_index(drop=True)


def simulate(scenario: Scenario, values: pd.Series, seed: int) -> Result:
    """One replication at these values of the parameters."""
    with catch_warnings(action="ignore"):
        return hepabm.run(scenario.with_values(**values), 1, seed, years=True, spells=True)


def ranges(scenario: Scenario) -> pd.DataFrame:
    """The calibrated parameters: `value`, `low` and `high`."""
    rows = {
        name: (parameter.value, *parameter.range)
        for name, parameter in scenario.parameters.items()
        if parameter.basis == "calibrated"
    }
    return pd.DataFrame(rows, index=["value", "low", "high"]).T


def step(bounds: pd.DataFrame, slopes: np.ndarray, misses: np.ndarray) -> pd.Series:
    """The values that make the misses least, were they linear. Slopes are per whole range."""
    span, count = bounds.high - bounds.low, len(bounds)
    room = (bounds.low - bounds.value) / span, (bounds.high - bounds.value) / span
    system = np.vstack([slopes, DAMPING * np.eye(count)])
    return bounds.value + span * lsq_linear(system, np.r_[-misses, np.zeros(count)], room).x


def scatter(
    scenario: Scenario, table: pd.DataFrame, seed: int, points: int = 48
) -> tuple[np.ndarray, pd.Series]:
    """The slopes of the weighted misses, and each centre's mean transplants, from nearby points."""
    bounds, goals = ranges(scenario), read_targets(table, None, None)
    span, rng = bounds.high - bounds.low, np.random.default_rng(seed)
    directions = np.linalg.qr(rng.normal(size=(points, len(bounds))))[0] * np.sqrt(points)
    shifts, misses, grafts = [], [], []
    for direction in directions:
        values = (bounds.value + SCATTER * span * direction).clip(bounds.low, bounds.high)
        result = simulate(scenario, values, 1000 + seed)
        shifts.append([1, *((values - bounds.value) / span)])
        misses.append([goal.residual(goal.figure(result)) for goal in goals])
        grafts.append(result.spells.query("outcome == 'transplant'").centre.value_counts())
    line = np.linalg.lstsq(shifts, misses)[0]
    return line[1:].T, pd.DataFrame(grafts).mean()


def lean(file: Path, grafts: pd.Series) -> None:
    """Move each centre's leaning towards its real transplants."""
    centres = pd.read_csv(file, index_col="centre")
    ours = grafts.rename(str).reindex(centres.index, fill_value=0) + 1
    real = centres.transplants_2018 + centres.transplants_2019 + 1
    precision, prior = 1 / (1 / real + 0.05**2), 1 / CENTRES_SD**2
    miss = np.log(real / ours * ours.sum() / real.sum())
    pull = RESPONSE * precision * miss - prior * centres.leaning
    leaning = centres.leaning + pull / (RESPONSE**2 * precision + prior)
    centres.assign(leaning=(leaning - leaning.mean()).round(2)).to_csv(file)
    print(f"centres: a mean miss of {np.average(abs(miss), weights=real):.1%} before this step")


def refit(
    scenario: Scenario, table: pd.DataFrame, bounds: pd.DataFrame, slopes: np.ndarray, seeds: range
) -> pd.Series:
    """The values that one damped step reaches, corrected by a run on each seed's fresh people."""
    goals, values, at_start = read_targets(table, None, None), bounds.value, []
    for seed in seeds:
        result = simulate(scenario, values, seed)
        misses = np.array([goal.residual(goal.figure(result)) for goal in goals])
        print(f"a loss of {misses @ misses:.0f}", flush=True)
        at_start.append(misses - slopes @ ((values - bounds.value) / (bounds.high - bounds.low)))
        values = step(bounds, slopes, np.mean(at_start[len(at_start) // 3 :], axis=0))
    return values


def fit(folder: Path, rounds: int) -> None:
    """Rewrite the files after each round. The slopes are the mean of all the rounds so far."""
    file, table, slopes = folder / "us-2024.toml", targets(), []
    for number in range(1, rounds + 1):
        slope, grafts = scatter(until_2020(hepabm.load(file)), table, seed=number)
        slopes.append(slope)
        np.save(folder / "slopes.npy", np.mean(slopes, axis=0))
        lean(folder / "us-2024-centres.csv", grafts)
        scenario, text = until_2020(hepabm.load(file)), file.read_text()
        seeds = range(10 * number, 10 * number + 8)
        values = refit(scenario, table, ranges(scenario), np.mean(slopes, axis=0), seeds)
        for name, value in values.round(6).items():
            text = re.sub(rf"(?m)^({name} = {{ value = )[^,]+", rf"\g<1>{value:.4g}", text)
        file.write_text(text)


def compare(scenario: Scenario, replications: int, seed: int = 100) -> pd.DataFrame:
    """The fit, on people whom it has not seen."""
    table, short = targets(), until_2020(scenario)
    goals = read_targets(table, None, None)
    runs = (simulate(short, pd.Series(), seed + number) for number in range(replications))
    figures = pd.DataFrame([goal.figure(result) for goal in goals] for result in runs)
    table = table.assign(real=table.value, model=figures.mean(), model_se=figures.sem())
    table["tolerances"] = (table.model - table.real) / table.se
    return table[["name", "weight", "real", "model", "model_se", "tolerances"]]


def main(to: str, rounds: str = "0") -> None:
    """Fit for so many rounds, or with none, print the fit."""
    folder = Path(to)
    folder.mkdir(exist_ok=True)
    for name in FILES:
        if not (folder / name).exists():
            shutil.copy(HERE / name, folder)
    fit(folder, int(rounds))
    if not int(rounds):
        table = compare(hepabm.load(folder / "us-2024.toml"), replications=10)
        print(table.to_string(index=False, float_format="{:.3f}".format))


if __name__ == "__main__":
    main(*sys.argv[1:])
