"""The keys of a transplant programme that have no effect, under one strategy.

A key may be named whether or not it was written: only those that were are reported. A key counts
as in use if the one that it hangs on is given at all, even as 0, which a parameter may change.
"""

from collections.abc import Iterable, Iterator
from math import inf
from typing import Any

from hepabm.scenario.language.fields import Section
from hepabm.scenario.lint import Lint, LintKind, Place
from hepabm.scenario.sections.distributions import Distribution
from hepabm.states.schema.entry import Ages
from hepabm.survival.lint import time_lints
from hepabm.transplant.lint.columns import column_lints
from hepabm.transplant.schema.clock_bands import LONGEST_LIFE
from hepabm.transplant.schema.groups import ClockGroup, Group, LifeGroup, Prognosis
from hepabm.transplant.schema.keys import Livers
from hepabm.transplant.schema.programme import Programme
from hepabm.transplant.schema.rates import as_steps

Idle = Iterable[tuple[str, str]]  # dotted keys with spaces between, and why they have no effect


def lints(programme: Programme, solver: str) -> Iterator[Lint]:
    yield from _placed((), _of_programme(programme))
    yield from _placed(("livers",), _of_arrivals(programme.livers))
    yield from _late_steps(programme)
    if programme.uses_formulas:
        from hepabm.transplant.lint.formulas import formula_lints
        from hepabm.transplant.lint.names import name_lints

        yield from formula_lints(programme)
        yield from name_lints(programme)
    else:
        yield from column_lints(programme, ())
    for name, group in programme.groups.items():
        place = "groups", name
        yield from _placed(place, _of_arrivals(group))
        if isinstance(group, LifeGroup):
            yield from _of_life(name, group, programme)
            continue
        yield from _placed(place, _of_group(group))
        yield from _of_times(place, group)
        yield from _of_diagnoses(place, programme, group)


def _of_diagnoses(place: Place, programme: Programme, group: Group) -> Iterator[Lint]:
    """A group's own key is idle if it is so for every diagnosis that takes it."""
    keys_of = {name: part.model_fields_set for name, part in group.diagnoses.items()} or {"": set()}
    causes = {}
    for name, part in keys_of.items():
        idle = list(_of_prognosis(programme, group, group.model_fields_set | part))
        yield from _placed((*place, "diagnoses", name), idle)
        causes[name] = {key: cause for keys, cause in idle for key in keys.split()}
    for key in Prognosis.model_fields:
        takers = [name for name, part in keys_of.items() if key not in part]
        if all(key in causes[name] for name in takers):
            cause = causes[takers[0]][key] if takers else "each diagnosis has its own"
            yield from _placed(place, [(key, cause)])
            continue
        for name in keys_of:
            if name not in takers:
                by = *place, "diagnoses", name, key
                text = f"does not reach {name!r}, which has its own; change {'.'.join(by)}"
                yield Lint((*place, key), text, LintKind.HIDDEN, by)


def _placed(place: Place, idle: Idle) -> Iterator[Lint]:
    for keys, cause in idle:
        for key in keys.split():
            yield Lint((*place, *key.split(".")), f"has no effect, as {cause}")


def _of_programme(programme: Programme) -> Idle:
    livers, groups = programme.livers, programme.groups.values()
    if programme.allocation.abo != "restricted_o":
        yield "allocation.high_score", 'abo is not "restricted_o"'
    elif not any(group.scored or _anywhere(group, "exception_points") for group in groups):
        yield "allocation.high_score", "no group has a severity"
    if programme.allocation.rank is not None:
        yield "allocation.ranking", "rank says how to rank"
    if programme.count_existing and not programme.burn_in:
        yield "count_existing", "nobody is there at the present without a burn_in"
    if programme.offers and programme.offers.accepted is None:
        yield "offers.most", "every first offer is taken; give offers.accepted"
    for weight, sources in (("referrals", groups), ("livers", [livers])):
        if all(source.column("centre") for source in sources):
            keys = " ".join(f"centres.{name}.{weight}" for name in programme.centres or ())
            yield keys, "the population has a column of centres"
    if not any(
        {"blood", "recorded"} & source.model_fields_set or source.column("blood")
        for source in (livers, *groups)
    ):
        yield "allocation.abo", "no blood shares are given, so everyone is of group O"


def _of_arrivals(source: Group | Livers) -> Idle:
    if source.recorded:
        yield (
            "blood",
            f"recorded {'patients' if isinstance(source, Group) else 'livers'} have their own",
        )
    if source.column("blood"):
        yield "blood", "the population has a column of that name"


def _late_steps(programme: Programme) -> Iterator[Lint]:
    steps: dict[Place, Any] = {("livers", "per_year"): programme.livers.per_year}
    steps |= {("groups", name, "per_year"): g.per_year for name, g in programme.groups.items()}
    end = programme.arrivals_end - programme.burn_in
    for key in ("referrals", "livers"):  # a table gives every centre the same steps, so name one
        weights = {name: getattr(centre, key) for name, centre in (programme.centres or {}).items()}
        late = [name for name, weight in weights.items() if as_steps(weight).starts[-1] >= end]
        steps |= {("centres", name, key): weights[name] for name in late[:1]}
    for place, rate in steps.items():
        if (last := as_steps(rate).starts[-1]) >= end:
            text = f"has a step in year {last:g}, but the run ends by year {end:g}; years count "
            yield Lint(place, text + "from 0, when the burn-in ends", LintKind.SLIP)


def _of_life(name: str, group: LifeGroup, programme: Programme) -> Iterator[Lint]:
    from hepabm.states.lint.keys import RARE, life_lints, table_gaps
    from hepabm.states.lint.timing import LONGEST_STAY, certainties, never_made
    from hepabm.transplant.lint.formulas import age_range

    place, life = ("groups", name), programme.context.lives[name]
    # Each person has their own age. If the ages cannot be foreseen, no table is checked.
    ages = age_range(group, programme.context.drawn[name], RARE)
    aged = life.model_copy(update={"age": Ages.model_construct(ages=ages)}) if ages else life
    horizon = min(group.horizon or inf, programme.stop)
    for lint in life_lints(aged, horizon, life.pasts if life.timeline else ()):
        unforeseen = "life_table" in lint.place and "age" in group.trait_names and not ages
        unreached = lint.place[0] == "states" and lint.place[1] not in life.pasts  # is refused
        if not (unforeseen or unreached or lint.place[-1] == "tunnel"):
            yield lint._replace(place=place + lint.place)
    for key, table in programme.tables.items() if ages else ():
        for text in table_gaps(table, aged, min(horizon, LONGEST_LIFE - ages[1])):  # type: ignore[index]
            yield Lint(("tables", key), text, LintKind.SLIP)
    every = life.severity and life.severity.review_every
    if every and not every.variables and every({}) > LONGEST_STAY:
        text = f'is {every({}):g} years; a time may have a unit, as in "90 days"'
        yield Lint((*place, "severity", "review_every"), text, LintKind.SLIP)
    for key, state in life.states.items():
        # A move whose ratio reads the person may not be made at all, so it beats no other.
        sure = {
            to: move
            for to, move in state.to.items()
            if not (move.survival and any(f.variables - f.clocks for f in move.ratio_formulas))
        }
        timing = [*never_made(state.model_copy(update={"to": sure}), horizon)]
        if len(state.to) > 1:
            # A table of death by age rightly ends in 1.
            to = {k: move for k, move in state.to.items() if not life.states[k].dead}
            text = "is 1, which leaves nobody for the other moves; give survival.fixed instead"
            oldest = ages[1] if ages else 0
            years = min(horizon, LONGEST_STAY)
            timing += certainties(state.model_copy(update={"to": to}), years, oldest, text)
        for lint in timing:
            yield lint._replace(place=(*place, "states", key, *lint.place))
        idle = "tunnel competing", "a programme follows each life exactly, without steps"
        yield from _placed((*place, "states", key), [idle])
    if not any(state.list for state in life.states.values()):
        yield from _placed(place, [("severity", "no state is on the list")])


def _of_group(group: ClockGroup) -> Idle:
    never = group.pathway == "never_listed"
    if group.recorded:
        yield "severity.scores", "recorded patients have their own"
    if group.column("score"):
        yield "severity.scores", "the population has a column of scores"
    if group.pathway != "living_donor":
        cause = 'the pathway is not "living_donor"'
        yield "donor.surgical_death donor.operation_cost donor.donating", cause
        if not group.donor:
            yield "work_up", cause
    if never:
        keys = "payoffs.graft payoffs.relisted payoffs.transplant_cost payoffs.retransplant_cost"
        yield f"{keys} severity.graft", "the group is never listed"
        if group.payoffs.unlisted:
            yield "payoffs.waiting", "the group is never listed"
    else:
        if not _anywhere(group, "graft_failure"):
            yield "payoffs.relisted payoffs.retransplant_cost", "no graft_failure is given"
        if group.recorded or not _anywhere(group, "dropout"):
            yield "payoffs.unlisted", "everyone is listed: there is no dropout"


def _of_prognosis(programme: Programme, group: Group, written: set[str]) -> Idle:
    """`written` has the keys that are written for one diagnosis, or for its group."""
    allocation = programme.allocation
    if group.recorded:
        yield "urgent", "recorded patients have their own"
        yield "dropout dropout_clock", "recorded patients do not drop out"
        if group.recorded.died and all(group.recorded.died) and "graft_failure" not in written:
            yield "death_clock", "every record ends in a death"
    elif "dropout" not in written:
        yield "dropout_clock", "no dropout is given"
    if group.pathway == "never_listed":
        keys = "urgent surgical_death graft_failure exception_points relisted_clock graft_survival"
        yield keys, "the group is never listed"
        if "dropout_clock" not in written:
            yield "dropout", "the group is never listed"
        return
    if "graft_failure" not in written:
        yield "relisted_clock", "no graft_failure is given"
    if group.pathway == "living_donor":
        yield "urgent", "a living donor's patient waits in no queue"
    by_score = allocation.ranking == "score" or allocation.abo == "restricted_o"
    if not (by_score or allocation.policy or programme.matches_by_formula):
        yield "exception_points", 'allocation.ranking is not "score"'


def _anywhere(group: Group, key: str) -> bool:
    return any(key in part.model_fields_set for part in (group, *group.diagnoses.values()))


def _of_times(place: Place, section: Section) -> Iterator[Lint]:
    for key, value in section:
        if isinstance(value, Distribution):
            yield from time_lints((*place, key), value)
        elif isinstance(value, Section):
            yield from _of_times((*place, key), value)
        elif key == "diagnoses":
            for name, diagnosis in value.items():
                yield from _of_times((*place, key, name), diagnosis)
