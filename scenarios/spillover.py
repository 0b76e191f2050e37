"""What those already on the list lose, as referrals with NCRLM go from 1 to 20 a year.

python scenarios/spillover.py [REPLICATIONS] [PLOT]
"""

import sys

from matplotlib import pyplot

import hepabm


def main(replications: int = 2000, plot: str = "spillover.png") -> None:
    referrals = {"ncrlm_per_year": [1, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20]}
    sweep = hepabm.sweep("norway", referrals, replications)
    lost = sweep.differences.query(
        "group == 'status_quo' and strategy != 'palliative' and outcome == 'life_years'"
    )
    print("Change in life-years for those already on the list, against palliative care")
    print(lost.pivot(index="ncrlm_per_year", columns="strategy", values=["mean", "se"]).round(1))

    figure, axes = pyplot.subplots(1, 2, figsize=(10, 4), layout="constrained")
    titles = {"ncrlm": "New patients gain", "status_quo": "Those already on the list pay"}
    for ax, (group, title) in zip(axes, titles.items(), strict=True):
        hepabm.plots.sweep(sweep, "life_years", group, ax=ax)
        ax.set_title(title, loc="left", fontweight="bold")
        ax.set_xlabel("Referrals with colorectal liver metastases, a year")
        ax.set_ylabel("Life-years, against palliative care")
        ax.set_xticks([1, 5, 10, 15, 20])
        ax.legend(title="Donor")
    figure.savefig(plot, dpi=120)


if __name__ == "__main__":
    main(*(int(word) if word.isdigit() else word for word in sys.argv[1:]))
