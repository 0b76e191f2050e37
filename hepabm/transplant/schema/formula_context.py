"""The parts of a programme that formulas read, or are written in: traits, rules and lives.

They are validated together, since what a formula may read depends on all the rest.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from hepabm.economics.payoffs import PAYOFFS
from hepabm.files.errors import unknown
from hepabm.scenario.language.expressions import reading
from hepabm.scenario.language.fields import validate
from hepabm.scenario.language.formulas import Formula, Scope
from hepabm.scenario.language.syntax_tree import Labels, node
from hepabm.scenario.sections.named_curves import NamedCurves
from hepabm.states.schema.definition import start_ages
from hepabm.states.schema.entry import Ages
from hepabm.transplant.schema.blood import BLOOD_GROUPS
from hepabm.transplant.schema.centres import NOWHERE, Centre, centre_traits
from hepabm.transplant.schema.groups import Group, LifeGroup
from hepabm.transplant.schema.keys import Livers, Sections
from hepabm.transplant.schema.multistate import Life
from hepabm.transplant.schema.traits import MAX_TRAITS, Trait, labels_given, read_trait
from hepabm.transplant.schema.variables import BUILT_IN, CLOCKED_STATES, PARTS, within

# Beside these, a trait's name would be ambiguous in the tables of people and spells.
COLUMNS = (
    *("replication", "strategy", "person", "spell", "start", "end", "end_score", "outcome", "to"),
    *("part", "organ", "fate", "referred", "operated", "reoperated", "died", "organ_centre"),
    *("organ_blood", "people", "listings", "removals", "transplants", "retransplants", "relisted"),
    *("wait_days", "waitlist_deaths", *PAYOFFS),
)


class Match(NamedTuple):
    """The rules of a match, where formulas give them. One that is None always holds."""

    suitable: Formula | None
    classes: list[Formula]
    rank: list[Formula]
    considered: Formula | None
    accepted: Formula | None
    split: Formula | None

    def formulas(self) -> Iterator[tuple[str, Formula]]:
        for key, given in self._asdict().items():
            section = "allocation" if key in ("suitable", "classes", "rank") else "offers"
            if isinstance(given, list):
                yield from ((f"{section}.{key}.{i}", formula) for i, formula in enumerate(given))
            elif given:
                yield f"{section}.{key}", given


@dataclass(frozen=True)
class FormulaContext:
    centres: Mapping[str, Centre]
    centre_traits: Mapping[str, Mapping[str, Any]]  # by trait and centre
    variables: Mapping[str, Labels]  # every name that a formula may read
    patient_traits: tuple[str, ...]  # of any group; age is first, whether any has it or not
    liver_traits: tuple[str, ...]
    drawn: Mapping[str, Mapping[str, Trait]]  # by group, or "livers"; then by trait, in order
    lives: Mapping[str, Life]  # of the groups that have states
    match: Match | None


def formula_context(programme: Sections, parameters: Mapping[str, Any]) -> FormulaContext:
    centres = programme.centres or NOWHERE
    places = centre_traits(centres, parameters)
    patients: dict[str, Labels] = {"age": frozenset()}
    for name, group in programme.groups.items():
        with within(f"groups.{name}"):
            _add_traits(patients, group, programme)
    livers: dict[str, Labels] = {}
    with within("livers"):
        _add_traits(livers, programme.livers, programme)

    variables = _built_in(programme) | patients | {f"organ.{k}": v for k, v in livers.items()}
    for trait, values in places.items():
        labels = frozenset(value for value in values.values() if isinstance(value, str))
        variables |= dict.fromkeys([f"centre.{trait}", f"organ.centre.{trait}"], labels)
    scope = Scope(parameters, variables)
    _define(programme, scope)

    drawn, lives = {}, {}
    for name, group in programme.groups.items():
        with within(f"groups.{name}"):
            local = _as_the_group(group, scope) if isinstance(group, LifeGroup) else scope
            drawn[name] = _traits(group, local)
            if isinstance(group, LifeGroup):
                lives[name] = _life(group, local)
    with within("livers"):
        own = ["blood", "centre", *livers, *(f"centre.{trait}" for trait in places)]
        drawn["livers"] = _traits(programme.livers, _as_the_livers(own, scope))
    match = _match(programme, scope) if programme.matches_by_formula else None
    return FormulaContext(centres, places, variables, (*patients,), (*livers,), drawn, lives, match)


def _define(owner: Sections | LifeGroup, scope: Scope) -> None:
    for name, table in owner.tables.items():
        scope.define("tables", name, table)
    curves = NamedCurves(owner.curves, scope, partial(start_ages, dict(owner), scope))
    scope.define_formulas(owner.formulas, labels=True)
    curves.all()


def _as_the_group(group: LifeGroup, scope: Scope) -> Scope:
    own = Scope(scope, scope.variables)
    own.named = dict(scope.named)
    for name, value in group.covariates.items():
        own.define("covariates", name, value)
    _define(group, own)
    return own


def _built_in(programme: Sections) -> dict[str, Labels]:
    states: set[str] = set()
    for group in programme.groups.values():
        given = group.states if isinstance(group, LifeGroup) else CLOCKED_STATES[:3]
        states.update(given)
    labels: dict[str, Any] = {"group": programme.groups, "state": states, "organ.part": PARTS}
    labels |= dict.fromkeys(["blood", "organ.blood"], BLOOD_GROUPS)
    labels |= dict.fromkeys(["centre", "organ.centre"], programme.centres or NOWHERE)
    return {name: frozenset(labels.get(name, ())) for name in BUILT_IN}


def _add_traits(known: dict[str, Labels], source: Group | Livers, programme: Sections) -> None:
    columns = source.population.traits if source.population else {}
    own = {k: frozenset(v if isinstance(v[0], str) else ()) for k, v in columns.items()}
    built_in = _built_in(programme)
    for name, given in source.traits.items():
        with within(f"traits.{name}"):
            if name in own:
                raise ValueError("is a column of the population too; remove one of them")
            own[name] = labels_given(given, built_in | own, programme.formulas)
    for name, labels in own.items():
        place = f"traits.{name}" if name in source.traits else f"population.{name}"
        if name != "age" and name in (*BUILT_IN, *COLUMNS):
            raise ValueError(f"{place}: that name is taken; choose another")
        if bool(known.setdefault(name, labels)) != bool(labels):
            kind = "labels" if known[name] else "a number"
            raise ValueError(f"{place}: must be {kind}, as it is elsewhere")
        known[name] |= labels
    if len(known) > MAX_TRAITS:
        raise ValueError(f"traits: a programme may have {MAX_TRAITS}; leave some out")
    listed = source.population.columns.get("centre", ()) if source.population else ()
    for centre in sorted(set(listed).difference(programme.centres or ()), key=str):
        raise ValueError("population.centre: " + unknown("centre", centre, programme.centres or ()))


def _as_the_livers(names: list[str], scope: Scope) -> Scope:
    """In a liver's traits, a bare name is the liver's own."""
    own = Scope(scope, scope.variables)
    aliases = {name: node("name", value=f"organ.{name}") for name in names}
    for name, meaning in scope.named.items():
        if isinstance(meaning, Formula):
            tree = meaning.tree.replacing({k: v for k, v in aliases.items() if k not in scope})
            meaning = replace(meaning, tree=tree, variables=tree.names - meaning.numbers.keys())
        own.named[name] = meaning
    for name, tree in aliases.items():
        if name not in scope and name not in own.named:
            own.named[name] = Formula(name, tree, {}, tree.names)
    return own


def _traits(source: Group | Livers, scope: Scope) -> dict[str, Trait]:
    traits = {}
    if isinstance(source, LifeGroup) and source.age is not None:
        if "age" in source.traits or (source.population and "age" in source.population.traits):
            raise ValueError("age: is given as a trait too; remove one of them")
        with within("age"):
            ages, shares = (x.ravel().tolist() for x in validate(Ages, source.age, scope).table())
        choice = dict.fromkeys(ages, 0.0)
        for age, share in zip(ages, shares, strict=True):
            choice[age] += share
        traits["age"] = Trait({age: Formula.constant(share) for age, share in choice.items()}, {})
    for name, given in source.traits.items():
        with within(f"traits.{name}"):
            traits[name] = read_trait(given, scope)
    return traits


def _life(group: LifeGroup, scope: Scope) -> Life:
    body = {key: getattr(group, key) for key in group.model_fields_set & {*Life.model_fields}}
    body["curves"] = {name: scope.named[reading("curve", name)]() for name in group.curves}  # type: ignore[call-arg]
    if "age" in group.trait_names:
        body["age"] = 0  # each person has their own
    if _reads_the_person(group.start, scope):
        body["start_shares"] = group.start
        body["start"] = dict.fromkeys(group.start, 1 / len(group.start))
    try:
        return validate(Life, body, scope)
    except ValueError as fault:
        raise ValueError(str(fault).replace("start_shares", "start", 1)) from None


def _reads_the_person(start: Any, scope: Scope) -> bool:
    """Whether `start` is plain shares of states, of which some differ from person to person."""
    if not isinstance(start, Mapping) or any(isinstance(s, Mapping) and s for s in start.values()):
        return False
    with within("start"):
        return any(isinstance(s, str) and scope.formula(s).variables for s in start.values())


def _match(programme: Sections, scope: Scope) -> Match:
    def formula(place: str, given: Any, *bounds: float) -> Formula:
        with within(place):
            return scope.formula(given, *bounds)

    def built_in(name: str) -> Formula:
        return Formula(name, node("name", value=name), {}, frozenset([name]))

    allocation, offers = programme.allocation, programme.offers
    ordered = {
        "classes": [built_in("urgent")],
        "rank": [built_in("score")] if allocation.ranking == "score" else [],
    }
    for key in ordered:
        if (given := getattr(allocation, key)) is not None:
            ordered[key] = [formula(f"allocation.{key}.{i}", x) for i, x in enumerate(given)]
    chances = {
        key: None if given is None else formula(f"offers.{key}", given, 0, 1)
        for key in ("considered", "accepted", "split")
        for given in [getattr(offers, key, None)]
    }
    given = allocation.suitable
    suitable = None if given is None else formula("allocation.suitable", given)
    return Match(suitable, ordered["classes"], ordered["rank"], **chances)
