"""Put running statistics into the numbers that the core reads."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from math import inf
from typing import Any, NamedTuple

import numpy as np

from hepabm._core.statistics import Occurrence, Summary
from hepabm.scenario.language.formulas import Formula
from hepabm.transplant.plan.compiler import NONE, Compiler, Places
from hepabm.transplant.schema.centres import distances
from hepabm.transplant.schema.formula_context import FormulaContext
from hepabm.transplant.schema.statistics import ParsedStatistic, Statistic

SHORTEST = 1e-12  # years; a date over a shorter `every` could overflow
SELDOM = 0.08  # years; at an `every` this long, it pays to file all patients again each time


class StatisticPlan(NamedTuple):
    key: str  # statistics with one key have the same observations
    rule: dict[str, Any]
    otherwise: list[float]
    pools: int
    pools_with: list[int]
    centres_of: list[int]


def is_restless(keys: Statistic) -> bool:
    """Whether a statistic changes too often to be part of a patient's profile."""
    return (keys.every or 0) < SELDOM


def own_statistics(
    context: FormulaContext, compiler: Compiler, reported: Sequence[str], past: FormulaContext
) -> list[StatisticPlan]:
    """A programme's statistics. `past` is `context` again, unless it starts on a date."""
    rules = [*context.match.classes, *context.match.rank] if context.match else []
    ranked_by = {name for formula in rules for name in formula.variables}
    plans = []
    for name, statistic in context.statistics.items():
        rule = {
            "column": compiler.places[f"centre.{name}"][1],
            "report": reported.index(name) if name in reported else NONE,
            "moves_patients": f"centre.{name}" in ranked_by and not is_restless(statistic.keys),
            "moves_centres": not ranked_by.isdisjoint([f"centre.{name}", f"organ.centre.{name}"]),
        }
        plans.append(_plan(name, context, past, compiler, compiler.places, rule))
    return plans


def columns_to_come(past: FormulaContext, strategies: Sequence[FormulaContext]) -> list[str]:
    """The statistics that a past works out, though only its strategies' statistics read them."""
    return [
        f"#{s}.{name}" for s, strategy in enumerate(strategies) for name in _needed(strategy, past)
    ]


def statistics_to_come(
    past: FormulaContext, strategies: Sequence[FormulaContext], compiler: Compiler
) -> list[StatisticPlan]:
    """What a past must observe, beyond its own statistics, for the strategies that follow it."""
    plans, known = [], {_key(name, past, past) for name in past.statistics}
    for s, strategy in enumerate(strategies):
        needed, places = _needed(strategy, past), dict(compiler.places)
        for at in ("centre", "organ.centre"):
            places |= {f"{at}.{name}": places[f"{at}.#{s}.{name}"] for name in needed}
        for name in strategy.statistics:
            if name in needed or _key(name, strategy, past) not in known:
                column = places[f"centre.{name}"][1] if name in needed else NONE
                rule = {"column": column, "report": NONE, "moves_patients": 0, "moves_centres": 0}
                plans.append(_plan(name, strategy, past, compiler, places, rule))
                known.add(plans[-1].key)
    return plans


def _needed(strategy: FormulaContext, past: FormulaContext) -> list[str]:
    """The strategy's new statistics that any of its statistics read."""
    formulas = (f for each in strategy.statistics.values() for f in each.formulas().values())
    read = {name.rpartition("centre.")[2] for f in formulas for name in f.variables if "." in name}
    return [name for name in strategy.statistics if name in read and name not in past.statistics]


def _key(name: str, context: FormulaContext, past: FormulaContext) -> str:
    def observed(statistic: ParsedStatistic) -> Any:
        keys = statistic.keys
        return keys.of, keys.at_donor, _spelt_out(statistic.where), _spelt_out(statistic.value)

    statistic = context.statistics[name]
    read = {v.rpartition(".")[2] for f in statistic.formulas().values() for v in f.variables}
    needed = _needed(context, past)
    new = [context.statistics[other] for other in needed] if read.intersection(needed) else []
    definitions = [(observed(x), repr(x.keys), _spelt_out(x.otherwise)) for x in new]
    return repr((observed(statistic), definitions))


def _spelt_out(formula: Formula | None) -> Any:
    if formula is None:
        return None
    index = {part: i for i, part in enumerate(formula.tree.parts)}
    steps = [(part.op, part.value, *map(index.get, part.operands)) for part in index]
    return steps, sorted((name, float(value)) for name, value in formula.numbers.items())


def _plan(
    name: str,
    context: FormulaContext,
    past: FormulaContext,
    compiler: Compiler,
    places: Places,
    rule: Mapping[str, Any],
) -> StatisticPlan:
    statistic = context.statistics[name]
    keys, place = statistic.keys, f"statistics.{name}"
    rule = {
        **rule,
        "of": Occurrence[keys.of.upper()],
        "summary": Summary[keys.statistic.name.upper()],
        "where": compiler.formula(f"{place}.where", statistic.where, places),
        "value": compiler.formula(f"{place}.value", statistic.value, places),
        "at_donor": keys.at_donor,
        "quantile": keys.statistic.quantile,
        "window": keys.window or inf,
        "every": max(keys.every, SHORTEST) if keys.every else 0,
        "least": keys.fewest,
    }
    trait = context.centre_traits[keys.same] if keys.same else {}
    sets = tuple((centre in trait, trait.get(centre, centre)) for centre in context.centres)
    pools = _pools(tuple(centre.at for centre in context.centres.values()), keys.within, sets)
    otherwise = statistic.fallbacks(context.centres, context.centre_traits)
    return StatisticPlan(_key(name, context, past), rule, otherwise, *pools)


@lru_cache(maxsize=32)
def _pools(
    positions: tuple[tuple[float, float], ...], within: float | None, sets: tuple[Any, ...]
) -> tuple[int, list[int], list[int]]:
    """The number of pools, each centre's pools to add to, and each pool's centres that read it.

    A centre pools those `within` a distance of it, or else those with an equal entry in `sets`.
    """
    if within is None:
        numbers = np.array([sets.index(each) for each in sets])
        pooled = numbers[:, None] == numbers
    else:
        pooled = distances(positions) <= within + 5e-10
    _, first, pool_of = np.unique(
        np.packbits(pooled, axis=1), axis=0, return_index=True, return_inverse=True
    )
    readers = np.arange(len(first))[:, None] == pool_of.ravel()
    return len(first), _as_lists(pooled[first].T), _as_lists(readers)


def _as_lists(table: np.ndarray) -> list[int]:
    """Compressed sparse rows in one list: the offsets, and then each row's true columns."""
    starts = len(table) + 1 + np.append(0, np.cumsum(table.sum(axis=1)))
    return [*starts.tolist(), *np.nonzero(table)[1].tolist()]
