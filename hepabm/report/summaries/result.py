"""A run in brief."""

from textwrap import wrap

from hepabm.economics.estimates import margin
from hepabm.experiments.execution.arguments import is_plain
from hepabm.report.numbers import figure
from hepabm.report.summaries import breakdowns, measures, parts, programme
from hepabm.report.summaries.parts import Block, Summary
from hepabm.results.result import EVERYONE, Result

CERTAINTY = "Every parameter is taken as known. A PSA shows what their uncertainty adds."


def summary_of(result: Result) -> Summary:
    verdict, blocks = [], [_gains(result)]
    if len(result.strategies) > 1 and result.preferred:
        on = parts.terms(result, result.net_benefit.wtp.iloc[0])
        choice, *warnings = _decision(result)
        verdict = [f"{on}, {choice}", *warnings, CERTAINTY]
        notes = [
            f"  {line}" for text in (choice, *warnings) for line in wrap(text, parts.WIDTH - 2)
        ]
        blocks.insert(0, _icers(result, [f"{on}:", *notes]))
    elif len(result.strategies) > 1 and result.health_measures:
        verdict = ["The decision depends on the willingness to pay; the scenario gives none."]
        blocks.insert(0, _icers(result, []))
    if "measures" in result.tables:
        leads = result.preferred is None
        blocks.insert(0 if leads else len(blocks), measures.block(result, result.measures))
        if leads:
            verdict = measures.verdict(result, result.measures, result.replications)
    if "waits" in result.tables:
        blocks.append(_waits(result))
    if "waits" in result.tables and not is_plain(result.scenario):
        blocks.append(programme.endings(result))
    elif "waits" in result.tables and len(result.strategies) > 1:
        blocks.insert(-1, _deaths(result))
    if "discarded" in result.tables.get("livers", ()):
        blocks.append(programme.livers(result))
    if "spells" in result.tables and result.spells.distance.max() > 0:
        blocks.append(programme.travel(result))
    if "years" in result.tables:
        blocks += programme.years(result)
    if "trace" in result.tables:
        blocks.append(_states(result))
    if "paths" in result.tables:
        blocks.append(breakdowns.paths(result))
    if "breakdown" in result.tables:
        blocks += breakdowns.of_run(result)
    method = f"{_whom(result)} {parts.method_of(result)}".lstrip()
    return Summary(parts.title_of(result), method, verdict, blocks)


def _whom(result: Result) -> str:
    """How many people the totals are for, and over how long."""
    model = result.scenario.definitions[result.strategies[0]]
    if result.scenario.model != "transplant":
        horizon = getattr(model, "horizon", None)
        # A group of a tenth of the people would otherwise seem to live a tenth as long.
        shares = "; a group's row is its share of the whole" * (len(result.perspectives) > 2)
        return f"Figures are per person, over {_years(horizon)}{shares}." if horizon else ""
    people = result.samples("people").mean(axis=0)
    count = " to ".join(dict.fromkeys(f"{n:,.0f}" for n in (people.min(), people.max())))
    who = "here at the start or arriving" if model.count_existing else "arriving"
    until = "for life" if model.horizon is None else f"to year {model.horizon:g}"
    if any(getattr(group, "horizon", None) for group in model.groups.values()):
        until += ", or to their group's horizon"
    return (
        f"Totals are for about {count} people, {who} over {_years(model.counted_years)} "
        f"and followed {until}."
    )


def _years(years: float) -> str:
    return f"{years:,.4g} year{'s' * (years != 1)}" if years < 1e3 else f"{years:,.0f} years"


def _decision(result: Result) -> list[str]:
    table = result.net_benefit[result.net_benefit.perspective == EVERYONE]
    second = table[~table.preferred].sort_values("shortfall", kind="stable").iloc[0]
    named = result.scenario.labels.strategies
    best, next_best = named[str(result.preferred)], named[second.strategy]
    if second.shortfall == 0:
        return [f"{best} and {next_best} tie on net benefit."]
    lead = parts.money(result, second.shortfall, second.shortfall_se)
    lines = [f"{best} is preferred, {lead} ahead of {next_best}."]
    noise = margin(second.shortfall_se, result.replications)
    if not second.shortfall >= noise:  # one replication has no error to go by
        verb = "is within" if result.replications > 1 else "may be"
        lines.append(f"That {verb} simulation noise: run more replications.")
    return lines


def _figures(result: Result, strategy: str, group: str, outcomes: list[str]) -> list[str]:
    """The first strategy's totals, or another's changes from them."""
    changes = strategy != result.strategies[0]
    table = result.differences if changes else result.summary
    rows = table[(table.strategy == strategy) & (table.group == group)].set_index("outcome")
    return [figure(rows["mean"][name], rows.se[name], sign=changes) for name in outcomes]


def _touched(result: Result, strategy: str, outcomes: list[str]) -> list[str]:
    """Each group that a strategy makes any difference to."""
    groups = parts.distinct(parts.populated(result))[:-1]
    if len(result.strategies) > 1:
        changes = result.differences
        changes = changes[(changes.strategy == strategy) & changes.outcome.isin(outcomes)]
        changed = set(changes.group[(changes["mean"] != 0) | (changes.se > 0)])
        groups = [group for group in groups if group in changed]
    return groups


def _gains(result: Result) -> Block:
    headings = {
        "life_years": "life-years",
        "qalys_discounted": "QALYs*",
        "cost_discounted": f"{result.scenario.currency or 'cost'}*",
        "wait_days": "days waited",
    }
    outcomes = [outcome for outcome in headings if outcome in result.outcomes]
    outcomes = [outcome for outcome in outcomes if result.samples(outcome).any()] or outcomes
    labels, (first, *others) = result.scenario.labels, result.strategies
    rows = [["", *map(headings.__getitem__, outcomes)]]
    for strategy in result.strategies:
        rows.append([labels.strategies[strategy], *_figures(result, strategy, EVERYONE, outcomes)])
        for group in _touched(result, strategy, outcomes):
            rows.append([f"  {labels.groups[group]}", *_figures(result, strategy, group, outcomes)])
    compared = f"Who gains, who pays: totals under {labels.strategies[first]}, then changes from it"
    return Block(f"{compared if others else 'Totals'} (* discounted)", rows)


def _icers(result: Result, notes: list[str]) -> Block:
    measure, icers = result.health_measures[0], parts.with_errors(result)
    icers = icers[icers.measure == measure]
    labels = result.scenario.labels
    rows = [["counting", *(labels.strategies[name] for name in result.strategies)]]
    for group in parts.deciding(icers, result.strategies[0]):
        whom = labels.groups[group] if group == EVERYONE else f"only {labels.groups[group]}"
        rows.append([f"  {whom}", *parts.icer_row(icers[icers.perspective == group], result)])
    unit = f"{result.scenario.currency or 'cost'} per {parts.PER[measure]}"
    return Block(f"ICERs: {unit}, each against the last on the frontier", rows, notes=notes)


def _waits(result: Result) -> Block:
    waits = result.waits[(result.waits.group == EVERYONE) & (result.waits.blood != EVERYONE)]
    waits = waits[waits.groupby("blood").patients.transform("max") > 0]
    exports = "discarded" not in result.livers  # or else they are in the table of livers
    rows = [["", *waits.blood.unique(), *["livers exported"] * exports]]
    for livers in result.livers[result.livers.blood == EVERYONE].itertuples():
        by_blood = waits[waits.strategy == livers.strategy]
        exported = [figure(livers.exported, livers.exported_se)] * exports
        label = result.scenario.labels.strategies[livers.strategy]
        rows.append([label, *map(figure, by_blood.days, by_blood.days_se), *exported])
    return Block("Mean days waited, by blood group", rows)


def _deaths(result: Result) -> Block:
    labels, groups = result.scenario.labels, parts.distinct(parts.populated(result))[:-1]
    groups = [EVERYONE, *(g for g in groups if result.samples("waitlist_deaths", g).any())]
    rows = [["", *(labels.strategies[name] for name in result.strategies)]]
    for group in groups:
        deaths = (_figures(result, s, group, ["waitlist_deaths"])[0] for s in result.strategies)
        rows.append([f"  {labels.groups[group]}", *deaths])
    return Block("Deaths on the list, then extra deaths; `hepabm fairness` shows whose", rows)


def _states(result: Result) -> Block:
    everyone = result.summary[result.summary.group == EVERYONE]
    rows = [["", *(result.scenario.labels.strategies[name] for name in result.strategies)]]
    for state in result.trace.state.unique():
        years = everyone[everyone.outcome == f"years_in_{state}"]
        rows.append([f"  {state}", *map(figure, years["mean"], years.se)])
    return Block("Mean years in each state, up to the horizon", rows)
