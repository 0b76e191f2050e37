"""Put the rules of a match, and of its offers, into the numbers that the core reads."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from math import inf
from typing import Any, NamedTuple

from hepabm._core.formulas import Source
from hepabm._core.streams import label
from hepabm.scenario.language.fields import LARGEST
from hepabm.scenario.language.formulas import Formula
from hepabm.scenario.language.syntax_tree import Node, node
from hepabm.transplant.plan.bytecode import NONE, Compiler, Operand
from hepabm.transplant.plan.eras import eras
from hepabm.transplant.plan.factoring import Side, name_of, natures_of, split
from hepabm.transplant.plan.intervals import number
from hepabm.transplant.schema.programme import Programme

FEW = 40  # values of a trait
ROWS = {Side.PATIENT: Source.PATIENT, Side.JOURNEY: Source.CENTRE, Side.LIVER: Source.ORGAN}


class EraPlan(NamedTuple):
    """The classes and ranks, split. Formulas are given by their numbers."""

    of_patient: range
    of_journey: range
    of_liver: range
    bounds: list[tuple[int, int]]  # of each class and rank, given those parts
    class_count: int
    gaps: range
    speeds: list[float]
    largest: float = LARGEST


class OfferPlan(NamedTuple):
    suitable: int
    classes: list[int]
    ranks: list[int]
    changes: list[float]  # the years in which the rules change
    eras: list[EraPlan]
    considered: int
    accepted: int
    split: int
    most: float
    purposes: list[int]
    centre_labels: list[int]


def offer_plan(programme: Programme, compiler: Compiler) -> OfferPlan | None:
    if (match := programme.context.match) is None:
        return None
    numbers = {place: compiler.formula(place, formula) for place, formula in match.formulas()}
    rules = tuple(_in_numbers(rule, compiler.codes) for rule in (*match.classes, *match.rank))
    (changes, versions), few = eras(rules), with_few_values(programme, compiler.codes)
    return OfferPlan(
        numbers.get("allocation.suitable", NONE),
        [numbers[f"allocation.classes.{i}"] for i in range(len(match.classes))],
        [numbers[f"allocation.rank.{i}"] for i in range(len(match.rank))],
        changes,
        [_era_plan(own, len(match.classes), few, compiler) for own in versions],
        **{key: numbers.get(f"offers.{key}", NONE) for key in ("considered", "accepted", "split")},
        most=(programme.offers and programme.offers.most) or inf,
        purposes=[label(purpose) for purpose in ("considered", "accepted", "split")],
        centre_labels=[label(name) for name in programme.context.centres],
    )


def _era_plan(
    rules: tuple[Node, ...], classes: int, few: frozenset[str], compiler: Compiler
) -> EraPlan:
    def compiled(trees: Sequence[Node], places: Mapping[str, Operand] | None = None) -> range:
        made = [compiler.formula("", Formula("", tree, {}, tree.names), places) for tree in trees]
        return range(made[0], made[-1] + 1) if made else range(0)

    parts, ranges, gaps = split(rules, few)
    places = {name_of(s, i): (ROWS[s], i) for s in Side for i in range(len(parts[s]))}
    bounds = [compiled([*dict.fromkeys(own)], places) for own in ranges]
    return EraPlan(
        compiled(parts[Side.PATIENT]),
        compiled(parts[Side.JOURNEY]),
        compiled(parts[Side.LIVER]),
        [(own[0], own[-1]) for own in bounds],
        classes,
        compiled([gap.width for gap in gaps]),
        [gap.speed for gap in gaps],
    )


def _in_numbers(formula: Formula, codes: Mapping[str, int]) -> Node:
    """Its tree, with numbers in the place of parameters and labels."""
    given = {
        part: part.value if part.op == "label" else formula.numbers[part.value]
        for part in formula.tree.parts
        if part.op == "label" or (part.op == "name" and part.value not in formula.variables)
    }
    numbers = ((part, codes.get(x, -1) if isinstance(x, str) else x) for part, x in given.items())
    return _written_in(formula.tree, tuple((part, float(x)) for part, x in numbers))


@lru_cache(maxsize=4096)
def _written_in(tree: Node, numbers: tuple[tuple[Node, float], ...]) -> Node:
    new = {part: number(value) for part, value in numbers}
    for part in tree.parts:
        new.setdefault(part, node(part.op, *(new[p] for p in part.operands), value=part.value))
    return new[tree]


def with_few_values(programme: Programme, codes: Mapping[str, int]) -> frozenset[str]:
    """The variables that seem to take few values. A wrong guess costs time, and nothing else."""

    def scant(columns: Mapping[str, Iterable[Any]]) -> list[str]:
        return [name for name, values in columns.items() if len(set(values)) <= FEW]

    context = programme.context
    few = {
        "score",
        "urgent",
        "grafts",
        *(n for n, labels in context.variables.items() if labels),
    }
    for trait in scant({t: values.values() for t, values in context.centre_traits.items()}):
        few |= {f"centre.{trait}", f"organ.centre.{trait}"}
    for name, source in (*programme.groups.items(), ("livers", programme.livers)):
        prefix = "organ." if name == "livers" else ""
        few.update(prefix + t for t in scant(source.population.traits if source.population else {}))
        for trait, (how, _) in context.drawn[name].items():
            if isinstance(how, dict) or _follows_from(how, frozenset(few), codes):
                few.add(prefix + trait)
    return frozenset(few - {"age"})


def _follows_from(formula: Formula, few: frozenset[str], codes: Mapping[str, int]) -> bool:
    if "#draw" in formula.variables:
        return False
    tree = _in_numbers(formula, codes)
    return natures_of([tree], few)[tree].few
