"""Put a programme into the plain numbers that the core reads.

Equal plans mean equal draws, which is how strategies come to share their people and livers.
"""

from collections.abc import Iterable, Sequence
from functools import cache
from itertools import accumulate, product
from math import exp, inf, nan
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hepabm._core.livers import Livers
from hepabm._core.referrals import Referrals
from hepabm._core.simulation import Pathway, Simulation
from hepabm._core.streams import label
from hepabm.survival.event_times import Catalogue, Piece
from hepabm.transplant.plan.attributes import AttributePlan, attribute_plan, compiler_for
from hepabm.transplant.plan.transitions import TransitionPlan, TransitionPlanner
from hepabm.transplant.schema.blood import BLOOD_GROUPS, Rule, tier
from hepabm.transplant.schema.groups import Arrivals, Group, LifeGroup
from hepabm.transplant.schema.programme import Programme
from hepabm.transplant.schema.rates import Stepped
from hepabm.transplant.schema.recorded import RecordedPatients
from hepabm.transplant.schema.severity import HIGHEST, MAX_OPTIONS, Chances, Severity

if TYPE_CHECKING:
    from hepabm.transplant.plan.matching import OfferPlan

CHANCES = ("dropout", "urgent", "surgical_death", "graft_failure", "exception_points")
CLOCKS = ("death_clock", "dropout_clock", "relisted_clock", "graft_survival")


class Table(NamedTuple):
    """Of a population, the columns that arrivals need."""

    rows: int
    blood: list[int]
    score: tuple[float, ...]


class LiverPlan(NamedTuple):
    label: int
    per_year: Stepped
    population: Table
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
    population: Table
    blood: list[float]
    first_diagnosis: int
    diagnoses: int
    work_up: int
    donor_survival: int
    donor_death: float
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
    livers: LiverPlan
    pathways: list[Pathway]
    tiers: list[list[int | None]]  # by the liver's blood group and the patient's line
    by_score: bool
    high_score: float
    counted_from: float
    counted_until: float
    horizon: float
    count_existing: bool
    of_everyone: bool
    in_detail: bool
    charts: AttributePlan | None = None
    courses: TransitionPlan | None = None
    offers: "OfferPlan | None" = None

    @property
    def complain(self) -> Any:
        return self.courses and self.courses.complain


def plan(
    programme: Programme, origin: str = "", *, of_everyone: bool = False, in_detail: bool = False
) -> Plan:
    """The register covers the counted, or is `of_everyone`; `in_detail`, it has their traits.

    `origin` begins the message of a fault that shows only as the core runs.
    """
    allocation = programme.allocation
    high_score = allocation.high_score if allocation.abo == "restricted_o" else inf
    pathways = [
        Pathway.BY_STATES if isinstance(group, LifeGroup) else Pathway[group.pathway.upper()]
        for group in programme.groups.values()
    ]
    plain = Plan(
        _referrals(programme),
        _livers(programme),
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
    )
    if not (programme.uses_formulas or of_everyone):
        return plain
    from hepabm.transplant.plan.matching import offer_plan

    compiler = compiler_for(programme.context, origin)
    offers, courses = offer_plan(programme, compiler), TransitionPlanner(programme, compiler).plan
    return plain._replace(
        offers=offers, courses=courses, charts=attribute_plan(programme, compiler)
    )


def simulations(plans: Iterable[Plan]) -> list[Simulation]:
    made: list[tuple[Any, Any]] = []

    def shared(kind: type, part: ReferralPlan | LiverPlan) -> Any:
        for other, source in made:
            if other == part:
                return source
        made.append((part, kind(part)))
        return made[-1][1]

    return [Simulation(p, shared(Referrals, p.referrals), shared(Livers, p.livers)) for p in plans]


@cache
def _tiers(rule: Rule) -> list[list[int | None]]:
    lines = list(product((False, True), (False, True), BLOOD_GROUPS))
    return [
        [tier(rule, liver, patient, urgent, high) for high, urgent, patient in lines]
        for liver in BLOOD_GROUPS
    ]


def _edges(shares: Iterable[float]) -> list[float]:
    """Cumulative shares that end at exactly 1, so that a share of 0 is never drawn."""
    edges = list(accumulate(shares))
    return [edge / edges[-1] for edge in edges]


def _livers(programme: Programme) -> LiverPlan:
    livers, recorded = programme.livers, None
    if livers.recorded:
        bloods = map(BLOOD_GROUPS.index, livers.recorded.blood)
        recorded = list(zip(livers.recorded.time, bloods, strict=True))
    blood = _edges(share for _, share in livers.blood)
    rate, end = programme.rate(livers), programme.arrivals_end
    return LiverPlan(label("livers"), rate, _table(livers), blood, recorded, end)


def _table(source: Arrivals) -> Table:
    bloods = [*map(BLOOD_GROUPS.index, source.column("blood"))]
    return Table(len(source.population or ()), bloods, source.column("score"))


def _referrals(programme: Programme) -> ReferralPlan:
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
                per_year=programme.rate(group),
                population=_table(group),
                blood=_edges(getattr(group.blood, blood) for blood in BLOOD_GROUPS),
                first_diagnosis=len(diagnoses),
                diagnoses=len(prognoses),
                work_up=catalogue.number(group.work_up) if group.work_up else -1,
                donor_survival=catalogue.number(donor.survival) if donor else -1,
                donor_death=donor.surgical_death if donor else 0,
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
            for score in range(HIGHEST + 1)
        ],
        "graft_per_point": graft.per_point if graft else 0,
        "graft_at_score": graft.at_score if graft else 0,
    }


def _chances(chances: Chances | None) -> dict[str, Any]:
    values, edges = (chances.values, _edges(chances.shares)) if chances else ((0,), [1.0])
    unused = [0.0] * (MAX_OPTIONS - len(values))
    return {"options": len(values), "values": [*values, *unused], "edges": [*edges, *unused]}


def _records(recorded: RecordedPatients, unscored: float) -> tuple[Records, list[float]]:
    count, updates = len(recorded.listed), recorded.updates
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
