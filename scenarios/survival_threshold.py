"""The five-year survival with a graft at which a deceased donor's liver becomes cost-effective.

python scenarios/survival_threshold.py [REPLICATIONS] [PLOT]
"""

import math
import sys

import hepabm


def main(replications: int = 10_000, plot: str = "survival_threshold.png") -> None:
    scenario = hepabm.load("norway-tables")
    search = hepabm.threshold(
        scenario,
        "ncrlm_survival_rate",
        (0.01, 0.13),
        replications,
        strategy="deceased",
        versus="palliative",
    )
    print(search)
    hepabm.plots.threshold(search).figure.savefig(plot, dpi=120)

    # Survival is Gompertz, so the cumulative hazard at five years is the rate times this.
    shape = scenario.values["ncrlm_survival_shape"]
    exposure = math.expm1(5 * shape) / shape
    given = math.exp(-exposure * scenario.values["ncrlm_survival_rate"])
    print(f"\nFive-year survival with a graft is {given:.1%} in the scenario.")
    for crossing in search.crossings.itertuples():
        survival = math.exp(-exposure * crossing.value)
        se = survival * exposure * crossing.se
        print(f"Above {survival:.1%} ± {se:.1%}, {crossing.below} is preferred.")


if __name__ == "__main__":
    main(*(int(word) if word.isdigit() else word for word in sys.argv[1:]))
