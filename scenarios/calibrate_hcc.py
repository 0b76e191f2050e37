"""Fit hcc-surveillance to eight published figures, and set its predictions beside the others.

python scenarios/calibrate_hcc.py [SCENARIO_TO_WRITE] [PLOT]

The search starts from the scenario's own values. Run it again after changing an assumption.
"""

import sys
from functools import partial

import hepabm
from hepabm import Result, Target

FITTED = {
    "onset_rate": (0.005, 0.1),
    "early_symptom_rate": (0.02, 3),
    "early_survival": (0.1, 0.95),
    "compensated_mortality_ratio": (1, 20),
    # At age 56, a median survival of 4 down to 2 years (D'Amico and Perricone 2019).
    "decompensated_mortality_ratio": (39, 87),
    "compensated_cost": (0, 20_000),
}
EARLY = ("diagnosed_early", "screened_early")
LATER = ("diagnosed_intermediate", "diagnosed_late", "diagnosed_decompensated")


def mean(outcome: str, strategy: str, result: Result) -> float:
    return result.samples(outcome).mean(axis=0)[result.strategies.index(strategy)]


def incidence(strategy: str, result: Result, states: tuple[str, ...] = EARLY + LATER) -> float:
    return sum(mean(f"entered_{state}", strategy, result) for state in states)


def early_share(strategy: str, result: Result) -> float:
    return incidence(strategy, result, EARLY) / incidence(strategy, result)


def deaths_averted(strategy: str, result: Result) -> float:
    deaths, without = (mean("entered_cancer_death", s, result) for s in (strategy, "none"))
    return 1 - deaths / without


def cost_per_qaly(versus: str, strategy: str, result: Result) -> float:
    cost, qalys = (
        mean(outcome, strategy, result) - mean(outcome, versus, result)
        for outcome in ("cost_discounted", "qalys_discounted")
    )
    return cost / qalys


STRATEGIES = ("none", "ultrasound", "ultrasound_afp")
# Worthington and others (2024), table 1 and section 4.2: per person, under each strategy.
PUBLISHED = [
    ("cancer incidence", incidence, (0.21541, None, None)),
    ("share diagnosed early", early_share, (0.470, 0.796, 0.813)),
    ("cancer mortality", partial(mean, "entered_cancer_death"), (0.14918, 0.11680, 0.11504)),
    ("fall in cancer mortality", deaths_averted, (None, 0.217, 0.229)),
    ("QALYs", partial(mean, "qalys"), (8.6563, 9.193, 9.223)),
    ("discounted QALYs", partial(mean, "qalys_discounted"), (5.622, 5.798, 5.810)),
    ("cost", partial(mean, "cost"), (129_100, 136_300, 136_800)),
    ("discounted cost", partial(mean, "cost_discounted"), (83_000, 88_900, 89_900)),
    ("tests", partial(mean, "tests_surveillance"), (None, 17.6, None)),
    ("per QALY against none", partial(cost_per_qaly, "none"), (None, 33_850, 36_870)),
    (
        "per QALY against ultrasound",
        partial(cost_per_qaly, "ultrasound"),
        (None, None, 81_360),
    ),
]
ALSO_FITTED = {("tests", "ultrasound")}

# A target with no weight is left out of the fit, and so is a prediction.
TARGETS = [
    Target(
        f"{strategy}: {name}",
        partial(figure, strategy),
        value,
        weight=float(strategy == "none" or (name, strategy) in ALSO_FITTED),
    )
    for name, figure, values in PUBLISHED
    for strategy, value in zip(STRATEGIES, values, strict=True)
    if value is not None
]


def main(write: str = "hcc-fitted.toml", plot: str = "hcc-fit.png") -> None:
    fit = hepabm.calibrate("hcc-surveillance", FITTED, TARGETS, method="least-squares")
    print(fit)
    fit.write(write, overwrite=True)
    hepabm.plots.calibration(fit).figure.savefig(plot, dpi=120)


if __name__ == "__main__":
    main(*sys.argv[1:])
