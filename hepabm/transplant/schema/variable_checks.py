"""Refuse a formula that reads a name where it has no value, and say what to do instead."""

from collections.abc import Iterator
from itertools import islice, product
from typing import Any

from hepabm.scenario.language.formulas import CLOCKS, Formula
from hepabm.transplant.schema.clock_bands import check_decisions
from hepabm.transplant.schema.formula_context import FormulaContext, Match
from hepabm.transplant.schema.groups import Group
from hepabm.transplant.schema.keys import Sections
from hepabm.transplant.schema.multistate import Life
from hepabm.transplant.schema.statistics import ParsedStatistic
from hepabm.transplant.schema.variables import because, is_livers, place_of, require, within

Reasons = dict[str, str]
STAY_CLOCKS = because(
    ("time", "time_in_state"), "it is for a state's hazards and payoffs; use `waited` or `year`"
)
FOR_A_MATCH = "a statistic is for match formulas, a surgery and a liver's traits"


def check_names(programme: Sections, context: FormulaContext) -> None:
    gaps = _gaps(programme, context)
    for source in context.drawn:
        _check_traits(source, context, gaps)
    for name, group in programme.groups.items():
        if life := context.lives.get(name):
            with within(f"groups.{name}"):
                _check_life(name, group, life, context, gaps)
    if context.match:
        _check_match(programme, context, context.match, gaps)
    if context.liver_cost:
        never = _all_but(context.of_the_liver - {"distance", "offer"}, context, "the liver")
        require("livers.cost", context.liver_cost, never, gaps)
    for name, statistic in context.statistics.items():
        with within(f"statistics.{name}"):
            _check_statistic(statistic, programme, context, gaps)


def _all_but(allowed: set[str], context: FormulaContext, subject: str) -> Reasons:
    return because(context.variables.keys() - {*allowed, "year"}, f"it may read only {subject}")


def _check_traits(source: str, context: FormulaContext, gaps: Reasons) -> None:
    drawn, prefix = context.drawn[source], "organ." if is_livers(source) else ""
    earlier = ["blood", "centre", *(t for t in context.traits_of(source) if t not in drawn)]
    earlier += [f"centre.{trait}" for trait in context.centre_traits]
    if prefix:
        earlier += [f"centre.{name}" for name in context.statistics]
        earlier += ["source"] * ("organ.source" in context.journey)
    known = {"year", "group" if not prefix else "", *(prefix + name for name in earlier)}
    gaps = {name: reason for name, reason in gaps.items() if "centre." in name}
    reason = "a trait may read only earlier traits of its own, `blood`, `centre` and `year`"
    for name, trait in drawn.items():
        never = because(context.variables.keys() - known, reason)
        place = ".".join((*place_of(source), "traits", name))
        for formula in trait.formulas():
            require(place, formula, never, gaps, {"group": source})
        known.add(prefix + name)


def _gaps(programme: Sections, context: FormulaContext) -> Reasons:
    """The traits that some centre, or some source of livers, lacks."""
    gaps = {}
    for trait, values in context.centre_traits.items():
        lacking = [item for item in context.centres.items() if item[0] not in values]
        for prefix, weight in (("centre", "referrals"), ("organ.centre", "livers")):
            for name in islice((name for name, centre in lacking if centre.has(weight)), 1):
                gaps[f"{prefix}.{trait}"] = f"centre {name!r} lacks it; add it to its traits"
    for source in programme.livers.sources:
        for trait in set(context.liver_traits).difference(context.traits_of(source)):
            gaps[f"organ.{trait}"] = f"{source} lacks it; add {source}.traits.{trait}"
    return gaps


def _lacking(name: str, context: FormulaContext) -> Reasons:
    """What this group's patients never have."""
    missing = set(context.patient_traits).difference(context.traits_of(name))
    missing |= {"entry_age"} if "age" in missing else set()
    return because(
        missing,
        f"group {name!r} has no such trait; give it one, or read it only `if group != {name!r}`",
    )


def _unscored(programme: Sections) -> Reasons:
    scored = any(group.scored for group in programme.groups.values())
    return {} if scored else {"score": "no group has a severity; give one scores"}


def _check_match(programme: Sections, context: FormulaContext, match: Match, gaps: Reasons) -> None:
    hours, rescue = ({name} & context.journey.keys() for name in ("hours", "rescue"))
    liver = context.of_the_liver - {"distance", "offer", *hours, *rescue}
    centre = {"distance", "centre", *(v for v in context.variables if v.startswith("centre."))}
    of_centre = because(
        context.variables.keys() - {"year", *liver, *centre, *hours, *rescue},
        "a centre sees only the liver, itself and the distance; use it in `accepted`",
    )
    limited = {
        "offers.considered": of_centre,
        "offers.hours_to_consider": of_centre,
        "offers.deadline": _all_but(liver, context, "the liver"),
        "offers.rescue": _all_but(
            {*liver, *hours, "offer"}, context, "the liver, `year`, `hours` and `offer`"
        ),
    }
    early = because(
        ["offer", *hours], "the list is ordered before any offer; use it under [offers]"
    )
    for name, group in programme.groups.items():
        never = _lacking(name, context) | STAY_CLOCKS | _unscored(programme)
        if life := context.lives.get(name):
            states = [state for state in life.pasts if life.states[state].active]
        else:
            states = [] if group.pathway == "never_listed" else ["waiting", "relisted"]
        for (place, formula), state in product(match.formulas(), states):
            reasons = limited.get(place, never | early if place.startswith("alloc") else never)
            require(place, formula, reasons, gaps, {"group": name, "state": state})


def _check_statistic(
    statistic: ParsedStatistic, programme: Sections, context: FormulaContext, gaps: Reasons
) -> None:
    of_centres = {name for name in context.variables if "centre" in name.split(".")}
    fixed = because(
        context.variables.keys() - (of_centres - context.of_statistics),
        "it may read only the centre's own traits",
    )
    require("otherwise", statistic.otherwise, fixed)
    of = statistic.keys.of
    never = _unscored(programme)
    if of == "discards":
        never = _all_but(context.of_the_liver - {"distance"}, context, "the liver and `year`")
    elif of != "transplants":
        never |= because(context.of_the_liver, f"{of} involve no liver")
    for name, group in programme.groups.items():
        states = context.lives[name].states.values() if name in context.lives else None
        on_list = (state.active if of == "transplants" else state.list for state in states or ())
        if of != "discards" and not (any(on_list) if states else group.pathway != "never_listed"):
            continue  # nobody in this group can have such an event
        lacking = {} if of == "discards" else _lacking(name, context)
        if statistic.where:
            require("where", statistic.where, never | lacking, gaps, {"group": name})
        if statistic.value:  # `where` may keep it from those who lack what it reads
            missing = ({}, {}) if statistic.where else (lacking, gaps)
            require("value", statistic.value, never | missing[0], missing[1], {"group": name})


def _check_life(
    name: str, group: Group, life: Life, context: FormulaContext, gaps: Reasons
) -> None:
    lacking, current = _lacking(name, context), because(context.of_statistics, FOR_A_MATCH)
    if not group.scored:
        lacking["score"] = f"group {name!r} has no severity; give it scores"
    liver = context.of_the_liver
    not_yet = "it is read before anyone has a state, a score or a liver"
    for formula in filter(None, (life.start_shares or {}).values()):
        unborn = because([*liver, "state", "score", "urgent", "waited", "time_in_state"], not_yet)
        require("start", formula, lacking | unborn | current, gaps, {"group": name})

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
            require(place, formula, never | dated | current, sometimes, known)
            check_decisions(place, formula)
        if state.surgery:
            for formula in filter(None, [state.surgery.cost, *state.surgery.then.values()]):
                require(f"states.{state_name}.surgery", formula, lacking, gaps, known)
        if state.list:
            for place, formula, also in _of_severity(life, first=not group.scores_given):
                require(place, formula, never | also | current, sometimes, known)


def _of_severity(life: Life, first: bool) -> Iterator[tuple[str, Formula, Any]]:
    if severity := life.severity:
        undrawn = {"score": "these shares are what gives the first score"} if first else {}
        for key, also in (("scores", undrawn), ("changes", {})):
            shares = getattr(severity, key).choice.values() if getattr(severity, key) else ()
            yield from ((f"severity.{key}.shares", share, also) for share in shares if share)
        if severity.review_every:
            yield "severity.review_every", severity.review_every, {}
