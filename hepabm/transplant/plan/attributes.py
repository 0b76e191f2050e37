"""Put centres and traits into the numbers that the core reads."""

from __future__ import annotations

from math import nan
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hepabm._core.charts import Fact
from hepabm._core.formulas import Source
from hepabm._core.streams import label
from hepabm.transplant.plan.bytecode import NONE, Compiler, FormulaPlan
from hepabm.transplant.schema.blood import BLOOD_GROUPS
from hepabm.transplant.schema.centres import distances, weights
from hepabm.transplant.schema.groups import Arrivals
from hepabm.transplant.schema.programme import Programme
from hepabm.transplant.schema.traits import as_numbers
from hepabm.transplant.schema.variables import CLOCKED_STATES, OF_NOW, OF_ORGAN, OF_PATIENT, PARTS

if TYPE_CHECKING:
    from hepabm.transplant.schema.formula_context import FormulaContext


class AttributePlan(NamedTuple):
    formulas: FormulaPlan
    present: float
    places: np.ndarray
    distances: np.ndarray
    periods: np.ndarray
    centre_edges: np.ndarray
    cells: np.ndarray
    populations: list[dict[str, int]]
    steps: list[dict[str, int]]
    most_moves: int
    states: int


def labels(context: FormulaContext) -> list[str]:
    """Every label of a programme. The core holds each as its place here."""
    fixed = (*BLOOD_GROUPS, *PARTS, *CLOCKED_STATES)
    return [*fixed, *sorted(set().union(*context.variables.values()).difference(fixed))]


def columns(context: FormulaContext) -> dict[Source, list[str]]:
    """What the core holds of a patient, a liver, their centres and the moment."""
    centre = ["centre", *(f"centre.{trait}" for trait in context.centre_traits)]
    return {
        Source.PATIENT: [*OF_PATIENT, "#age", *context.patient_traits[1:]],
        Source.ORGAN: [*OF_ORGAN, *(f"organ.{trait}" for trait in context.liver_traits)],
        Source.CENTRE: centre,
        Source.ORGAN_CENTRE: [f"organ.{name}" for name in centre],
        Source.NOW: list(OF_NOW),
    }


def compiler_for(context: FormulaContext, origin: str) -> Compiler:
    codes = {name: code for code, name in enumerate(labels(context))}
    return Compiler(columns(context), context.variables, codes, origin)


def attribute_plan(programme: Programme, compiler: Compiler) -> AttributePlan:
    """This closes the compiler, so it comes last."""
    context = programme.context
    populations, tables, steps = [], list[np.ndarray](), list[dict[str, int]]()
    for name, source in (*programme.groups.items(), ("livers", programme.livers)):
        table, own = _rows(name, source, programme, compiler), _steps(name, context, compiler)
        first = {"first_cell": sum(map(np.size, tables)), "first_step": len(steps)}
        populations.append(first | {"width": table.shape[1] - 1, "steps": len(own)})
        tables.append(table)
        steps += own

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
        steps,
        max((len(state.to) for life in lives for state in life.states.values()), default=0),
        sum(len(life.states) for life in lives),
    )


def _column(source: str, trait: str, compiler: Compiler) -> int:
    name = f"organ.{trait}" if source == "livers" else "#age" if trait == "age" else trait
    return compiler.places[name][1]


def _rows(name: str, source: Arrivals, programme: Programme, compiler: Compiler) -> np.ndarray:
    """What an arrival starts from: a centre, or NONE, and then a row of facts."""
    width = len(compiler.rows[Source.ORGAN if name == "livers" else Source.PATIENT])
    population = source.population
    table = np.full((len(population) if population else 1, 1 + width), nan)
    table[:, 0], facts = NONE, table[:, 1:]
    if name != "livers":
        facts[:, Fact.GROUP], facts[:, [Fact.URGENT, Fact.GRAFTS]] = compiler.codes[name], 0
        facts[:, Fact.SCORE] = nan if programme.groups[name].scored else 0
    if population:
        for trait, cells in population.traits.items():
            facts[:, _column(name, trait, compiler)] = as_numbers(cells, compiler.codes)
        if "centre" in population.columns:
            numbers = {centre: c for c, centre in enumerate(programme.context.centres)}
            table[:, 0] = as_numbers(population.columns["centre"], numbers)
    return table


def _steps(source: str, context: FormulaContext, compiler: Compiler) -> list[dict[str, int]]:
    def code(option: Any) -> float:
        return compiler.codes[option] if isinstance(option, str) else option

    steps = []
    for name, (how, checks) in context.drawn[source].items():
        place = f"{'' if source == 'livers' else 'groups.'}{source}.traits.{name}"
        step = {"purpose": label(f"trait\n{name}"), "column": NONE, "formula": NONE, "choice": NONE}
        for key, check in checks.items():
            if check.variables:
                steps.append(step | {"formula": compiler.formula(f"{place}.{key}", check)})
        step["column"] = _column(source, name, compiler)
        if isinstance(how, dict):
            steps.append(step | {"choice": compiler.choice(place, how, code)})
        else:
            steps.append(step | {"formula": compiler.formula(place, how)})
    return steps
