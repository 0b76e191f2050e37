"""The time that each solver needs to get within 0.1% of the answer, on one thread.

The error is the largest, among the strategies, in discounted QALYs or cost. A deterministic solver
takes the longest step from which every shorter one tried is close enough. The agents solver takes
enough people to put 0.1% at 1.96 standard errors; its time is scaled up from a shorter run.
"""

from functools import partial

import numpy as np
from timing import best_times

import hepabm
from hepabm import Result, Scenario

ACCURACY = 1e-3
OUTCOMES = ("qalys_discounted", "cost_discounted")
REPLICATIONS = 100
# The steps to try, as so many to the year. Each is one on which a six-monthly test can fall.
CASES = {
    "sojourn-example": {"cohort": (1, 2, 4, 8, 16, 32, 64, 128, 256), "sojourn": (2, 4, 8, 16, 32)},
    "hcc-surveillance": {"cohort": (2, 4, 8, 16, 32, 64), "sojourn": (2, 4, 8, 16)},
}

run = partial(hepabm.run, threads=1, progress=False)


def figures(result: Result) -> np.ndarray:
    """By replication, every total that is not simply 0."""
    samples = np.hstack([result.samples(outcome) for outcome in OUTCOMES])
    return samples[:, samples.any(axis=0)]


def stepped(scenario: Scenario, solver: str, per_year: int) -> Scenario:
    return scenario.with_changes({"solver": solver, "step": 1 / per_year, "cycle": 1 / per_year})


def seconds_for(scenario: Scenario, replications: int | None = None) -> float:
    return best_times({"run": partial(run, scenario, replications)}, rounds=2)["run"]


def by_steps(
    scenario: Scenario, solver: str, ladder: tuple[int, ...], answer: np.ndarray
) -> tuple[str, float]:
    def close(per_year: int) -> bool:
        found = figures(run(stepped(scenario, solver, per_year)))
        return abs(found / answer - 1).max() <= ACCURACY

    enough = None
    for per_year in reversed(ladder):
        if not close(per_year):
            break
        enough = per_year
    assert enough, f"the {solver} solver is not within {ACCURACY:.1%} at its shortest step"
    return f"{enough} steps a year", seconds_for(stepped(scenario, solver, enough))


def by_people(scenario: Scenario, answer: np.ndarray) -> tuple[str, float]:
    scenario = scenario.with_changes({"solver": "agents", "cohort_size": 1000})
    samples = figures(run(scenario, REPLICATIONS))
    errors = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    assert (abs(samples.mean(axis=0) - answer) < 4 * errors).all(), "agents and sojourn disagree"
    scale = (1.96 * errors / answer / ACCURACY).max() ** 2
    setup = seconds_for(scenario.with_changes({"cohort_size": 1}), REPLICATIONS)
    people = round(scale * 1000 * REPLICATIONS, -4)
    return f"{people:,.0f} people", setup + scale * (seconds_for(scenario, REPLICATIONS) - setup)


def main() -> None:
    for name, ladders in CASES.items():
        scenario = hepabm.load(name)
        # The method is second order, so two steps give the limit by Richardson's rule.
        finest = ladders["sojourn"][-1]
        coarse, fine = (figures(run(stepped(scenario, "sojourn", n * finest))) for n in (1, 2))
        answer = (4 * fine - coarse) / 3
        rows = {s: by_steps(scenario, s, ladder, answer) for s, ladder in ladders.items()}
        rows["agents"] = by_people(scenario, answer)
        print(name)
        for solver, (effort, seconds) in rows.items():
            ratio = seconds / rows["sojourn"][1]
            print(f"  {solver:8} {effort:>18} {seconds:9.3f} s {ratio:7.1f} × sojourn")


if __name__ == "__main__":
    main()
