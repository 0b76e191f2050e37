"""A replay in brief."""

import pandas as pd

from hepabm.registry.replay import Replay
from hepabm.report.summaries.parts import Block, Summary, counted

SHOWN = 20
FORMULAS = {"meld": "MELD", "meld_na": "MELD-Na", "meld_3": "MELD 3.0"}


def summary_of(replay: Replay) -> Summary:
    summary, matches = replay.summary, replay.matches
    total = list(summary.itertuples())[-1]
    title = f"Replay: ranking {replay.ranking}, blood-group rule {replay.abo}"
    method = "On one day, listings come first, then updates, then livers, then removals."
    if replay.formula:
        method += f" Scores from laboratory values are {FORMULAS[replay.formula]}."
    verdict = (
        f"{total.transplanted:,} of {counted(total.livers, 'liver')} were used, "
        f"for {counted(total.candidates, 'candidate')}."
    )
    heading = "Matches"
    if len(matches) > SHOWN:
        heading = f"The first {SHOWN} matches; --out or --json gives them all"
    words = ["liver", "patient", "date", "blood", "patient_blood"]
    blocks = [
        Block("By blood group; the wait is the mean of those transplanted", _rows(summary)),
        Block(heading, _rows(matches.head(SHOWN)), len(words)),
    ]
    title += ", then a policy in Python" * replay.in_python
    return Summary(title, method, [verdict], blocks)


def _rows(table: pd.DataFrame) -> list[list[str]]:
    def text(cell: object) -> str:
        if pd.isna(cell):
            return "-"
        return cell if isinstance(cell, str) else f"{cell:,.1f}".removesuffix(".0")

    headings = [name.replace("_", " ") for name in table]
    return [headings, *([*map(text, row)] for row in table.itertuples(index=False))]
