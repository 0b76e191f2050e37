"""A result on one screen."""

from collections.abc import Sequence

import pandas as pd

from hepabm.economics.icers import FRONTIER
from hepabm.report.numbers import aligned, figure, printable
from hepabm.results.result import EVERYONE, Result

PER = {"qalys": "QALY", "life_years": "life-year"}


def summarise(result: Result) -> str:
    sections = [_heading(result), _gains(result), _icers(result), _waiting_list(result)]
    sections += [_deaths(result), _states(result)]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def _heading(result: Result) -> list[str]:
    scenario = result.scenario
    title = f"{scenario.name}: {scenario.title}" if scenario.title else scenario.name
    if not result.stochastic:
        return [
            printable(title),
            f"Solved by the {scenario.solver} solver, with no sampling error.",
        ]
    count = f"{result.replications:,} replication{'s' * (result.replications > 1)}"
    return [printable(title), f"Mean ± standard error over {count}, seed {result.seed}."]


def _groups(result: Result) -> Sequence[str]:
    return result.perspectives if len(result.groups) > 1 else [EVERYONE]


def _gains(result: Result) -> list[str]:
    headings = {
        "life_years": "life-years",
        "qalys_discounted": "QALYs*",
        "cost_discounted": printable(f"{result.scenario.currency or 'cost'}*"),
        "wait_days": "days waited",
    }
    headings = {outcome: text for outcome, text in headings.items() if outcome in result.outcomes}
    first, *others = result.strategies

    def rows(table: pd.DataFrame, strategy: str, groups: Sequence[str]) -> list[list[str]]:
        cells = table[table.strategy == strategy].set_index(["group", "outcome"])[["mean", "se"]]
        cells = cells.sort_index()
        return [
            [
                f"  {group}",
                *(figure(*cells.loc[group, o], sign=strategy != first) for o in headings),
            ]
            for group in groups
        ]

    blank = [""] * len(headings)
    table = [["", *headings.values()], [first, *blank]]
    table += rows(result.summary, first, [EVERYONE] if others else _groups(result))
    for strategy in others:
        table += [[strategy, *blank], *rows(result.differences, strategy, _groups(result))]
    title = (
        f"Who gains, who pays: totals under {first}, then changes from it" if others else "Totals"
    )
    return [f"{title} (* discounted)", *aligned(table)]


def _icers(result: Result) -> list[str]:
    if len(result.strategies) == 1 or not result.measures:
        return []
    measure, groups = result.measures[0], _groups(result)
    icers, steps = (
        table[table.measure == measure].set_index(["perspective", "strategy"])
        for table in (result.icers, result.increments)
    )

    def cell(*row: str) -> str:
        if row in steps.index:
            icer, se = steps.icer[row], steps.icer_se[row]
            return f"{icer:,.0f} ± {se:,.0f}" if icer >= 1e3 and se >= 1 else figure(icer, se)
        return "cheapest" if icers.status[row] == FRONTIER else icers.status[row].replace("_", " ")

    table = [["counting", *result.strategies]]
    table += [[f"  {group}", *(cell(group, s) for s in result.strategies)] for group in groups]
    money = printable(result.scenario.currency)
    title = f"ICERs: {money or 'cost'} per {PER[measure]}, each against the last on the frontier"
    lines = [title, *aligned(table)]
    if result.preferred is not None:
        benefit = result.net_benefit[result.net_benefit.perspective == EVERYONE]
        second = benefit[~benefit.preferred].sort_values("shortfall", kind="stable").iloc[0]
        lead = f"{money} {figure(second.shortfall, second.shortfall_se)}".lstrip()
        lines.append(f"At {f'{money} {second.wtp:,.0f}'.lstrip()} per QALY, counting everyone:")
        if second.shortfall == 0:
            lines.append(f"  {result.preferred} and {second.strategy} tie on net benefit.")
        else:
            lines.append(f"  {result.preferred} is preferred, {lead} ahead of {second.strategy}.")
        if 0 < second.shortfall < 2 * second.shortfall_se:
            lines.append("  That is within simulation noise: run more replications.")
    return lines


def _waiting_list(result: Result) -> list[str]:
    if "waits" not in result.tables:
        return []
    waits = result.waits[result.waits.group == EVERYONE]
    waits = waits[waits.groupby("blood").patients.transform("max") > 0]
    livers = result.livers[result.livers.blood == EVERYONE].set_index("strategy")
    bloods = [blood for blood in waits.blood.unique() if blood != EVERYONE]
    days = waits.set_index(["strategy", "blood"])[["days", "days_se"]].sort_index()
    table = [["", *bloods, "livers exported"]]
    for strategy in result.strategies:
        cells = [figure(*days.loc[strategy, blood]) for blood in bloods]
        exported = figure(livers.exported[strategy], livers.exported_se[strategy])
        table.append([strategy, *cells, exported])
    return ["Mean days waited, by blood group", *aligned(table)]


def _deaths(result: Result) -> list[str]:
    """Where allocation policies are compared, deaths on the list are the first question."""
    policies = [getattr(own, "allocation", None) for own in result.scenario.definitions.values()]
    if all(policy == policies[0] for policy in policies):
        return []
    rows = []
    for i, strategy in enumerate(result.strategies):
        table = result.differences if i else result.summary
        cells = table.set_index(["strategy", "group", "outcome"])[["mean", "se"]].sort_index()
        rows.append(
            [strategy, figure(*cells.loc[strategy, EVERYONE, "waitlist_deaths"], sign=i > 0)]
        )
    return ["Deaths on the list, then changes; `hepabm fairness` shows whose", *aligned(rows)]


def _states(result: Result) -> list[str]:
    if "trace" not in result.tables:
        return []
    cells = result.summary[result.summary.group == EVERYONE].set_index(["strategy", "outcome"])
    cells = cells[["mean", "se"]].sort_index()
    table = [["", *result.strategies]]
    for state in result.trace.state.unique():
        years = (figure(*cells.loc[s, f"years_in_{state}"]) for s in result.strategies)
        table.append([f"  {state}", *years])
    lines = ["Mean years in each state, up to the horizon", *aligned(table)]
    given = {key for own in result.scenario.definitions.values() for key in own.model_fields_set}
    if result.scenario.solver != "cohort" and (unused := given & {"weights", "competing"}):
        lines.append(f"Not used, as continuous time has no cycles: {', '.join(sorted(unused))}.")
    return lines
