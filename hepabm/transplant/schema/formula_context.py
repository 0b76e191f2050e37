"""The parts of a programme that formulas read, or are written in: traits, rules and lives.

They are validated together, since what a formula may read depends on all the rest.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from math import nan
from typing import Any, NamedTuple

from hepabm.economics.payoffs import PAYOFFS
from hepabm.files.errors import unknown
from hepabm.scenario.language.expressions import reading
from hepabm.scenario.language.fields import LARGEST, Section, validate
from hepabm.scenario.language.formulas import Formula, Scope
from hepabm.scenario.language.syntax_tree import Labels, node
from hepabm.scenario.sections.costs import VaryingCost
from hepabm.scenario.sections.named_curves import NamedCurves
from hepabm.states.schema.definition import start_ages
from hepabm.states.schema.entry import Ages
from hepabm.transplant.schema.blood import BLOOD_GROUPS
from hepabm.transplant.schema.centres import NOWHERE, Centre, centre_traits
from hepabm.transplant.schema.groups import Group, LifeGroup
from hepabm.transplant.schema.keys import USUAL, Livers, Sections
from hepabm.transplant.schema.multistate import Life
from hepabm.transplant.schema.statistics import ParsedStatistic, parse_statistic
from hepabm.transplant.schema.traits import MAX_TRAITS, Population, Trait, labels_given, read_trait
from hepabm.transplant.schema.variables import (
    BUILT_IN,
    CLOCKED_STATES,
    OF_JOURNEY,
    PARTS,
    is_livers,
    of_the_liver,
    place_of,
    within,
)

# Beside these, a trait's name would be ambiguous in the tables of people and spells.
COLUMNS = (
    *("replication", "strategy", "person", "spell", "start", "end", "end_score", "outcome", "to"),
    *("part", "organ", "fate", "referred", "operated", "reoperated", "died", "organ_centre"),
    *("organ_blood", "people", "listings", "removals", "transplants", "retransplants", "relisted"),
    *("wait_days", "waitlist_deaths", *PAYOFFS),
)

# The least and the most that each formula of [offers] may be
OFFER_RANGES = {
    **dict.fromkeys(("considered", "accepted", "split"), (0, 1)),
    **dict.fromkeys(("hours_to_consider", "hours_to_answer", "deadline"), (0, LARGEST)),
    "rescue": (-LARGEST, LARGEST),
}


class Match(NamedTuple):
    """The rules of a match, where formulas give them. One that is None always holds."""

    suitable: Formula | None
    classes: list[Formula]
    rank: list[Formula]
    considered: Formula | None
    accepted: Formula | None
    split: Formula | None
    hours_to_consider: Formula | None = None
    hours_to_answer: Formula | None = None
    deadline: Formula | None = None
    rescue: Formula | None = None

    def formulas(self) -> Iterator[tuple[str, Formula]]:
        for key, given in self._asdict().items():
            section = "allocation" if key in ("suitable", "classes", "rank") else "offers"
            if isinstance(given, list):
                yield from ((f"{section}.{key}.{i}", formula) for i, formula in enumerate(given))
            elif given:
                yield f"{section}.{key}", given


class LiverCost(Section):
    cost: VaryingCost


@dataclass(frozen=True)
class FormulaContext:
    """A *source* is a group's name, "livers", or "livers.extra." and the name of a stream."""

    centres: Mapping[str, Centre]
    centre_traits: Mapping[str, Mapping[str, Any]]  # by trait and centre
    variables: Mapping[str, Labels]  # every name that a formula may read
    patient_traits: tuple[str, ...]  # of any group; age is first, whether any has it or not
    liver_traits: tuple[str, ...]
    drawn: Mapping[str, Mapping[str, Trait]]  # by source; then by trait, in order
    lives: Mapping[str, Life]  # of the groups that have states
    match: Match | None
    populations: Mapping[str, Population]  # by source: its population, or its recorded columns
    statistics: Mapping[str, ParsedStatistic]
    liver_cost: Formula | None
    journey: Mapping[str, str]  # those of OF_JOURNEY for which the scenario has no other use
    named: Mapping[str, Formula]  # the formulas of the programme, and of its groups
    aged: frozenset[str]  # the groups that have the key `age`

    def traits_of(self, source: str) -> list[str]:
        rows = self.populations.get(source)
        names = [*(rows.traits if rows else ()), *self.drawn[source]]
        return sorted(names, key=lambda name: name != "age" or source not in self.aged)

    @property
    def of_the_liver(self) -> set[str]:
        """The variables that have a value only where there is a liver."""
        return {*of_the_liver(self.variables), *self.journey}

    @property
    def of_statistics(self) -> set[str]:
        return {f"{at}.{name}" for name in self.statistics for at in ("centre", "organ.centre")}


def formula_context(programme: Sections, parameters: Mapping[str, Any]) -> FormulaContext:
    centres = programme.centres or NOWHERE
    places = centre_traits(centres, parameters)
    taken = {*parameters, *programme.formulas, *programme.tables}
    sources = {**programme.groups, **programme.livers.sources}
    populations = {name: _rows(source, programme, taken) for name, source in sources.items()}
    patients: dict[str, Labels] = {"age": frozenset()}
    livers: dict[str, Labels] = {}
    for name, source in sources.items():
        with within(".".join(place_of(name))):
            _add_traits(
                livers if is_livers(name) else patients, source, populations[name], programme
            )

    variables = _built_in(programme) | patients | {f"organ.{k}": v for k, v in livers.items()}
    for trait in (*places, *programme.statistics):
        labels = frozenset(x for x in places.get(trait, {}).values() if isinstance(x, str))
        variables |= dict.fromkeys([f"centre.{trait}", f"organ.centre.{trait}"], labels)
    journey = {k: column for k, column in OF_JOURNEY.items() if k not in {*taken, *variables}}
    variables |= {name: _journey_labels(name, programme) for name in journey}
    scope = Scope(parameters, variables)
    _define(programme, scope)

    drawn, lives, statistics, cost = {}, {}, {}, None
    named = {name: _named(name, scope) for name in programme.formulas}
    of_centre = (f"centre.{name}" for name in (*places, *programme.statistics))
    of_livers = _as_the_livers(["blood", "centre", "source", *livers, *of_centre], scope)
    for name, source in sources.items():
        with within(".".join(place_of(name))):
            local = (
                _as_the_group(source, scope, journey) if isinstance(source, LifeGroup) else scope
            )
            drawn[name] = _traits(source, of_livers if is_livers(name) else local)
            if isinstance(source, LifeGroup):
                lives[name] = _life(source, local, populations[name])
                for key in source.formulas:
                    named[key] = _if_in_group(name, _named(key, local), named.get(key))
    if programme.livers.cost is not None:
        with within("livers"):
            cost = validate(LiverCost, {"cost": programme.livers.cost}, of_livers).cost
    for name, keys in programme.statistics.items():
        with within(f"statistics.{name}"):
            statistics[name] = parse_statistic(name, keys, scope, places)
    return FormulaContext(
        *(centres, places, variables, (*patients,), (*livers,), drawn, lives),
        match=_match(programme, scope) if programme.matches_by_formula else None,
        populations={name: rows for name, rows in populations.items() if rows},
        statistics=statistics,
        liver_cost=cost,
        journey=journey,
        named=named,
        aged=frozenset(name for name, g in sources.items() if getattr(g, "age", None) is not None),
    )


def _rows(source: Group | Livers, programme: Sections, taken: set[str]) -> Population | None:
    """A recorded column gives way to anything else of its name. A plain programme reads none."""
    if not (source.recorded and programme.uses_formulas):
        return source.population
    taken = {*taken, *BUILT_IN, *COLUMNS, *getattr(source, "formulas", ())} - {"age", "centre"}
    taken |= {*getattr(source, "tables", ()), *getattr(source, "covariates", ())}
    if getattr(source, "diagnoses", None):  # the tables must show the one that was drawn
        taken.add("diagnosis")
    return source.recorded.rows(
        {*taken, *source.trait_names, *([] if programme.centres else ["centre"])}
    )


def _named(name: str, scope: Scope) -> Formula:
    meaning = scope.named.get(name)
    return meaning if isinstance(meaning, Formula) else Formula.constant(scope[name])


def _if_in_group(group: str, formula: Formula, others: Formula | None) -> Formula:
    """A group's own formula. For other patients it is `others`, or has no value."""
    numbers = {name: node("number", value=float(x)) for name, x in formula.numbers.items()}
    test = node("==", node("name", value="group"), node("label", value=group))
    otherwise = others.tree if others else node("number", value=nan)
    tree = node("if", test, formula.tree.replacing(numbers), otherwise)
    return Formula(" ", tree, {}, tree.names, formula.labels)


def _journey_labels(name: str, programme: Sections) -> Labels:
    return frozenset([USUAL, *programme.livers.extra] if name == "organ.source" else ())


def _define(owner: Sections | LifeGroup, scope: Scope) -> None:
    for name, table in owner.tables.items():
        scope.define("tables", name, table)
    curves = NamedCurves(owner.curves, scope, partial(start_ages, dict(owner), scope))
    scope.define_formulas(owner.formulas, labels=True)
    curves.all()


def _as_the_group(group: LifeGroup, scope: Scope, journey: Mapping[str, str]) -> Scope:
    hidden = journey.keys() & {*group.covariates, *group.tables, *group.formulas}
    own = Scope(scope, {k: labels for k, labels in scope.variables.items() if k not in hidden})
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


def _add_traits(
    known: dict[str, Labels], source: Group | Livers, rows: Population | None, programme: Sections
) -> None:
    key, columns = "recorded" if source.recorded else "population", rows.traits if rows else {}
    own = {k: frozenset(v if isinstance(v[0], str) else ()) for k, v in columns.items()}
    built_in = _built_in(programme)
    built_in |= dict.fromkeys(
        ["source", "organ.source"], _journey_labels("organ.source", programme)
    )
    for name, given in source.traits.items():
        with within(f"traits.{name}"):
            if name in own:
                raise ValueError("is a column of the population too; remove one of them")
            own[name] = labels_given(given, built_in | own, programme.formulas)
    for name, labels in own.items():
        place = f"traits.{name}" if name in source.traits else f"{key}.{name}"
        if name != "age" and name in (*BUILT_IN, *COLUMNS):
            raise ValueError(f"{place}: that name is taken; choose another")
        if bool(known.setdefault(name, labels)) != bool(labels):
            kind = "labels" if known[name] else "a number"
            raise ValueError(f"{place}: must be {kind}, as it is elsewhere")
        known[name] |= labels
    if len(known) > MAX_TRAITS:
        raise ValueError(f"traits: a programme may have {MAX_TRAITS}; leave some out")
    listed = rows.columns.get("centre", ()) if rows else ()
    for centre in sorted(set(listed).difference(programme.centres or ()), key=str):
        raise ValueError(f"{key}.centre: " + unknown("centre", centre, programme.centres or ()))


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


def _life(group: LifeGroup, scope: Scope, rows: Population | None) -> Life:
    body = {key: getattr(group, key) for key in group.model_fields_set & {*Life.model_fields}}
    body["curves"] = {name: scope.named[reading("curve", name)]() for name in group.curves}  # type: ignore[call-arg]
    if "age" in group.trait_names or (rows and "age" in rows.traits):
        body["age"] = 0  # each person has their own
    if _reads_the_person(group.start, scope):
        body["start_shares"] = group.start
        body["start"] = dict.fromkeys(group.start, 1 / len(group.start))
    try:
        life = validate(Life, body, scope)
    except ValueError as fault:
        raise ValueError(str(fault).replace("start_shares", "start", 1)) from None
    if group.recorded:
        with within("recorded"):
            life.follow(group.recorded.timeline(life.states))
    return life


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
        key: None if given is None else formula(f"offers.{key}", given, *bounds)
        for key, bounds in OFFER_RANGES.items()
        for given in [getattr(offers, key, None)]
    }
    given = allocation.suitable
    suitable = None if given is None else formula("allocation.suitable", given)
    return Match(suitable, ordered["classes"], ordered["rank"], **chances)
