"""Put a programme into the plain numbers that the core reads.

Equal plans mean equal draws, which is how strategies come to share their people and livers.
"""

from collections.abc import Iterable, Sequence
from functools import cache
from itertools import accumulate, product
from math import exp, inf, log2, nan
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hepabm._core.livers import Livers
from hepabm._core.referrals import Referrals
from hepabm._core.simulation import Pathway
from hepabm._core.stepped_simulation import SteppedSimulation
from hepabm._core.streams import label
from hepabm.scenario.language.formulas import Formula
from hepabm.survival.event_times import Catalogue, Piece
from hepabm.transplant.plan.attributes import AttributePlan, attribute_plan, compiler_for
from hepabm.transplant.plan.compiler import NONE
from hepabm.transplant.plan.transitions import TransitionPlan, TransitionPlanner
from hepabm.transplant.schema.blood import BLOOD_GROUPS, Rule, tier
from hepabm.transplant.schema.groups import Arrivals, Group, LifeGroup
from hepabm.transplant.schema.programme import Programme
from hepabm.transplant.schema.rates import Stepped, spliced
from hepabm.transplant.schema.recorded import RecordedPatients
from hepabm.transplant.schema.severity import HIGHEST, MAX_OPTIONS, Chances, Severity

if TYPE_CHECKING:
    from hepabm.transplant.plan.matching import OfferPlan
    from hepabm.transplant.plan.statistics import StatisticPlan

LOWEST_RECORDED = -99  # as in the core
CHANCES = ("dropout", "urgent", "surgical_death", "graft_failure", "exception_points")
CLOCKS = ("death_clock", "dropout_clock", "relisted_clock", "graft_survival")


class PopulationPlan(NamedTuple):
    """Of a population, the columns that arrivals need."""

    rows: int
    recorded: bool
    blood: list[int]
    score: tuple[float, ...]


class LiverPlan(NamedTuple):
    label: int
    per_year: Stepped
    population: PopulationPlan
    blood: list[float]
    recorded: list[tuple[float, int]] | None
    horizon: float


class Records(NamedTuple):
    """Recorded patients, by columns."""

    listed: Sequence[float]
    stops: Sequence[float]
    score: Sequence[float]
    blood: Sequence[int]
    first_update: Sequence[int]
    updates: Sequence[int]  # how many
    urgent: Sequence[bool]
    died: Sequence[bool]


class GroupPlan(NamedTuple):
    label: int
    per_year: Stepped
    population: PopulationPlan
    blood: list[float]
    first_diagnosis: int
    diagnoses: int
    work_up: int
    donor_survival: int
    donor_death: float
    by_states: bool
    severity: dict[str, Any] | None
    records: Records | None
    updates: list[float]  # a time and a score in turn, patient by patient


class ReferralPlan(NamedTuple):
    groups: list[GroupPlan]
    diagnoses: list[dict[str, float]]
    distributions: list[tuple[Piece, ...]]
    horizon: float


class Plan(NamedTuple):
    referrals: ReferralPlan
    livers: tuple[LiverPlan, ...]  # the usual ones first
    pathways: list[Pathway]
    tiers: list[list[int | None]]  # by the liver's blood group and the patient's queue
    by_score: bool
    high_score: float
    counted_from: float
    counted_until: float
    horizon: float
    count_existing: bool
    of_everyone: bool
    in_detail: bool
    calendar_days: int
    attributes: AttributePlan | None = None
    multistate: TransitionPlan | None = None
    offers: "OfferPlan | None" = None
    statistics: "Sequence[StatisticPlan]" = ()
    years_reported: int = 0
    liver_cost: int = NONE
    at_operation: range = range(0)

    @property
    def make_error(self) -> Any:
        return self.multistate and self.multistate.make_error


class Dating(NamedTuple):
    """For a dated strategy, its past and its date; for that past, the strategies that follow it."""

    past: Programme
    date: float = inf  # on which the strategy starts
    followers: Sequence[Programme] = ()  # of the past


def plan(
    programme: Programme,
    origin: str = "",
    *,
    of_everyone: bool = False,
    in_detail: bool = False,
    formulas: Sequence[str] = (),
    statistics: Sequence[str] = (),
    dating: Dating | None = None,
    with_attributes: bool = False,
) -> Plan:
    """Plan one strategy.

    Args:
        programme: The programme, with the strategy's changes made.
        origin: Begins the message of a fault that shows only as the core runs.
        of_everyone: Whether the event log covers everyone, and not only the counted.
        in_detail: Whether the log also has their traits.
        formulas: Named formulas, whose values at each operation are logged too.
        statistics: Those to report at each year's end, in the order of their numbers.
        dating: For a strategy that starts on a date, or for the past of such strategies.
        with_attributes: Keep patients' attributes, even if this programme has no use for them.
    """
    allocation, dating = programme.allocation, dating or Dating(programme)
    high_score = allocation.high_score if allocation.abo == "restricted_o" else inf
    pathways = [
        Pathway.BY_STATES if isinstance(group, LifeGroup) else Pathway[group.pathway.upper()]
        for group in programme.groups.values()
    ]
    plain = Plan(
        _referrals(programme, dating),
        tuple(_livers(name, programme, dating) for name in programme.livers.sources),
        pathways,
        _tiers(allocation.abo),
        by_score=allocation.ranking == "score",
        high_score=high_score,
        counted_from=programme.burn_in,
        counted_until=programme.counted_until,
        horizon=programme.stop,
        count_existing=programme.count_existing,
        of_everyone=of_everyone,
        in_detail=in_detail,
        calendar_days=_calendar_days(dating.past),
    )
    if not (programme.uses_formulas or of_everyone or with_attributes):
        return plain
    from hepabm.transplant.plan import statistics as running
    from hepabm.transplant.plan.matching import offer_plan

    context, past = programme.context, dating.past.context
    followers = [follower.context for follower in dating.followers]
    compiler = compiler_for(context, origin, running.columns_to_come(past, followers))
    since = dating.date - programme.burn_in if dating.date < inf else -programme.burn_in
    named = {name: context.named.get(name) or Formula.constant(nan) for name in formulas}
    return plain._replace(
        offers=offer_plan(programme, compiler, since),
        multistate=TransitionPlanner(programme, compiler).plan,
        statistics=[
            *running.own_statistics(context, compiler, statistics, past),
            *running.statistics_to_come(past, followers, compiler),
        ],
        years_reported=programme.years_counted if statistics else 0,
        liver_cost=compiler.formula("livers.cost", context.liver_cost),
        at_operation=compiler.in_turn(named),
        attributes=attribute_plan(programme, compiler),
    )


def simulations(plans: Iterable[Plan]) -> list[SteppedSimulation]:
    """One for each plan. Those with equal referrals, or equal livers, share one set of draws."""
    made: list[tuple[Any, Any]] = []

    def shared(kind: type, arrivals: Any) -> Any:
        for other, source in made:
            if other == arrivals:
                return source
        made.append((arrivals, kind(arrivals)))
        return made[-1][1]

    return [
        SteppedSimulation(p, shared(Referrals, p.referrals), shared(Livers, p.livers))
        for p in plans
    ]


def _calendar_days(programme: Programme) -> int:
    """The "days" in a year of the core's calendar queue; 0 where a heap would be as quick."""
    per_year = programme.expected_arrivals / programme.counted_until
    if per_year < 500 or not any(isinstance(g, LifeGroup) for g in programme.groups.values()):
        return 0
    return min(2 ** int(log2(per_year / 2)), 2**15)


def _rate(place: str, programme: Programme, dating: Dating) -> Stepped:
    """Until a strategy starts, its arrivals are those of its past."""
    rate, earlier = programme.rate(programme.sources[place]), dating.past.sources.get(place)
    if earlier is None or earlier.per_year is None or programme.sources[place].per_year is None:
        return rate
    return spliced(dating.past.rate(earlier), rate, dating.date)


@cache
def _tiers(rule: Rule) -> list[list[int | None]]:
    queues = list(product((False, True), (False, True), BLOOD_GROUPS))
    return [
        [tier(rule, liver, patient, urgent, high) for high, urgent, patient in queues]
        for liver in BLOOD_GROUPS
    ]


def _edges(shares: Iterable[float]) -> list[float]:
    """Cumulative shares that end at exactly 1, so that a share of 0 is never drawn."""
    edges = list(accumulate(shares))
    return [edge / edges[-1] for edge in edges]


def _livers(place: str, programme: Programme, dating: Dating) -> LiverPlan:
    livers, recorded = programme.livers.sources[place], None
    if livers.recorded:
        bloods = map(BLOOD_GROUPS.index, livers.recorded.blood)
        recorded = list(zip(livers.recorded.time, bloods, strict=True))
    blood = _edges(share for _, share in livers.blood)
    rate, rows = _rate(place, programme, dating), _population(place, livers, programme)
    return LiverPlan(label(place), rate, rows, blood, recorded, programme.arrivals_end)


def _population(name: str, source: Arrivals, programme: Programme) -> PopulationPlan:
    rows = programme.context.populations.get(name) if programme.uses_formulas else None
    bloods = [*map(BLOOD_GROUPS.index, source.column("blood"))]
    return PopulationPlan(len(rows or ()), not source.population, bloods, source.column("score"))


def _referrals(programme: Programme, dating: Dating) -> ReferralPlan:
    catalogue = Catalogue()
    groups: list[GroupPlan] = []
    diagnoses: list[dict[str, float]] = []
    for name, group in programme.groups.items():
        prognoses, donor = group.prognoses().values(), group.donor
        unscored = nan if isinstance(group, LifeGroup) else 0
        records, updates = _records(group.recorded, unscored) if group.recorded else (None, [])
        groups.append(
            GroupPlan(
                label=label(name),
                per_year=_rate(f"groups.{name}", programme, dating),
                population=_population(name, group, programme),
                blood=_edges(getattr(group.blood, blood) for blood in BLOOD_GROUPS),
                first_diagnosis=len(diagnoses),
                diagnoses=len(prognoses),
                work_up=catalogue.number(group.work_up) if group.work_up else -1,
                donor_survival=catalogue.number(donor.survival) if donor else -1,
                donor_death=donor.surgical_death if donor else 0,
                by_states=isinstance(group, LifeGroup),
                severity=_severity(group),
                records=records,
                updates=updates,
            )
        )
        for prognosis, edge in zip(prognoses, _edges(p.share for p in prognoses), strict=True):
            chances = {key: getattr(prognosis, key) for key in CHANCES}
            clocks = {key: catalogue.number(getattr(prognosis, key)) for key in CLOCKS}
            diagnoses.append({"edge": edge, **chances, **clocks})
    return ReferralPlan(groups, diagnoses, catalogue.entries, programme.arrivals_end)


def _severity(group: Group) -> dict[str, Any] | None:
    if not group.scored or isinstance(group, LifeGroup):
        return None
    severity = group.severity or Severity.model_construct()
    death, graft = severity.death, severity.graft
    return {
        "scores": _chances(severity.scores),
        "changes": _chances(severity.changes),
        "review_every": severity.review_every or inf,
        "death_rate": [
            death.rate * exp(death.per_point * (score - death.at_score)) if death else 0
            for score in range(LOWEST_RECORDED, HIGHEST + 1)
        ],
        "graft_per_point": graft.per_point if graft else 0,
        "graft_at_score": graft.at_score if graft else 0,
    }


def _chances(chances: Chances | None) -> dict[str, Any]:
    values, edges = (chances.values, _edges(chances.shares)) if chances else ((0,), [1.0])
    unused = [0.0] * (MAX_OPTIONS - len(values))
    return {"options": len(values), "values": [*values, *unused], "edges": [*edges, *unused]}


def _records(recorded: RecordedPatients, unscored: float) -> tuple[Records, list[float]]:
    count = len(recorded.listed)
    updates = recorded.updates if unscored == 0 else None  # states keep theirs in a timeline
    whose = np.array(updates.patient if updates else (), int)
    pairs = np.array([updates.time, updates.score] if updates else [(), ()]).T
    each = np.bincount(whose, minlength=count)
    records = Records(
        listed=recorded.listed,
        stops=recorded.stops or recorded.listed,
        score=recorded.score or (unscored,) * count,
        blood=[*map(BLOOD_GROUPS.index, recorded.blood)],
        first_update=(each.cumsum() - each).tolist(),
        updates=each.tolist(),
        urgent=recorded.urgent or (False,) * count,
        died=recorded.died or (False,) * count,
    )
    return records, pairs[whose.argsort(kind="stable")].ravel().tolist()
