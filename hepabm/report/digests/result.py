"""A run in brief."""

from hepabm.economics.estimates import margin
from hepabm.experiments.equity.listings import is_plain
from hepabm.report.digests import parts, programme
from hepabm.report.digests.parts import Block, Digest
from hepabm.report.numbers import figure
from hepabm.results.result import EVERYONE, Result

CAVEAT = "Every parameter is taken as known. A PSA shows what their uncertainty adds."


def digest(result: Result) -> Digest:
    verdict, blocks = [], [_gains(result)]
    if len(result.strategies) > 1 and result.preferred:
        on = parts.terms(result, result.net_benefit.wtp.iloc[0])
        choice, *doubts = _decision(result)
        verdict = [f"{on}, {choice}", *doubts, CAVEAT]
        blocks.append(_icers(result, [f"{on}:", *(f"  {line}" for line in (choice, *doubts))]))
    elif len(result.strategies) > 1 and result.measures:
        verdict = ["The decision depends on the willingness to pay; the scenario gives none."]
        blocks.append(_icers(result, []))
    if "waits" in result.tables:
        blocks.append(_waits(result))
    policies = [getattr(own, "allocation", None) for own in result.scenario.definitions.values()]
    if "waits" in result.tables and not is_plain(result.scenario):
        blocks.append(programme.endings(result))
    elif any(policy != policies[0] for policy in policies):
        blocks.append(_deaths(result))
    if "discarded" in result.tables.get("livers", ()):
        blocks.append(programme.livers(result))
    if "spells" in result.tables and result.spells.distance.max() > 0:
        blocks.append(programme.travel(result))
    if "years" in result.tables:
        blocks += programme.years(result)
    if "trace" in result.tables:
        blocks.append(_states(result))
    return Digest(parts.title_of(result), parts.method_of(result), verdict, blocks)


def _decision(result: Result) -> list[str]:
    table = result.net_benefit[result.net_benefit.perspective == EVERYONE]
    second = table[~table.preferred].sort_values("shortfall", kind="stable").iloc[0]
    if second.shortfall == 0:
        return [f"{result.preferred} and {second.strategy} tie on net benefit."]
    lead = parts.money(result, second.shortfall, second.shortfall_se)
    lines = [f"{result.preferred} is preferred, {lead} ahead of {second.strategy}."]
    noise = margin(second.shortfall_se, result.replications)
    if not second.shortfall >= noise:  # one replication has no error to go by
        verb = "is within" if result.replications > 1 else "may be"
        lines.append(f"That {verb} simulation noise: run more replications.")
    return lines


def _figures(result: Result, strategy: str, group: str, outcomes: list[str]) -> list[str]:
    """The first strategy's totals, or another's changes from them."""
    changes = strategy != result.strategies[0]
    table = result.differences if changes else result.summary
    own = table[(table.strategy == strategy) & (table.group == group)].set_index("outcome")
    return [figure(own["mean"][name], own.se[name], sign=changes) for name in outcomes]


def _gains(result: Result) -> Block:
    headings = {
        "life_years": "life-years",
        "qalys_discounted": "QALYs*",
        "cost_discounted": f"{result.scenario.currency or 'cost'}*",
        "wait_days": "days waited",
    }
    outcomes = [outcome for outcome in headings if outcome in result.outcomes]
    first, *others = result.strategies
    rows = [["", *map(headings.__getitem__, outcomes)]]
    for strategy in result.strategies:
        rows.append([strategy, *[""] * len(outcomes)])
        groups = [EVERYONE] if others and strategy == first else parts.distinct(result.perspectives)
        rows += [[f"  {group}", *_figures(result, strategy, group, outcomes)] for group in groups]
    compared = f"Who gains, who pays: totals under {first}, then changes from it"
    return Block(f"{compared if others else 'Totals'} (* discounted)", rows)


def _icers(result: Result, notes: list[str]) -> Block:
    measure, icers = result.measures[0], parts.with_errors(result)
    icers = icers[icers.measure == measure]
    rows = [["counting", *result.strategies]]
    for group in parts.distinct(result.perspectives):
        rows.append([f"  {group}", *parts.icer_row(icers[icers.perspective == group], result)])
    unit = f"{result.scenario.currency or 'cost'} per {parts.PER[measure]}"
    return Block(f"ICERs: {unit}, each against the last on the frontier", rows, notes=notes)


def _waits(result: Result) -> Block:
    waits = result.waits[(result.waits.group == EVERYONE) & (result.waits.blood != EVERYONE)]
    waits = waits[waits.groupby("blood").patients.transform("max") > 0]
    rows = [["", *waits.blood.unique(), "livers exported"]]
    for livers in result.livers[result.livers.blood == EVERYONE].itertuples():
        own = waits[waits.strategy == livers.strategy]
        exported = figure(livers.exported, livers.exported_se)
        rows.append([livers.strategy, *map(figure, own.days, own.days_se), exported])
    return Block("Mean days waited, by blood group", rows)


def _deaths(result: Result) -> Block:
    """Where allocation policies are compared, deaths on the list are the first question."""
    rows = [[s, *_figures(result, s, EVERYONE, ["waitlist_deaths"])] for s in result.strategies]
    title = "Deaths on the list, then changes; `hepabm fairness` shows whose"
    return Block(title, [["", ""], *rows])


def _states(result: Result) -> Block:
    everyone = result.summary[result.summary.group == EVERYONE]
    rows = [["", *result.strategies]]
    for state in result.trace.state.unique():
        years = everyone[everyone.outcome == f"years_in_{state}"]
        rows.append([f"  {state}", *map(figure, years["mean"], years.se)])
    return Block("Mean years in each state, up to the horizon", rows)
