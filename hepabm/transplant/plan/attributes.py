"""Put centres and traits into the numbers that the core reads."""

from __future__ import annotations

from collections.abc import Sequence
from math import nan
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hepabm._core.attributes import Fact, OrganFact
from hepabm._core.formulas import Source
from hepabm._core.streams import label
from hepabm.transplant.plan.compiler import NONE, Compiler, FormulaPlan
from hepabm.transplant.schema.blood import BLOOD_GROUPS
from hepabm.transplant.schema.centres import distances, weights
from hepabm.transplant.schema.keys import USUAL
from hepabm.transplant.schema.programme import Programme
from hepabm.transplant.schema.traits import as_numbers
from hepabm.transplant.schema.variables import (
    CLOCKED_STATES,
    OF_JOURNEY,
    OF_NOW,
    OF_ORGAN,
    OF_PATIENT,
    PARTS,
    is_livers,
    place_of,
)

if TYPE_CHECKING:
    from hepabm.transplant.schema.formula_context import FormulaContext

# A name that starts with "#" is internal: no formula that a user writes can have it.
DATES = ("#date", "#referred", "#listed")


class AttributePlan(NamedTuple):
    formulas: FormulaPlan
    present: float
    places: np.ndarray
    distances: np.ndarray
    periods: np.ndarray
    centre_edges: np.ndarray
    cells: np.ndarray
    populations: list[dict[str, int]]
    draws: list[dict[str, int]]
    groups: int
    most_moves: int
    states: int


def labels(context: FormulaContext) -> list[str]:
    """Every label of a programme. The core holds each as its place here."""
    fixed = (*BLOOD_GROUPS, *PARTS, *CLOCKED_STATES)
    return [*fixed, *sorted(set().union(*context.variables.values()).difference(fixed))]


def columns(context: FormulaContext, more: Sequence[str] = ()) -> dict[Source, list[str]]:
    """What the core holds of a patient, a liver, their centres (with `more`) and the moment."""
    of_centre = (*context.centre_traits, *context.statistics, *more)
    centre = ["centre", *(f"centre.{name}" for name in of_centre)]
    traits = (f"organ.{trait}" for trait in context.liver_traits)
    return {
        Source.PATIENT: [*OF_PATIENT, "#age", *context.patient_traits[1:]],
        Source.ORGAN: [*OF_ORGAN, *OF_JOURNEY.values(), *traits],
        Source.CENTRE: centre,
        Source.ORGAN_CENTRE: [f"organ.{name}" for name in centre],
        Source.NOW: [*OF_NOW, *DATES],
    }


def compiler_for(context: FormulaContext, origin: str, more: Sequence[str] = ()) -> Compiler:
    codes = {name: code for code, name in enumerate(labels(context))}
    compiler = Compiler(columns(context, more), context.journey, context.variables, codes, origin)
    for source, traits in context.drawn.items():
        chosen = (name for name, trait in traits.items() if isinstance(trait.how, dict))
        compiler.keys |= {"organ." * is_livers(source) + name for name in chosen} - {"age"}
    return compiler


def attribute_plan(programme: Programme, compiler: Compiler) -> AttributePlan:
    """Call this last: the plan holds only the formulas that have been compiled so far."""
    context = programme.context
    populations, tables, draws = [], list[np.ndarray](), list[dict[str, int]]()
    for source in context.drawn:
        table, trait_draws = _rows(source, programme, compiler), _draws(source, context, compiler)
        first = {"first_cell": sum(map(np.size, tables)), "first_draw": len(draws)}
        populations.append(first | {"width": table.shape[1] - 1, "draws": len(trait_draws)})
        tables.append(table)
        draws += trait_draws

    centres = context.centres
    places = np.full((len(centres) + 1, len(compiler.rows[Source.CENTRE])), nan)
    for c, values in enumerate([{name: name for name in centres}, *context.centre_traits.values()]):
        places[:-1, c] = [compiler.codes.get(x, x) for x in (values.get(n, nan) for n in centres)]
    starts, shares = weights(centres)
    edges = np.cumsum(shares, axis=2)
    lives = context.lives.values()
    return AttributePlan(
        compiler.plan(),
        programme.burn_in,
        places,
        distances(tuple(centre.at for centre in centres.values())),
        np.append(0.0, programme.burn_in + starts[1:]),
        edges / np.where(edges[..., -1:] > 0, edges[..., -1:], 1),
        np.concatenate([table.ravel() for table in tables]),
        populations,
        draws,
        len(programme.groups),
        max((len(state.to) for life in lives for state in life.states.values()), default=0),
        sum(len(life.states) for life in lives),
    )


def _column(source: str, trait: str, compiler: Compiler) -> int:
    name = f"organ.{trait}" if is_livers(source) else "#age" if trait == "age" else trait
    return compiler.places[name][1]


def _rows(name: str, programme: Programme, compiler: Compiler) -> np.ndarray:
    """The rows that an arrival may copy: each is a centre (NONE if drawn), and then the facts."""
    width = len(compiler.rows[Source.ORGAN if is_livers(name) else Source.PATIENT])
    population = programme.context.populations.get(name)
    table = np.full((len(population) if population else 1, 1 + width), nan)
    table[:, 0], facts = NONE, table[:, 1:]
    if is_livers(name):
        facts[:, [OrganFact.HOURS, OrganFact.RESCUE]] = 0
        facts[:, OrganFact.SOURCE] = compiler.codes.get(name.partition(".extra.")[2] or USUAL, nan)
    else:
        facts[:, Fact.GROUP], facts[:, [Fact.URGENT, Fact.GRAFTS]] = compiler.codes[name], 0
        facts[:, Fact.SCORE] = nan if programme.groups[name].scored else 0
    if population:
        for trait, cells in population.traits.items():
            facts[:, _column(name, trait, compiler)] = as_numbers(cells, compiler.codes)
        if "centre" in population.columns:
            numbers = {centre: c for c, centre in enumerate(programme.context.centres)}
            table[:, 0] = as_numbers(population.columns["centre"], numbers)
    return table


def _draws(source: str, context: FormulaContext, compiler: Compiler) -> list[dict[str, int]]:
    def code(option: Any) -> float:
        return compiler.codes[option] if isinstance(option, str) else option

    draws = []
    for name, (how, checks) in context.drawn[source].items():
        place = ".".join((*place_of(source), "traits", name))
        draw = {"purpose": label(f"trait\n{name}"), "column": NONE, "formula": NONE, "choice": NONE}
        for key, check in checks.items():
            if check.variables:
                draws.append(draw | {"formula": compiler.formula(f"{place}.{key}", check)})
        draw["column"] = _column(source, name, compiler)
        if isinstance(how, dict):
            draws.append(draw | {"choice": compiler.choice(place, how, code)})
        else:
            draws.append(draw | {"formula": compiler.formula(place, how)})
    return draws
