"""An estimated programme in brief: how it compares with the records, and what it rests on."""

import pandas as pd

from hepabm.experiments.base.estimating import Estimate
from hepabm.registry.estimation.outcomes import OUTCOMES
from hepabm.registry.estimation.pooling import FEWEST
from hepabm.report.numbers import figure
from hepabm.report.summaries.parts import Block, Summary, counted

YEARLY = {
    "listings": "listings",
    "transplants": "transplants",
    "waitlist_deaths": "deaths",
    "removals": "removals",
    "waiting": "list at the end",
}


def summary_of(estimate: Estimate) -> Summary:
    assumed = estimate.inputs.basis == "assumed"
    method = (
        f"The model's figures are the mean ± standard error over "
        f"{counted(estimate.replications, 'replication')}, seed {estimate.seed}. Its arrivals and "
        "rates come from these records; the rest follows from them and the rule."
    )
    if estimate.scale < 1:
        method += (
            f" For speed it was run at 1/{1 / estimate.scale:.0f} of its size, and scaled up; "
            "--replications N runs it whole."
        )
    verdict = [f"{(~assumed).sum()} inputs are estimated, and {assumed.sum()} assumed."]
    totals = (
        estimate.years.dropna(subset="recorded").groupby("outcome")[["recorded", "model"]].sum()
    )
    for outcome in ("transplants", "waitlist_deaths"):
        if outcome in totals.index and (recorded := totals.recorded[outcome]) >= FEWEST:
            ratio = totals.model[outcome] / recorded
            verdict.append(
                f"The model gives {ratio:.0%} of the {recorded:,.0f} recorded {YEARLY[outcome]}."
            )
    blocks = [_years(estimate), _outcomes(estimate), _hazards(estimate), _livers(estimate)]
    blocks += [
        _inputs(estimate.inputs[~assumed]),
        _inputs(estimate.inputs[assumed]),
        _rows(estimate),
    ]
    title = f"A programme estimated from the records of {estimate.start} to {estimate.end}"
    return Summary(title, method, verdict, [block for block in blocks if len(block.rows) > 1])


def _years(estimate: Estimate) -> Block:
    rows = [["year", "", *YEARLY.values()]]
    for year, table in estimate.years.groupby("year"):
        table = table.set_index("outcome").loc[list(YEARLY)]
        rows.append([str(year), "records", *map(figure, table.recorded)])
        rows.append(["", "model", *map(figure, table.model, table.se)])
    return Block("Adults, by year", rows, 2)


def _outcomes(estimate: Estimate) -> Block:
    table = estimate.outcomes
    days = table.days[table.days <= 365].max()
    rows = [["score", "", "n", *(outcome.replace("_", " ") for outcome in OUTCOMES)]]
    for score, band in table[table.days == days].groupby("score", sort=False):
        band = band.set_index("outcome")
        for side, label in (("recorded", "records"), ("model", "model")):
            shares = ("-" if pd.isna(x) else f"{x:.1f}" for x in band[side][list(OUTCOMES)])
            rows.append(
                [str(score) * (side == "recorded"), label, f"{band[side].listings:,.0f}", *shares]
            )
    error = table.se[(table.days == days) & (table.outcome != "listings")].max()
    title = f"The first year's listings after {days} days (%, with standard errors to {error:.1f})"
    return Block(title, rows, 2)


def _hazards(estimate: Estimate) -> Block:
    scores = sorted(set(estimate.hazards.score))
    rows = [["from", "to", "events", *(f"at {score}" for score in scores)]]
    for (state, to), table in estimate.hazards.groupby(["state", "to"], sort=False):
        rates = dict(zip(table.score, table.rate, strict=True))
        cells = (f"{rates[score]:.3g}" if score in rates else "" for score in scores)
        rows.append([state, to, f"{table.events.iloc[0]:,}", *cells])
    return Block("Yearly rates, by the current score", rows, 2)


def _livers(estimate: Estimate) -> Block:
    rows = [
        [str(year), f"{used:,}", f"{unused:,}"] for year, used, unused in estimate.livers.to_numpy()
    ]
    return Block(
        "Livers and segments recovered, children's too", [["year", "used", "unused"], *rows]
    )


def _inputs(table: pd.DataFrame) -> Block:
    if (table.basis == "assumed").all():
        return Block(
            "Assumed", [["input", "how"], *table[["input", "note"]].to_numpy().tolist()], 2
        )
    table = table[~table.input.str.startswith("to_")]  # the table of rates has those
    rows = [[row.input, row.note, f"{row.n:,}"] for row in table.itertuples()]
    return Block("Estimated too", [["input", "how", "from"], *rows], 2)


def _rows(estimate: Estimate) -> Block:
    rows = [[row.file, row.what, row.action, f"{row.rows:,}"] for row in estimate.rows.itertuples()]
    return Block("The files' rows", [["file", "what", "what was done", "rows"], *rows], 3)
