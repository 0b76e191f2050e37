"""Whether two strategies treat people alike until the present, so that they count the same ones."""

from typing import Any
from zlib import crc32

import numpy as np

from hepabm.scenario.differences import Difference, differences
from hepabm.scenario.language.formulas import Formula
from hepabm.scenario.language.syntax_tree import node
from hepabm.scenario.lint import Place
from hepabm.transplant.schema.dated import worked_out
from hepabm.transplant.schema.programme import Programme
from hepabm.transplant.schema.rates import as_steps

SAMPLES = 2_000
# These change what a life is worth, or which years count, and never who is alive.
ACCOUNTING = {"payoffs", "cost", "cost_per", "utility", "qalys", "entry_cost", "entry_qalys"}
ACCOUNTING |= {"work_up_cost", "work_up_qalys", "operation_cost", "donating", "otherwise"}
ACCOUNTING |= {"description", "label", "horizon", "burn_in", "counted_years", "count_existing"}
RULES = ("suitable", "classes", "rank", "ranking")


def first_difference(a: Programme, b: Programme) -> Place | None:
    """The first key by which two programmes differ during the burn-in, if any does."""
    if a is b:
        return None
    by_formula = a.matches_by_formula or b.matches_by_formula
    for place, *_ in differences(_rules(a), _rules(b)) if by_formula else ():
        return tuple(place[0].split("."))
    for difference in differences(worked_out(a), worked_out(b)):
        place = difference.place
        if by_formula and place[0] in ("allocation", "offers") and _is_rule(place, a, b):
            continue
        if ACCOUNTING.isdisjoint([place[0], *place[-3:]]) and _acts_early(difference, a, b):
            return place
    return None


def _is_rule(place: Place, *programmes: Programme) -> bool:
    """Whether `_rules` has covered it."""
    matches = [p.context.match for p in programmes if p.matches_by_formula]
    keys = {key.split(".")[1] for match in matches if match for key, _ in match.formulas()}
    if place == ("offers",):
        written = (p.offers.model_fields_set for p in programmes if p.offers)
        return all(keys >= fields for fields in written)
    return place[-1] in (*RULES, *keys)


def _rules(programme: Programme) -> dict[str, Any]:
    """The match's formulas as they come out in the burn-in, less those that then do nothing."""
    if programme.matches_by_formula and programme.context.match:
        formulas = list(programme.context.match.formulas())
    else:
        formulas = [("allocation.classes", _variable("urgent"))]
        formulas += [("allocation.rank", _variable("score"))] * (
            programme.allocation.ranking == "score"
        )
    rules: dict[str, Any] = {}
    for place, formula in formulas:
        key, values = ".".join(place.split(".")[:2]), _sampled(formula, programme)
        if key in ("allocation.classes", "allocation.rank"):
            idle = (values == values[0]).all()
        else:
            usual = key in ("allocation.suitable", "offers.considered", "offers.accepted")
            idle = (values == usual).all()
        if not idle:
            rules.setdefault(key, []).append(values)
    return rules


def _acts_early(difference: Difference, a: Programme, b: Programme) -> bool:
    place, before, after = difference
    if "traits" in place and None in (before, after):
        return False  # a trait that only one has acts through the formulas that read it
    for i, key in enumerate(place):
        if key in ("per_year", "referrals") or (key == "livers" and place[0] == "centres"):
            first, second = (_at(place[: i + 1], programme) for programme in (a, b))
            return as_steps(first).values[0] != as_steps(second).values[0]
    if isinstance(before, Formula) and isinstance(after, Formula):
        return not np.array_equal(_sampled(before, a), _sampled(after, b))
    if before is None or after is None:  # a new group, or stream of livers, may start at 0 a year
        rate = _at(("per_year",), before or after)
        return rate is None or as_steps(rate).values[0] != 0
    return True


def _at(place: Place, part: Any) -> Any:
    for key in place:
        part = part.get(key) if isinstance(part, dict) else getattr(part, key, None)
    return part


def _variable(name: str) -> Formula:
    return Formula(name, node("name", value=name), {}, frozenset([name]))


def _sampled(formula: Formula, programme: Programme) -> np.ndarray:
    """A formula's values for made-up patients and livers, on dates in the burn-in.

    Comparing these finds that `new if year >= 0 else old` is `old`, however that is written.
    """
    samples = {}
    for name in formula.variables:
        rng = np.random.default_rng(crc32(name.encode()))
        if name == "year":
            samples[name] = -programme.burn_in * rng.uniform(1e-6, 1, SAMPLES)
        elif labels := programme.uses_formulas and programme.context.variables.get(name):
            samples[name] = rng.choice(sorted(labels), SAMPLES)
        else:  # flags, scores and ages, and anything from hours to distances
            kinds = rng.integers(2, size=SAMPLES), rng.integers(100, size=SAMPLES)
            spread = 10 ** rng.uniform(-3, 4, SAMPLES)
            samples[name] = np.choose(rng.integers(3, size=SAMPLES), [*kinds, spread])
    values = np.broadcast_to(formula.tree({**formula.numbers, **samples}), SAMPLES)
    return np.nan_to_num(values) if values.dtype.kind == "f" else values
