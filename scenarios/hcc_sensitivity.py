"""Surveillance for liver cancer: every interval from 1 to 48 months, a tornado and a PSA.

python scenarios/hcc_sensitivity.py [DRAWS] [PLOT]
"""

import sys

from matplotlib import pyplot

import hepabm


def main(
    draws: int = 1000,
    plot: str = "hcc-sensitivity.png",
    scenario: hepabm.Scenario | str = "hcc-surveillance",
) -> None:
    sweep = hepabm.sweep(scenario, {"interval_months": range(1, 49)})
    gains = sweep.differences.query("group == 'all' and strategy != 'none'").pivot(
        index=["strategy", "interval_months"], columns="outcome", values="mean"
    )[["cost_discounted", "qalys_discounted"]]
    gains["per_qaly"] = gains.cost_discounted / gains.qalys_discounted
    print("Changes against no surveillance", gains.round(4).to_string(), sep="\n")
    print(tornado := hepabm.tornado(scenario, strategy="ultrasound", versus="none"))
    print(psa := hepabm.psa(scenario, draws))

    figure, axes = pyplot.subplot_mosaic("ab;cb", figsize=(12, 8), layout="constrained")
    hepabm.plots.sweep(sweep, "qalys_discounted", ax=axes["a"])
    hepabm.plots.tornado(tornado, ax=axes["b"])
    hepabm.plots.acceptability(psa, ax=axes["c"])
    figure.savefig(plot, dpi=100)


if __name__ == "__main__":
    main(*(int(word) if word.isdigit() else word for word in sys.argv[1:]))
