"""Refuse a formula that reads a name where it has no value, and say what to do instead."""

from collections.abc import Iterator
from typing import Any

from hepabm.scenario.language.formulas import CLOCKS, Formula
from hepabm.transplant.schema.clock_bands import check_decisions
from hepabm.transplant.schema.formula_context import FormulaContext, Match
from hepabm.transplant.schema.groups import Group
from hepabm.transplant.schema.keys import Sections
from hepabm.transplant.schema.multistate import Life
from hepabm.transplant.schema.variables import because, of_the_liver, require, within

Reasons = dict[str, str]
STAY_CLOCKS = because(
    ("time", "time_in_state"), "it is for a state's hazards and payoffs; use `waited` or `year`"
)


def check_names(programme: Sections, context: FormulaContext) -> None:
    _check_traits("livers", programme.livers.trait_names, "organ.", context)
    for name, group in programme.groups.items():
        _check_traits(name, group.trait_names, "", context)
        life = context.lives.get(name)
        if life:
            with within(f"groups.{name}"):
                _check_life(name, group, life, context)
        if context.match:
            _check_match(name, group, programme, context, context.match)


def _check_traits(source: str, traits: list[str], prefix: str, context: FormulaContext) -> None:
    drawn = context.drawn[source]
    given = ["blood", "centre", *(t for t in traits if t not in drawn)]
    given += [f"centre.{trait}" for trait in context.centre_traits]
    known = {"year", "group" if not prefix else "", *(prefix + name for name in given)}
    reason = "a trait may read only earlier traits of its own, `blood`, `centre` and `year`"
    for name, trait in drawn.items():
        never = because(context.variables.keys() - known, reason)
        place = f"{'' if prefix else 'groups.'}{source}.traits.{name}"
        for formula in trait.formulas():
            require(place, formula, never, _gaps(context), {"group": source})
        known.add(prefix + name)


def _gaps(context: FormulaContext) -> Reasons:
    """The centres' traits that some centre lacks."""
    gaps = {}
    for trait, values in context.centre_traits.items():
        for prefix, weight in (("centre", "referrals"), ("organ.centre", "livers")):
            for name, centre in context.centres.items():
                if name not in values and centre.has(weight):
                    gaps[f"{prefix}.{trait}"] = f"centre {name!r} lacks it; add it to its traits"
                    break
    return gaps


def _lacking(name: str, group: Group, context: FormulaContext) -> Reasons:
    """What this group's patients never have."""
    missing = set(context.patient_traits).difference(group.trait_names)
    missing |= {"entry_age"} if "age" in missing else set()
    return because(
        missing,
        f"group {name!r} has no such trait; give it one, or read it only `if group != {name!r}`",
    )


def _check_match(
    name: str, group: Group, programme: Sections, context: FormulaContext, match: Match
) -> None:
    never = _lacking(name, group, context) | STAY_CLOCKS
    if not any(other.scored for other in programme.groups.values()):
        never["score"] = "no group has a severity; give one scores"
    life = context.lives.get(name)
    if life:
        states = [state for state in life.pasts if life.states[state].active]
    else:
        states = [] if group.pathway == "never_listed" else ["waiting", "relisted"]
    of_centre = {"distance", "year", "centre", *of_the_liver(context.variables)} - {"offer"}
    of_centre |= {f"centre.{trait}" for trait in context.centre_traits}
    gaps = _gaps(context)
    for place, formula in match.formulas():
        own = never
        if place.startswith("allocation"):
            own = never | {"offer": "the list is ordered before any offer; use it under [offers]"}
        elif place == "offers.considered":
            reason = "a centre sees only the liver, itself and the distance; use it in `accepted`"
            own = because(context.variables.keys() - of_centre, reason)
        for state in states:
            require(place, formula, own, gaps, {"group": name, "state": state})


def _check_life(name: str, group: Group, life: Life, context: FormulaContext) -> None:
    lacking, gaps = _lacking(name, group, context), _gaps(context)
    if not group.scored:
        lacking["score"] = f"group {name!r} has no severity; give it scores"
    liver = of_the_liver(context.variables)
    not_yet = "it is read before anyone has a state, a score or a liver"
    for formula in filter(None, (life.start_shares or {}).values()):
        unborn = because([*liver, "state", "score", "urgent", "waited", "time_in_state"], not_yet)
        require("start", formula, lacking | unborn, gaps, {"group": name})

    dated = because(
        ("waited", "year"), "it is for a match or a severity; a state may read " + ", ".join(CLOCKS)
    )
    ungrafted = because(
        liver,
        "someone can be in this state without a graft; use it in a state that only follows "
        "surgery, or read it only `if grafts > 0`",
    )
    unscored = {"score": "someone can be in this state before their first listing gives them one"}
    for state_name, pasts in life.pasts.items():
        state, known = life.states[state_name], dict[str, Any](group=name, state=state_name)
        never, sometimes = dict(lacking), dict(gaps)
        for had, reasons in zip(zip(*pasts, strict=True), (ungrafted, unscored), strict=True):
            if not all(had):
                (sometimes if any(had) else never).update(reasons | lacking)
        if not any(past.grafted for past in pasts):
            known["grafts"] = 0.0
        for keys, formula in state.formulas():
            place = ".".join(("states", state_name, *keys))
            require(place, formula, never | dated, sometimes, known)
            check_decisions(place, formula)
        if state.surgery:
            for formula in filter(None, [state.surgery.cost, *state.surgery.then.values()]):
                require(f"states.{state_name}.surgery", formula, lacking, gaps, known)
        if state.list:
            for place, formula, also in _of_severity(life, first=not group.scores_given):
                require(place, formula, never | also, sometimes, known)


def _of_severity(life: Life, first: bool) -> Iterator[tuple[str, Formula, Any]]:
    if severity := life.severity:
        undrawn = {"score": "these shares are what gives the first score"} if first else {}
        for key, also in (("scores", undrawn), ("changes", {})):
            shares = getattr(severity, key).choice.values() if getattr(severity, key) else ()
            yield from ((f"severity.{key}.shares", share, also) for share in shares if share)
        if severity.review_every:
            yield "severity.review_every", severity.review_every, {}
