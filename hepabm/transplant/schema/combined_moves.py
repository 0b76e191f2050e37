"""Write a move whose curve has a varying ratio or a floor as a rate, which the core can follow."""

from hepabm.scenario.language.formulas import ONE, Formula
from hepabm.scenario.language.syntax_tree import node
from hepabm.scenario.sections.distributions import Distribution
from hepabm.scenario.sections.named_curves import hazard_table
from hepabm.states.schema.sections import Move


def as_rate(move: Move) -> Move:
    """The same move, as a formula over tables of its curves' hazards. Others are left alone."""
    if not (move.survival and move.survival.is_combined and move.survival_clock):
        return move
    ratio = move.hazard_ratio
    if move.coefficients and (regression := move.regression):
        ratio = Formula.of("by * exp(min(lp, 100))", {"by": ratio, "lp": regression})
    rate = _rate(move.survival, move.survival_clock, ratio)
    ratios = {"hazard_ratio": ONE, "coefficients": {}}
    plain = move.model_copy(update={"rate": rate, "survival": None, "clock": None, **ratios})
    plain._terms = []
    return plain


def _rate(curve: Distribution, clock: str, outer: Formula, depth: int = 0) -> Formula:
    """As `Distribution.hazard_between` has it. A name keeps one meaning at each `depth`."""
    plain, text = curve.plain, "whole"
    terms = {"whole": hazard_table(plain, clock), f"outer{depth}": outer}
    if isinstance(curve.hazard_ratio, Formula):
        terms["ratio"], text = curve.hazard_ratio, "ratio * whole"
        if plain.splice or plain.cap is not None:
            until = plain.splice.at if plain.splice else float("inf")
            terms["early"] = hazard_table(plain.changed(cap=None), clock, until)
            text = "max(whole + (ratio - 1) * early, 0)"
    text = f"outer{depth} * ({text})"
    if floor := curve.hazard_floor:
        terms["floor"] = _rate(floor, floor.clock_as_floor(clock), ONE, depth + 1)
        terms[clock] = Formula(clock, node("name", value=clock), {}, frozenset([clock]))
        observed = f"({clock} >= {float(curve.observed_until)!r}) * " * bool(curve.kaplan_meier)
        text = f"max({text}, {observed}floor)"
    return Formula.of(text, terms, low=0)
