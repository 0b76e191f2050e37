"""The body of the page: the recommendation, the front, who gains, and what each parameter does."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from html import escape

from hepabm.economics.estimates import margin
from hepabm.experiments.base.runs import run
from hepabm.experiments.execution.points import MAX_SEED
from hepabm.experiments.fairness.fairness import Fairness, fairness
from hepabm.experiments.search.outcome import Search
from hepabm.files.errors import InputError
from hepabm.files.warnings import listening
from hepabm.report import plots
from hepabm.report.committee.sliders import sliders
from hepabm.report.gallery import image, replications_to_redo
from hepabm.report.numbers import figure
from hepabm.report.summaries import summary_of
from hepabm.report.summaries.fairness import DIVISIONS, levels
from hepabm.report.summaries.parts import Block, counted, element
from hepabm.report.summaries.search import best_label, first_label
from hepabm.results.result import EVERYONE
from hepabm.scenario.scenario import Scenario

MAX_BARS = 20  # a division with more levels has only its table


def body(search: Search) -> str:
    brief = summary_of(search)
    several = len(search.front) > 1
    rule, finalists = (brief.blocks[:-1], brief.blocks[-1:]) if several else (brief.blocks, [])
    parts = [
        replace(brief, blocks=rule[1:]).body(lead=rule[0]),
        element("h2", "The finalists"),
        image(plots.front, search),
        *map(Block.as_html, finalists),
        *_who_gains(search),
    ]
    if search.predictions:
        key = (
            f"Each line is a prediction, with the other parameters as in the {best_label(search)}, "
            "whose confirmed figure is the star. The band is the typical error on held-out points."
        )
        parts += [element("h2", "How each parameter moves each figure"), element("p", key)]
        parts += [
            image(plots.effects, search, "wide"),
            element("h2", "Try another rule"),
            sliders(search),
        ]
    return "\n".join([*parts, element("h2", "What the model assumes")])


def _who_gains(search: Search) -> Iterator[str]:
    """The search kept no row for each person, so the two rules are run once more."""
    best = search.front.strategy[0]
    with listening():  # the search has given the scenario's warnings
        pair = search.scenario.only(search.scenario.strategies[0], best)
        pair = pair.with_changes({"strategies": {best: {"label": best_label(search)}}})
        count = replications_to_redo(pair, search.confirmations or 1)
        seed = (search.seed + 1) % MAX_SEED  # people whom the search never saw
        if pair.model == "transplant":
            parts = _by_trait(search, pair, count, seed)
        else:
            parts = _by_group(pair, count, seed)
    if parts:
        yield element("h2", "Who gains, and who loses")
        if search.confirmations:
            against = f"The {best_label(search)} against {first_label(search)}"
            yield element("p", f"{against}, on {counted(count, 'further replication')}.", "method")
        yield from parts


def _by_group(pair: Scenario, count: int, seed: int) -> list[str]:
    result = run(pair, count, seed, breakdown=False)
    if len(result.groups) < 2 or not result.health_measures:
        return []
    outcome = f"{result.health_measures[0]}_discounted"
    return [image(partial(plots.spillover, outcome=outcome), result)]


def _by_trait(search: Search, pair: Scenario, count: int, seed: int) -> list[str]:
    try:
        audit = fairness(pair, replications=count, seed=seed)
    except InputError as fault:
        return [element("p", f"This could not be worked out: {fault}", "warning")]
    divisions = [by for by in audit.differences.by.unique() if by != EVERYONE]
    options = "".join(
        f'<option value="{i}">{escape(DIVISIONS.get(by, by))}</option>'
        for i, by in enumerate(divisions)
    )
    chooser = f'<label>Divide the patients by <select id="division">{options}</select></label>'
    parts = [f'<p class="needs-script">{chooser}</p>']
    for by in divisions:
        bars = 0 < audit.gains.level[audit.gains.by == by].nunique() <= MAX_BARS
        plot = image(partial(plots.gains, by=by), audit) if bars else ""
        parts.append(f'<div class="division">{plot}{_changes(audit, by).as_html()}</div>')
    if (
        len(pair.definitions[pair.strategies[1]].centres or ()) > 1
        and (audit.gains.by == "centre").any()
    ):
        parts += [element("h2", "Where"), image(plots.centres, audit)]
    return parts


def _changes(audit: Fairness, by: str) -> Block:
    """Each level's changes. One that is beyond simulation noise has a star."""

    def cell(mean: float, se: float) -> str:
        return figure(mean, se, sign=True) + " *" * bool(abs(mean) > margin(se, audit.replications))

    ends = audit.differences[(audit.differences.by == by) & audit.differences.day.isna()]
    gains = audit.gains[(audit.gains.by == by) & (audit.gains.outcome == "qalys_discounted")]
    gains, scales = gains.set_index("level"), {"transplant": 100, "death": 100, "wait_days": 1}
    rows = [["", "transplanted, per 100", "died waiting, per 100", "days waited", "QALYs each"]]
    for level, of_level in ends.set_index("outcome").groupby("level", sort=False):
        cells = [
            cell(*(scale * of_level.loc[name, ["mean", "se"]])) for name, scale in scales.items()
        ]
        health = (
            cell(*gains.loc[level, ["per_person", "per_person_se"]])
            if level in gains.index
            else "-"
        )
        rows.append([levels(audit, by)[level], *cells, health])
    return Block(f"Changes by {DIVISIONS.get(by, by)} (* beyond simulation noise)", rows)
