"""Put the rules of a match, and of its offers, into the numbers that the core reads."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from math import inf
from typing import Any, NamedTuple

from hepabm._core.formulas import Source
from hepabm._core.streams import label
from hepabm.scenario.language.fields import LARGEST
from hepabm.scenario.language.formulas import ONE, Formula
from hepabm.scenario.language.syntax_tree import Node, node
from hepabm.transplant.plan.columns import as_columns, over_centres
from hepabm.transplant.plan.compiler import NONE, Compiler, Places
from hepabm.transplant.plan.eras import eras
from hepabm.transplant.plan.factoring import Side, factor, name_of, natures_of
from hepabm.transplant.plan.intervals import number
from hepabm.transplant.plan.statistics import is_restless
from hepabm.transplant.schema.formula_context import OFFER_RANGES
from hepabm.transplant.schema.programme import Programme
from hepabm.transplant.schema.variables import OF_JOURNEY, is_livers

MANY_CENTRES = 12
FEW = 40  # values of a trait
ROWS = {Side.PATIENT: Source.PATIENT, Side.JOURNEY: Source.CENTRE, Side.LIVER: Source.ORGAN}


class TierPlan(NamedTuple):
    """The classes and ranks, factored for tiers. Formulas are given by their numbers."""

    of_patient: range
    gaps: range
    of_journey: range
    of_liver: range
    bounds: list[tuple[int, int]]  # of each class and rank, given those parts
    class_count: int
    speeds: list[float]
    in_order: bool
    largest: float = LARGEST


class JourneyPlan(NamedTuple):
    """Formulas of a liver and a centre, for all the centres at once."""

    of_liver: range
    rules: range
    columns: int
    facts: list[int]  # of the centres, in those columns; NONE for the distance


class ColumnPlan(NamedTuple):
    of_liver: range
    of_patient: range
    rules: range
    columns: int  # what `journeys` gives
    journeys: JourneyPlan | None
    largest: float = LARGEST


class EraPlan(NamedTuple):
    tiers: TierPlan | None
    columns: ColumnPlan | None


class OfferPlan(NamedTuple):
    suitable: int
    classes: range
    ranks: range
    changes: list[float]  # the years in which the rules change
    eras: list[EraPlan]
    rules: dict[str, int]  # the formulas of [offers]
    poll: JourneyPlan | None
    most: float
    purposes: list[int]
    centre_labels: list[int]


def offer_plan(programme: Programme, compiler: Compiler, since: float = -inf) -> OfferPlan | None:
    """None where no formulas rank. Eras that are over by the year `since` are left out."""
    context = programme.context
    if (match := context.match) is None:
        return None
    formulas = dict(match.formulas())
    classes, ranks = (
        compiler.in_turn({p: f for p, f in formulas.items() if p.startswith(f"allocation.{key}.")})
        for key in ("classes", "rank")
    )
    rules = tuple(_in_numbers(rule, compiler) for rule in (*match.classes, *match.rank))
    (changes, versions), few = eras(rules), with_few_values(programme, compiler)
    over = bisect_right(changes, since)
    changes, versions = changes[over:], versions[over:]
    restless = frozenset(
        f"centre.{name}" for name, x in context.statistics.items() if is_restless(x.keys)
    )
    return OfferPlan(
        compiler.formula("allocation.suitable", match.suitable),
        classes,
        ranks,
        changes,
        [
            EraPlan(
                _tier_plan(version, len(classes), few, restless, compiler),
                _column_plan(version, len(classes), restless, compiler),
            )
            for version in versions
        ],
        {key: compiler.formula(f"offers.{key}", getattr(match, key)) for key in OFFER_RANGES},
        poll=_poll_plan(programme, match.considered, compiler),
        most=(programme.offers and programme.offers.most) or inf,
        purposes=[label(purpose) for purpose in ("considered", "accepted", "split")],
        centre_labels=[label(name) for name in context.centres],
    )


def _tier_plan(
    rules: tuple[Node, ...],
    classes: int,
    few: frozenset[str],
    restless: frozenset[str],
    compiler: Compiler,
) -> TierPlan:
    parts, ranges, gaps, in_order = factor(rules, few, restless)
    bounds = [compiler.together([*dict.fromkeys(each)], _places(parts)) for each in ranges]
    of_patient = compiler.together([*parts[Side.PATIENT], *(gap.width for gap in gaps)])
    return TierPlan(
        of_patient[: len(parts[Side.PATIENT])],
        of_patient[len(parts[Side.PATIENT]) :],
        compiler.together(parts[Side.JOURNEY]),
        compiler.together(parts[Side.LIVER]),
        [(each[0], each[-1]) for each in bounds],
        classes,
        [gap.speed for gap in gaps],
        in_order,
    )


def _column_plan(
    rules: tuple[Node, ...], classes: int, restless: frozenset[str], compiler: Compiler
) -> ColumnPlan | None:
    if (columns := as_columns(rules[:classes], rules[classes:], restless)) is None:
        return None
    of_journey = tuple(columns.parts[Side.JOURNEY])
    return ColumnPlan(
        compiler.together(columns.parts[Side.LIVER]),
        compiler.together(columns.parts[Side.PATIENT]),
        compiler.together(columns.keys, _places(columns.parts), for_blocks=True),
        len(of_journey),
        _journey_plan(of_journey, compiler) if of_journey else None,
    )


def _poll_plan(
    programme: Programme, rule: Formula | None, compiler: Compiler
) -> JourneyPlan | None:
    """For working `considered` out at all the centres at once, where there are many."""
    if rule is None or len(programme.context.centres) < MANY_CENTRES:
        return None
    if programme.times_offers and "hours" in rule.variables:  # it changes from one to the next
        return None
    return _journey_plan((_in_numbers(rule, compiler),), compiler)


def _journey_plan(rules: tuple[Node, ...], compiler: Compiler) -> JourneyPlan | None:
    if (columns := over_centres(rules)) is None:
        return None
    names = [part.value for part in columns.parts[Side.JOURNEY]]
    return JourneyPlan(
        compiler.together(columns.parts[Side.LIVER]),
        compiler.together(columns.keys, _places(columns.parts), for_blocks=True),
        len(names),
        [NONE if name == "distance" else compiler.places[name][1] for name in names],
    )


def _places(parts: Mapping[Side, Sequence[Node]]) -> Places:
    return {name_of(side, i): (ROWS[side], i) for side in Side for i in range(len(parts[side]))}


def _in_numbers(formula: Formula, compiler: Compiler) -> Node:
    """Its tree, with numbers for parameters and labels, and each variable by its column's name."""
    fixed = {
        part: part.value if part.op == "label" else formula.numbers[part.value]
        for part in formula.tree.parts
        if part.op == "label" or (part.op == "name" and part.value not in formula.variables)
    }
    codes = compiler.codes
    numbers = ((part, codes.get(x, -1) if isinstance(x, str) else x) for part, x in fixed.items())
    tree = _written_in(formula.tree, tuple((part, float(x)) for part, x in numbers))
    aliases = compiler.aliases.items()
    return tree.replacing({k: node("name", value=v) for k, v in aliases if k in tree.names})


@lru_cache(maxsize=4096)
def _written_in(tree: Node, numbers: tuple[tuple[Node, float], ...]) -> Node:
    new = {part: number(value) for part, value in numbers}
    for part in tree.parts:
        new.setdefault(part, node(part.op, *(new[p] for p in part.operands), value=part.value))
    return new[tree]


def with_few_values(programme: Programme, compiler: Compiler) -> frozenset[str]:
    """The variables that seem to take few values. A wrong guess costs time, and nothing else."""

    def with_few(columns: Mapping[str, Iterable[Any]]) -> list[str]:
        return [name for name, values in columns.items() if len(set(values)) <= FEW]

    def has_few(formula: Formula) -> bool:
        tree = _in_numbers(formula, compiler)
        return "#draw" not in formula.variables and natures_of([tree], frozenset(few))[tree].few

    context = programme.context
    few = {"score", "urgent", "grafts", OF_JOURNEY["rescue"], OF_JOURNEY["organ.source"]}
    few.update(name for name, labels in context.variables.items() if labels)
    for trait in with_few({t: values.values() for t, values in context.centre_traits.items()}):
        few |= {f"centre.{trait}", f"organ.centre.{trait}"}
    for source, traits in context.drawn.items():
        prefix, rows = "organ." * is_livers(source), context.populations.get(source)
        few.update(prefix + trait for trait in with_few(rows.traits if rows else {}))
        for trait, (how, _) in traits.items():
            if isinstance(how, dict) or has_few(how):
                few.add(prefix + trait)
    for name, statistic in context.statistics.items():
        names = {f"centre.{name}", f"organ.centre.{name}"}
        few |= names  # its own value may read it
        if not (statistic.keys.statistic.name == "quantile" and has_few(statistic.value or ONE)):
            few -= names
    return frozenset(few - {"age"})
