"""The ICER for the treated alone and for everyone, as livers grow scarce.

python scenarios/scarcity.py [REPLICATIONS] [PLOT]
"""

import sys

from matplotlib import pyplot

import hepabm

LIVERS = (20, 30, 40, 45, 50, 55, 60, 70, 100)  # a year
STUDIES = {
    "surveillance-and-the-list": ("cirrhosis", "Surveillance takes livers"),
    "masld-and-the-list": ("masld", "A drug for fatty liver frees them"),
}


def main(replications: int = 200, plot: str = "scarcity.png") -> None:
    figure, axes = pyplot.subplots(2, 2, figsize=(10, 6.5), sharex=True, layout="constrained")
    for (top, bottom), (name, (treated, title)) in zip(axes.T, STUDIES.items(), strict=True):
        scenario = hepabm.load(name)
        later = [f"strategies.{strategy}" for strategy in scenario.strategies[2:]]
        first_two = scenario.with_changes({"remove": later})
        sweep = hepabm.sweep(first_two, {"livers_per_year": LIVERS}, replications)
        table = sweep.increments.query("measure == 'qalys' and perspective != 'others'").pivot(
            index="livers_per_year", columns="perspective", values=["icer", "icer_se"]
        )
        changes = sweep.differences.query("group == 'others' and outcome == 'qalys_discounted'")
        others = changes[changes.strategy == scenario.strategies[1]]
        for column in ("mean", "se"):
            table["others' QALYs", column] = others[column].to_numpy()
        print(name, table.round(1).to_string(), sep="\n")

        top.axhline(0, color="grey", linewidth=0.8)
        top.errorbar(LIVERS, others["mean"], 1.96 * others.se, fmt="-^", ms=4, color="C2")
        top.set_title(title, loc="left", fontweight="bold")
        top.set_ylabel("Discounted QALYs gained\nby the others who wait")
        for group, label, style in (
            (treated, "the treated alone", "--o"),
            ("all", "everyone", "-s"),
        ):
            errors = 1.96 * table.icer_se[group]
            bottom.errorbar(LIVERS, table.icer[group], errors, fmt=style, ms=4, label=label)
        bottom.set_xlabel("Livers a year, where 50 others a year are listed")
        bottom.set_ylabel(f"{scenario.currency} per QALY")
        bottom.yaxis.set_major_formatter("{x:,.0f}")
        bottom.legend(title="Counting")
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(plot, dpi=120)


if __name__ == "__main__":
    main(*(int(word) if word.isdigit() else word for word in sys.argv[1:]))
