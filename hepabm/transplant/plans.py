"""Put a programme into the plain numbers that the core reads.

Equal plans mean equal draws, which is how strategies come to share their people and livers.
"""

from collections.abc import Iterable, Sequence
from functools import cache
from itertools import accumulate, product
from math import exp, inf
from typing import Any, NamedTuple

from hepabm._core.livers import Livers
from hepabm._core.referrals import Referrals
from hepabm._core.simulation import Pathway, Simulation
from hepabm._core.streams import label
from hepabm.survival.event_times import Catalogue, Piece
from hepabm.transplant.blood import BLOOD_GROUPS, Rule, tier
from hepabm.transplant.definition import Programme
from hepabm.transplant.groups import Group
from hepabm.transplant.records import RecordedPatients
from hepabm.transplant.severity import HIGHEST, MAX_OPTIONS, Chances, Severity

CHANCES = ("dropout", "urgent", "surgical_death", "graft_failure", "exception_points")
CLOCKS = ("death_clock", "dropout_clock", "relisted_clock", "graft_survival")


class LiverPlan(NamedTuple):
    label: int
    per_year: float
    blood: list[float]
    recorded: list[tuple[float, int]] | None
    horizon: float


class GroupPlan(NamedTuple):
    label: int
    per_year: float
    blood: list[float]
    first_diagnosis: int
    diagnoses: int
    work_up: int
    donor_survival: int
    donor_death: float
    severity: dict[str, Any] | None
    records: list[dict[str, Any]] | None
    updates: list[tuple[float, float]]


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


def plan(programme: Programme) -> Plan:
    allocation = programme.allocation
    high_score = allocation.high_score if allocation.abo == "restricted_o" else inf
    rules = _tiers(allocation.abo), allocation.ranking == "score", high_score
    pathways = [Pathway[group.pathway.upper()] for group in programme.groups.values()]
    counted = programme.burn_in, programme.counted_until
    return Plan(_referrals(programme), _livers(programme), pathways, *rules, *counted)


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
    return LiverPlan(label("livers"), livers.per_year or 0, blood, recorded, programme.horizon)


def _referrals(programme: Programme) -> ReferralPlan:
    catalogue = Catalogue()
    groups: list[GroupPlan] = []
    diagnoses: list[dict[str, float]] = []
    for name, group in programme.groups.items():
        prognoses, donor = group.prognoses().values(), group.donor
        records, updates = _records(group.recorded) if group.recorded else (None, [])
        groups.append(
            GroupPlan(
                label=label(name),
                per_year=group.per_year or 0,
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
    return ReferralPlan(groups, diagnoses, catalogue.entries, programme.horizon)


def _severity(group: Group) -> dict[str, Any] | None:
    if not group.scored:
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


def _records(recorded: RecordedPatients) -> tuple[list[dict[str, Any]], list[tuple[float, float]]]:
    """Each patient's record, and all their updates, patient by patient."""
    blank: Sequence[Any] = [0] * len(recorded.listed)
    own: list[list[tuple[float, float]]] = [[] for _ in blank]
    if updates := recorded.updates:
        for time, patient, score in zip(updates.time, updates.patient, updates.score, strict=True):
            own[patient].append((time, score))
    columns = {
        "listed": recorded.listed,
        "blood": map(BLOOD_GROUPS.index, recorded.blood),
        "urgent": recorded.urgent or blank,
        "score": recorded.score or blank,
        "stops": recorded.stops or recorded.listed,
        "died": recorded.died or blank,
        "updates": map(len, own),
        "first_update": accumulate(map(len, own), initial=0),
    }
    records = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=False)]
    return records, [update for updates_of_one in own for update in updates_of_one]
