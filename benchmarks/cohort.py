"""The PSA of sick-sicker, against the package heormodel. Each side has one thread."""

import numpy as np
import pandas as pd
from heormodel.models import CohortSpec, MarkovModel
from heormodel.run import run_psa
from timing import best_times

import hepabm

DRAWS = 1_000
STRATEGIES = ("soc", "a", "b", "ab")


def one_draw(row: pd.Series, strategy: str) -> CohortSpec:
    p = row.to_dict()  # far quicker to read than a Series
    on_a, on_b = strategy in ("a", "ab"), strategy in ("b", "ab")
    slowed = p["progression_rate"] * (p["progression_hazard_ratio_b"] if on_b else 1)
    onset, recovery, progression = -np.expm1([-p["onset_rate"], -p["recovery_rate"], -slowed])
    ratios = np.array([1, p["sick_hazard_ratio"], p["sicker_hazard_ratio"]])
    survival = np.exp(-p["death_rate"] * ratios)
    matrix = np.eye(4)
    matrix[0, :2] = 1 - onset, onset
    matrix[1, :3] = recovery, 1 - recovery - progression, progression
    matrix[:3] *= survival[:, None]
    matrix[:3, 3] = 1 - survival
    treatment = on_a * p["treatment_a_cost"] + on_b * p["treatment_b_cost"]
    costs = [p["healthy_cost"], p["sick_cost"] + treatment, p["sicker_cost"] + treatment, 0]
    sick_utility = p["sick_utility_on_a" if on_a else "sick_utility"]
    utilities = [p["healthy_utility"], sick_utility, p["sicker_utility"], 0]
    return CohortSpec(matrix, np.array(costs), np.array(utilities))


def main() -> None:
    scenario = hepabm.load("sick-sicker")
    inputs = pd.DataFrame(scenario.draw(DRAWS)).rename_axis("iteration")
    peer = MarkovModel(
        states=("healthy", "sick", "sicker", "dead"),
        interventions=STRATEGIES,
        transitions_and_rewards=one_draw,
        n_cycles=75,
        cycle_correction="simpson",  # its name for the source's own weights
    )

    # Ours is also charged for drawing the parameters.
    def ours() -> tuple[np.ndarray, np.ndarray]:
        return hepabm.psa(scenario, DRAWS, threads=1, progress=False).samples()

    def theirs() -> tuple[pd.DataFrame, pd.DataFrame]:
        outcomes = run_psa(peer, inputs, sequential=True, progress=False).outcomes
        return outcomes.costs_wide(), outcomes.effects_wide()

    for mine, other in zip(ours(), theirs(), strict=True):
        np.testing.assert_allclose(mine, other[list(STRATEGIES)], rtol=1e-10)
    print(f"The cost and QALYs of all {DRAWS:,} draws agree to 10 digits.")
    times = best_times({"hepabm": ours, "heormodel": theirs})
    for name, seconds in times.items():
        print(f"{name:10} {1000 * seconds:7.1f} ms")
    print(f"hepabm is {times['heormodel'] / times['hepabm']:.0f} times as fast")


if __name__ == "__main__":
    main()
