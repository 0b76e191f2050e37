"""A transplant programme: who is referred, which livers come, and how they are allocated."""

from collections.abc import Callable, Mapping
from typing import Any, Literal, Self

from pydantic import model_validator

from hepabm.files.errors import unknown
from hepabm.scenario.fields import Duration, Name, NonNegative, PositiveDuration, Section
from hepabm.scenario.kinds import Definition
from hepabm.survival.event_times import may_never_end, pieces
from hepabm.transplant.blood import BLOOD_GROUPS, Rule, tier
from hepabm.transplant.groups import ALL_O, BloodShares, Diagnosis, Group
from hepabm.transplant.records import RecordedLivers
from hepabm.transplant.severity import Score

MAX_GROUPS = 200
MAX_ARRIVALS = 5_000_000  # of referrals and livers, by the end of counting, in one replication
MAX_YEARS = 1_000_000
FOLLOW_UP = 1_000  # years after counting ends, for which referrals and livers keep coming
ENDING = "give it a cap, or a splice to background survival"


class Livers(Section):
    per_year: NonNegative | None = None
    recorded: RecordedLivers | None = None
    blood: BloodShares = ALL_O

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.per_year is None) == (self.recorded is None):
            raise ValueError("give either per_year, for livers at random, or recorded")
        return self


class Allocation(Section):
    ranking: Literal["waiting_time", "score"] = "waiting_time"
    abo: Rule = "compatible"
    high_score: Score = 30.0  # from which `restricted_o` lets a B patient have an O liver
    policy: Callable[..., Any] | None = None  # only from Python


class Programme(Definition):
    burn_in: Duration = 0.0
    counted_years: PositiveDuration
    livers: Livers
    allocation: Allocation = Allocation.model_construct()
    groups: dict[Name, Group]

    @classmethod
    def expand(cls, strategy: Mapping[str, Any], body: Mapping[str, Any]) -> Mapping[str, Any]:
        """A strategy may say `ncrlm.pathway` for `groups.ncrlm.pathway`."""
        changes = {key: value for key, value in strategy.items() if key in cls.model_fields}
        for key in strategy.keys() - changes.keys():
            if key not in body["groups"]:
                raise ValueError(unknown("group or key", key, [*body["groups"], *cls.model_fields]))
            groups = changes.get("groups", {})
            if not isinstance(groups, Mapping) or key in groups:
                raise ValueError(f"change either {key} or groups.{key}, not both")
            changes["groups"] = {**groups, key: strategy[key]}
        return changes

    @property
    def counted_until(self) -> float:
        return self.burn_in + self.counted_years

    @property
    def arrivals_per_year(self) -> float:
        sources: list[Livers | Group] = [self.livers, *self.groups.values()]
        return sum(source.per_year or 0 for source in sources)

    @property
    def expected_arrivals(self) -> float:
        """Referrals and livers in one replication, by the end of counting."""
        recorded = [group.recorded.listed for group in self.groups.values() if group.recorded]
        recorded += [self.livers.recorded.time] if self.livers.recorded else []
        return self.arrivals_per_year * self.counted_until + sum(map(len, recorded))

    @property
    def horizon(self) -> float:
        """When referrals and livers stop, so that no replication can go on for ever."""
        affordable = 2 * MAX_ARRIVALS / max(self.arrivals_per_year, 1e-9)
        return min(self.counted_until + FOLLOW_UP, affordable)

    @property
    def group_names(self) -> list[str]:
        return [*self.groups, *(group.donor.group for group in self.groups.values() if group.donor)]

    @property
    def needs_agents(self) -> bool:
        return self.allocation.policy is not None

    def check(self) -> None:
        self._check_size()
        names = self.group_names
        for name in names:
            if name in ("all", "livers") or names.count(name) > 1:
                raise ValueError(f"groups: the name {name!r} is taken; choose another")
        scored = any(group.scored for group in self.groups.values())
        if self.allocation.ranking == "score" and not scored:
            raise ValueError('allocation.ranking: is "score", but no group has a severity')
        for name, group in self.groups.items():
            if group.donor and may_never_end(group.donor.survival):
                raise ValueError(f"groups.{name}.donor.survival: may never end; {ENDING}")
            if group.work_up:
                pieces(group.work_up)
            for diagnosis, prognosis in group.prognoses().items():
                try:
                    self._check_prognosis(group, prognosis)
                except ValueError as fault:
                    place = f"groups.{name}" + (f".diagnoses.{diagnosis}" if diagnosis else "")
                    raise ValueError(f"{place}: {fault}") from None

    def _check_size(self) -> None:
        if not 1 <= len(self.groups) <= MAX_GROUPS:
            raise ValueError(f"groups: give from 1 to {MAX_GROUPS}")
        if self.counted_until > MAX_YEARS:
            raise ValueError(f"burn_in and counted_years may sum to {MAX_YEARS:,}; shorten them")
        if (expected := self.expected_arrivals) > MAX_ARRIVALS:
            rates = {f"groups.{name}": group.per_year or 0 for name, group in self.groups.items()}
            rates["livers"] = self.livers.per_year or 0
            busiest = max(rates, key=rates.__getitem__)
            raise ValueError(
                f"{busiest}.per_year: is {rates[busiest]:g}, which brings {expected:.3g} referrals "
                f"and livers in {self.counted_until:g} years, but a replication may have "
                f"{MAX_ARRIVALS:,}; lower it, or shorten burn_in or counted_years"
            )

    def _check_prognosis(self, group: Group, prognosis: Diagnosis) -> None:
        if (risk := prognosis.surgical_death + prognosis.graft_failure) > 1 + 1e-12:
            raise ValueError(
                f"surgical_death and graft_failure sum to {risk:g}, but exclude each other; "
                "make them sum to at most 1"
            )
        by_score = bool(group.severity and group.severity.death and group.severity.death.rate)
        treated = group.pathway != "never_listed"
        if prognosis.death_clock is None and not (by_score or group.recorded):
            raise ValueError("death_clock: is missing; add the time from referral to death")
        if treated and prognosis.graft_survival is None:
            raise ValueError("graft_survival: is missing; add the time from operation to death")
        if may_never_end(prognosis.graft_survival) and treated:
            raise ValueError(f"graft_survival: may never end; {ENDING}")

        mortal = by_score or bool(
            group.recorded and group.recorded.died and all(group.recorded.died)
        )
        rescued = self._has_livers_for(group)
        if group.pathway == "living_donor":
            rescued = not may_never_end(group.work_up)
        elif group.pathway == "never_listed":
            rescued = False
        for clock, at_risk in (
            ("death_clock", not (mortal or rescued)),
            ("dropout_clock", prognosis.dropout and not (mortal or group.recorded)),
            ("relisted_clock", prognosis.graft_failure and not self._has_livers_for(group)),
        ):
            if may_never_end(getattr(prognosis, clock)) and at_risk:
                raise ValueError(
                    f"{clock}: may never run out, so a patient who gets no liver "
                    f"might neither die nor be matched; {ENDING}"
                )

    def _has_livers_for(self, group: Group) -> bool:
        """Whether livers that suit each of the group's blood groups will keep coming."""
        if group.recorded or self.livers.recorded:
            return bool(group.recorded and self.livers.recorded)  # a replay, judged as it runs
        supplied = [blood for blood, share in self.livers.blood if share and self.livers.per_year]
        return all(
            any(
                tier(self.allocation.abo, liver, blood, False, False) is not None
                for liver in supplied
            )
            for blood in BLOOD_GROUPS
            if getattr(group.blood, blood)
        )
