"""Decision analysis of results that were made elsewhere."""

import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice

import numpy as np
import pandas as pd

from hepabm.economics.icers import rank
from hepabm.files.doubts import noting
from hepabm.files.errors import InputError
from hepabm.files.tabular import Table, TableSource, read_table
from hepabm.files.tabular.cells import as_number, is_missing
from hepabm.results.psa import PSA, checked_wtp
from hepabm.results.result import EVERYONE
from hepabm.scenario.fields import LARGEST

WIDE_COLUMN = re.compile(r"(cost|effect)s?[\W_]+(.+)", re.IGNORECASE)


@noting
def icers(
    table: TableSource, *, sheet: str | None = None, decimal: str | None = None
) -> pd.DataFrame:
    """Rank the rows of a file or DataFrame with the columns strategy, cost and effect.

    If it has the columns perspective or measure, each of their values has a frontier of its own.
    """
    labels = {"perspective": EVERYONE, "measure": "effect"}
    required = ["strategy", "cost", "effect"]
    rows = read_table(table, required, [*labels], sheet=sheet, decimal=decimal)
    names, cost, effect = rows.text("strategy"), _figures(rows, "cost"), _figures(rows, "effect")
    views = {key: rows.text(key) if key in rows else only for key, only in labels.items()}
    frame = pd.DataFrame({**views, "strategy": names, "cost": cost, "effect": effect})
    _check_unique(rows, [*frame[[*labels, "strategy"]].itertuples(index=False)], "strategy")
    ranked = [
        (*own.iloc[s.strategy], s.icer, s.status)
        for _, own in frame.groupby([*labels], sort=False)
        for s in rank(own.cost.tolist(), own.effect.tolist())
    ]
    return pd.DataFrame(ranked, columns=[*frame, "icer", "status"]).astype({"icer": float})


@noting
def read_psa(
    table: TableSource,
    wtp: float | Iterable[float] | None = None,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
) -> PSA:
    """Analyse PSA draws from a file or DataFrame.

    Give a row for each draw, with columns cost_NAME and effect_NAME for each strategy; or a row
    for each draw and strategy, with columns draw, strategy, cost and effect, and perhaps
    perspective. Every other column of numbers is taken for a parameter.
    """
    thresholds = checked_wtp(wtp)
    labels = ["draw", "strategy", "perspective"]
    rows = read_table(table, optional=labels, sheet=sheet, decimal=decimal)
    if "strategy" in rows:
        required = ["draw", "strategy", "cost", "effect"]
        return _long(read_table(table, required, labels, sheet=sheet, decimal=decimal), thresholds)
    return _wide(rows, thresholds)


def _wide(rows: Table, wtp: tuple[float, ...]) -> PSA:
    found: dict[str, dict[str, str]] = {"cost": {}, "effect": {}}
    for column in rows.columns:
        if parts := WIDE_COLUMN.fullmatch(column):
            found[parts[1].lower()][parts[2]] = column
    # A lone cost_NAME is a parameter, such as a drug's price. A lone effect_NAME is a slip.
    strategies = tuple(found["effect"])
    if not strategies or not found["effect"].keys() <= found["cost"].keys():
        raise InputError(
            f"{rows.grid.origin}: needs the columns cost_NAME and effect_NAME for each strategy, "
            f"or draw, strategy, cost and effect; it has {', '.join(rows.columns[:30])}"
        )
    used = [[found[kind][name] for name in strategies] for kind in found]
    cost, effect = (np.column_stack([_figures(rows, c) for c in own])[:, None] for own in used)
    inputs = _inputs(rows, [*used[0], *used[1]])
    return PSA(None, strategies, (EVERYONE,), wtp, cost, effect, inputs)


def _long(rows: Table, wtp: tuple[float, ...]) -> PSA:
    views = rows.text("perspective") if "perspective" in rows else [EVERYONE] * len(rows)
    keys = [rows.text("draw"), views, rows.text("strategy")]
    _check_unique(rows, list(zip(*keys, strict=True)), "strategy")
    draws, perspectives, strategies = levels = [tuple(dict.fromkeys(key)) for key in keys]
    if EVERYONE not in perspectives:
        raise InputError(f"{rows.grid.origin}: no perspective is {EVERYONE!r}; add its rows")
    if len(rows) < len(draws) * len(perspectives) * len(strategies):
        short = pd.Series(keys[0]).value_counts().idxmin()
        raise InputError(f"{rows.grid.origin}: draw {short} lacks a strategy; give each a row")
    order = pd.MultiIndex.from_arrays(keys).get_indexer(pd.MultiIndex.from_product(levels))
    order = order.reshape([len(level) for level in levels])
    cost, effect = (_figures(rows, column)[order] for column in ("cost", "effect"))
    inputs = _inputs(rows, ["cost", "effect"])
    # A column that differs between a draw's strategies is an outcome, not a parameter.
    shared = [n for n, x in inputs.items() if not np.ptp(x.to_numpy()[order], axis=(1, 2)).any()]
    inputs = inputs.iloc[order[:, 0, 0]][shared].reset_index(drop=True)
    return PSA(None, strategies, perspectives, wtp, cost, effect, inputs)


def _inputs(rows: Table, used: list[str]) -> pd.DataFrame:
    inputs = {}
    for column in rows.columns:
        if column not in (*used, "draw", "strategy", "perspective") and _numeric(rows, column):
            inputs[column] = _figures(rows, column)
    return pd.DataFrame(inputs, index=range(len(rows)))


def _numeric(rows: Table, column: str) -> bool:
    """Judged by many cells, so that a gap in the first is an error and not a lost parameter."""
    filled = [*islice((cell for cell in rows.cells(column) if not is_missing(cell)), 100)]
    numbers = 0
    for cell in filled:
        with suppress(ValueError):
            as_number(cell, ".")
            numbers += 1
    return numbers > len(filled) / 2


def _figures(rows: Table, column: str) -> np.ndarray:
    figures = rows.numbers(column)
    if (huge := np.abs(figures) > LARGEST).any():
        raise rows.error(int(huge.argmax()), column, f"is over the limit of {LARGEST:g}")
    return figures


def _check_unique(rows: Table, keys: list, column: str) -> None:
    if (repeated := pd.Index(keys).duplicated()).any():
        raise rows.error(int(repeated.argmax()), column, "is there twice; delete or rename one")
