"""A tornado in brief."""

from typing import Any

from hepabm.experiments.tornadoes import Tornado
from hepabm.report.digests import parts
from hepabm.report.digests.parts import Block, Digest
from hepabm.report.numbers import figure


def digest(tornado: Tornado) -> Digest:
    def cells(row: Any) -> list[str]:
        benefit = figure(row.net_benefit, row.net_benefit_se, sign=True)
        return [benefit, parts.icer_cell(row.icer, row.quadrant, row.icer_se), row.preferred]

    (base,) = tornado.base.itertuples()
    rows = [["parameter", "value", "net benefit", "ICER", "preferred"]]
    rows.append(["base case", "", *cells(base)])
    for row in tornado.ends.itertuples():
        rows.append([row.parameter * (row.end == "low"), f"{row.value:,.6g}", *cells(row)])
    turning = tornado.ends.parameter[tornado.ends.preferred != base.preferred].unique()
    verdict = [
        f"{parts.terms(tornado, tornado.wtp, tornado.perspective)}, {base.preferred} is preferred.",
        f"That changes within the range of {', '.join(turning)}."
        if len(turning)
        else "No one parameter changes that at either end of its range.",
    ]
    block = Block(f"{tornado.strategy} against {tornado.versus}, widest swing first", rows)
    return Digest(parts.title_of(tornado), parts.method_of(tornado), verdict, [block])
