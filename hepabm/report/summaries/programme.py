"""What a run's summary adds for a programme: how waits end, its livers, and its years."""

import numpy as np

from hepabm.economics.estimates import ratio_and_se
from hepabm.report.numbers import figure
from hepabm.report.summaries.parts import Block
from hepabm.results.result import EVERYONE, Result

ENDINGS = {
    "listings": "listed",
    "transplants": "transplanted",
    "waitlist_deaths": "died waiting",
    "removals": "removed",
    "retransplants": "regrafted",
}
LIVERS = ("arrived", "used", "split", "discarded", "exported", "offers")
YEARLY = ENDINGS | {"discarded": "discarded", "waiting": "still waiting"}
SHOWN_YEARS = 10


def endings(result: Result) -> Block:
    shown = [o for o in ENDINGS if o in result.outcomes and result.samples(o).any()]
    rows = [["", *(ENDINGS[outcome] for outcome in shown)]]
    for s, strategy in enumerate(result.strategies):
        table = result.differences if s else result.summary
        outcomes = table[(table.strategy == strategy) & (table.group == EVERYONE)].set_index(
            "outcome"
        )
        label = result.scenario.labels.strategies[strategy]
        rows.append(
            [label, *(figure(outcomes["mean"][o], outcomes.se[o], sign=s > 0) for o in shown)]
        )
    changes = ", then changes" * (len(rows) > 2)
    return Block(f"How the counted fare{changes}; `hepabm fairness` shows who", rows)


def livers(result: Result) -> Block:
    table = result.livers[result.livers.blood == EVERYONE]
    shown = [name for name in LIVERS if name != "split" or table.split.any()]
    rows = [["", *shown]]
    for row in table.to_dict("records"):
        label = result.scenario.labels.strategies[row["strategy"]]
        rows.append([label, *(figure(row[n], row[f"{n}_se"]) for n in shown)])
    places = result.scenario.definitions[result.strategies[0]].centres or ()
    untold = len(places) > 1 and "spells" not in result.tables
    more = "; a report, or `--spells`, adds how far they went" * untold
    return Block(f"Livers that came in the counted years{more}", rows)


def travel(result: Result) -> Block:
    rows = [["", "mean km", "% at the donor's own centre"]]
    for strategy, programme in result.scenario.definitions.items():
        grafts = result.spells
        grafts = grafts[(grafts.strategy == strategy) & grafts.distance.notna()]
        grafts = grafts[grafts.end < programme.counted_years]
        home = grafts.centre.astype(object) == grafts.organ_centre.astype(object)
        who = grafts.replication - result.spells.replication.min()
        count, *sums = (
            np.bincount(who, weights, result.replications)
            for weights in (None, grafts.distance, 100.0 * home)
        )
        label = result.scenario.labels.strategies[strategy]
        rows.append([label, *(figure(*map(float, ratio_and_se(x, count))) for x in sums)])
    if all(row[-1] == "0" for row in rows[1:]):  # donors have places of their own
        rows = [row[:-1] for row in rows]
    return Block("How far livers went, in the counted years", rows)


def years(result: Result) -> list[Block]:
    table, blocks = result.years, []
    shown = [name for name in YEARLY if table["mean"][table.outcome == name].any()]
    for strategy, of_strategy in table.groupby("strategy", sort=False):
        rows = [["year", *(YEARLY[name] for name in shown)]]
        step = -(-of_strategy.year.nunique() // SHOWN_YEARS)
        for year, figures in list(of_strategy.set_index("outcome").groupby("year"))[::step]:
            rows.append([str(year), *(figure(figures["mean"][n], figures.se[n]) for n in shown)])
        some = f" (one year in {step})" * (step > 1)
        label = result.scenario.labels.strategies[strategy]
        blocks.append(Block(f"Everyone, year by year, under {label}{some}", rows))
    return blocks
