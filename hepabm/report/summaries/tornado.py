"""A tornado in brief."""

from typing import Any

from hepabm.experiments.sensitivity.tornadoes import Tornado
from hepabm.report.numbers import figure, setting
from hepabm.report.summaries import measures, parts
from hepabm.report.summaries.parts import Block, Summary


def summary_of(tornado: Tornado) -> Summary:
    verdict, blocks = [], []
    if tornado.wtp is not None:
        verdict, blocks = _verdict(tornado), [_net_benefit(tornado)]
    if tornado.measures is not None:
        table, labels = tornado.measures, tornado.scenario.labels.parameters
        points = {"base": (["base case", ""], table[table.end == "base"])}
        for (name, end), rows in table.groupby(["parameter", "end"], sort=False):
            points[f"{name} {end}"] = [labels[name], setting(rows.value.iloc[0])], rows
        blocks.append(measures.by_point(tornado, ["parameter", "value"], points))
    return Summary(parts.title_of(tornado), parts.method_of(tornado), verdict, blocks)


def _net_benefit(tornado: Any) -> Block:
    labels = tornado.scenario.labels
    named = labels.strategies

    def cells(row: Any) -> list[str]:
        benefit = figure(row.net_benefit, row.net_benefit_se, sign=True)
        return [benefit, parts.icer_cell(row.icer, row.quadrant, row.icer_se), named[row.preferred]]

    (base,) = tornado.base.itertuples()
    rows = [["parameter", "value", "net benefit", "ICER", "preferred"]]
    rows.append(["base case", "", *cells(base)])
    for row in tornado.ends.itertuples():
        label = labels.parameters[row.parameter] * (row.end == "low")
        rows.append([label, setting(row.value), *cells(row)])
    pair = f"{named[tornado.strategy]} against {named[tornado.versus]}"
    return Block(f"{pair}, widest swing first", rows)


def _verdict(tornado: Any) -> list[str]:
    (base,) = tornado.base.itertuples()
    on = parts.terms(tornado, tornado.wtp, tornado.perspective)
    warning = "" if base.clear else ", though its lead may be simulation noise"
    labels = tornado.scenario.labels
    lines = [f"{on}, {labels.strategies[base.preferred]} is preferred{warning}."]
    turned = tornado.ends[tornado.ends.preferred != base.preferred]
    turned = turned.assign(parameter=turned.parameter.map(labels.parameters))
    surely = turned.parameter[turned.clear].unique()
    perhaps = turned.parameter[~turned.parameter.isin(surely)].unique()
    if len(surely):
        lines.append(f"That changes within the range of {'; '.join(surely)}.")
    if len(perhaps):
        lines.append(
            f"For {'; '.join(perhaps)}, a change may be simulation noise: run more replications."
        )
    if turned.empty:
        lines.append("No one parameter changes that at either end of its range.")
    return lines
