"""Precision per second: the spillover's standard error, on the same people and on fresh ones."""

from functools import partial

import numpy as np
from timing import best_times

import hepabm
from hepabm.economics.estimates import mean_and_se

REPLICATIONS = 4000


def life_years(scenario: hepabm.Scenario, seed: int) -> np.ndarray:
    return hepabm.run(scenario, REPLICATIONS, seed, threads=1).samples("life_years", "status_quo")


def paired(both: hepabm.Scenario) -> tuple[float, float]:
    before, after = life_years(both, 1).T
    return mean_and_se(after - before)


def independent(first: hepabm.Scenario, second: hepabm.Scenario) -> tuple[float, float]:
    return mean_and_se((life_years(second, 2) - life_years(first, 3)).ravel())


def main() -> None:
    both = hepabm.load("norway").with_changes({"remove": ["strategies.living"]})
    each = [both.with_changes({"remove": [f"strategies.{s}"]}) for s in both.strategies[::-1]]
    work = {"same people": partial(paired, both), "independent": partial(independent, *each)}
    needed = {}
    for name, seconds in best_times(work, rounds=2).items():
        mean, se = work[name]()
        needed[name] = seconds * se**2
        print(f"{name:12}{mean:6.1f} ± {se:4.1f} life-years; ± 1 takes {needed[name]:.1f} s")
    print(
        f"The same people buy precision {needed['independent'] / needed['same people']:.0f} "
        "times as fast"
    )


if __name__ == "__main__":
    main()
