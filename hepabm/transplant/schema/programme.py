"""A transplant programme: who is referred, which livers come, and how they are allocated."""

from collections.abc import Mapping
from functools import cached_property
from math import ceil, inf
from typing import TYPE_CHECKING, Any, Self

from pydantic import ConfigDict, ValidationInfo, model_validator

from hepabm.files.errors import unknown
from hepabm.survival.event_times import may_never_end, pieces
from hepabm.transplant.schema.blood import tier
from hepabm.transplant.schema.centres import MAX_CENTRES, weights
from hepabm.transplant.schema.dated import check_start
from hepabm.transplant.schema.groups import Arrivals, Diagnosis, Group, LifeGroup
from hepabm.transplant.schema.imported_life import with_life_strategies
from hepabm.transplant.schema.keys import Sections
from hepabm.transplant.schema.life_import import with_lives_copied
from hepabm.transplant.schema.rates import Stepped, as_steps, draws
from hepabm.transplant.schema.variables import within

# A plain programme starts sooner without what formulas and states need.
if TYPE_CHECKING:
    from hepabm.transplant.schema.formula_context import FormulaContext

MAX_GROUPS = 200
MAX_ARRIVALS = 5_000_000  # of referrals and livers, by the end of counting, in one replication
MAX_YEARS = 1_000_000
FOLLOW_UP = 1_000  # years after counting ends, for which referrals and livers keep coming
ENDING = "give it a cap, or a splice to background survival"
# A released scenario may have a group of one of these names, and shorthand for it.
LATER_KEYS = (
    "horizon",
    "count_existing",
    "offers",
    "centres",
    "tables",
    "formulas",
    "statistics",
    "curves",
    "agents",
)
STRATEGY_KEYS = ("starts", "parameters", "remove", "label", "description")
DISCARDED = "discarded_livers"  # the group that bears their cost


class Programme(Sections):
    model_config = ConfigDict(ignored_types=(cached_property,))

    @model_validator(mode="after")
    def _described(self, info: ValidationInfo) -> Self:
        self._check_size()
        if self.uses_formulas:
            from hepabm.transplant.schema.formula_context import formula_context

            self.__dict__["context"] = formula_context(self, info.context or {})
        return self

    @cached_property
    def context(self) -> "FormulaContext":
        """A plain programme has one made only if a table asks who waited."""
        from hepabm.transplant.schema.formula_context import formula_context

        return formula_context(self, {})

    @property
    def description(self) -> "FormulaContext":
        """The released name of `context`."""
        return self.context

    @property
    def described(self) -> bool:
        """The released name of `uses_formulas`."""
        return self.uses_formulas

    @classmethod
    def assemble(cls, data: dict[str, Any]) -> dict[str, Any]:
        return with_lives_copied(data)

    @classmethod
    def inherit(
        cls, strategy: str, changes: Mapping[str, Any], body: Mapping[str, Any]
    ) -> Mapping[str, Any]:
        return with_life_strategies(strategy, changes, body["groups"])

    @property
    def spare(self) -> set[str]:
        return {name for group in self.groups.values() for name in _spare(group)}

    @classmethod
    def expand(cls, strategy: Mapping[str, Any], body: Mapping[str, Any]) -> Mapping[str, Any]:
        """A strategy may say `ncrlm.pathway` for `groups.ncrlm.pathway`."""
        keys = cls.model_fields.keys() - (body["groups"].keys() & LATER_KEYS)
        changes = {key: value for key, value in strategy.items() if key in keys}
        for key in strategy.keys() - changes.keys():
            if key not in body["groups"]:
                known = [*body["groups"], *cls.model_fields, *STRATEGY_KEYS]
                raise ValueError(unknown("group or key", key, known))
            groups = changes.get("groups", {})
            if not isinstance(groups, Mapping) or key in groups:
                raise ValueError(f"change either {key} or groups.{key}, not both")
            changes["groups"] = {**groups, key: strategy[key]}
        return changes

    @property
    def counted_until(self) -> float:
        return self.burn_in + self.counted_years

    @property
    def years_counted(self) -> int:
        """A last part of a year is one too."""
        return max(ceil(self.counted_years - 1e-9), 1)

    @property
    def stop(self) -> float:
        """The horizon, as a date."""
        return inf if self.horizon is None else self.burn_in + self.horizon

    @property
    def sources(self) -> dict[str, Arrivals]:
        return {**{f"groups.{name}": g for name, g in self.groups.items()}, **self.livers.sources}

    def rate(self, source: Arrivals) -> Stepped:
        rate = as_steps(source.per_year, self.burn_in)
        if isinstance(source, LifeGroup) and source.share is not None:
            return rate._replace(values=tuple(x * max(source.share, 0) for x in rate.values))
        return rate

    @cached_property
    def expected_arrivals(self) -> float:
        """Referrals and livers in one replication, by the end of counting."""
        recorded = [group.recorded.listed for group in self.groups.values() if group.recorded]
        recorded += [self.livers.recorded.time] if self.livers.recorded else []
        return self._draws(self.counted_until) + sum(map(len, recorded))

    @cached_property
    def arrivals_end(self) -> float:
        """When referrals and livers stop, so that no replication can go on for ever."""
        if self.horizon is not None:
            return self.stop
        spare = 2 * MAX_ARRIVALS - self._draws(self.counted_until)
        later = sum(_highest(self.rate(s), self.counted_until) for s in self.sources.values())
        return self.counted_until + min(FOLLOW_UP, spare / max(later, 1e-9))

    def _draws(self, until: float) -> float:
        return sum(draws(self.rate(source), until) for source in self.sources.values())

    @property
    def group_names(self) -> list[str]:
        donors = (group.donor.group for group in self.groups.values() if group.donor)
        return [*self.groups, *donors, *([] if self.livers.cost is None else [DISCARDED])]

    @property
    def needs_agents(self) -> bool:
        return self.allocation.policy is not None or self.agents is not None

    def check(self) -> None:
        names = self.group_names
        for name in names:
            if name in ("all", "livers") or names.count(name) > 1:
                raise ValueError(f"groups: the name {name!r} is taken; choose another")
        scored = any(group.scored for group in self.groups.values())
        if self.allocation.ranking == "score" and not scored:
            raise ValueError('allocation.ranking: is "score", but no group has a severity')
        if self.horizon is not None and self.horizon < self.counted_years - 1e-9:
            raise ValueError(
                f"horizon: is {self.horizon:g}, so everything would stop within the "
                f"{self.counted_years:g} counted_years; raise it, or lower them"
            )
        if self.uses_formulas:
            self._check_formulas()
        for name, group in self.groups.items():
            if self.uses_formulas and name in self.context.lives:
                continue
            if group.donor and may_never_end(group.donor.survival) and self.horizon is None:
                raise ValueError(f"groups.{name}.donor.survival: may never end; {ENDING}")
            if group.work_up:
                pieces(group.work_up)
            for diagnosis, prognosis in group.prognoses().items():
                try:
                    self._check_prognosis(group, prognosis)
                except ValueError as fault:
                    place = f"groups.{name}" + (f".diagnoses.{diagnosis}" if diagnosis else "")
                    raise ValueError(f"{place}: {fault}") from None

    def check_start(self, past: Self, starts: float) -> None:
        check_start(self, past, starts)

    @classmethod
    def check_together(cls, definitions: Mapping[str, Self]) -> None:
        """A state may serve only some of the strategies. All share their tables' columns."""
        _check_columns([p.context for p in definitions.values() if p.uses_formulas])
        lives = [
            (name, life)
            for programme in definitions.values()
            if programme.uses_formulas
            for name, life in programme.context.lives.items()
        ]
        reached = {(name, state) for name, life in lives for state in life.pasts}
        reached |= {
            (name, state)
            for programme in definitions.values()
            for name, group in programme.groups.items()
            for state in _spare(group)
        }
        for name, life in lives:
            for state in life.states:
                if (name, state) not in reached:
                    raise ValueError(f"groups.{name}.{life.unreached(state)}")

    def _check_formulas(self) -> None:
        from hepabm.transplant.schema.variable_checks import check_names

        if self.centres:
            starts, table = weights(self.centres)
            for k, kind in enumerate(("referrals", "livers")):
                for start in starts[table[k].sum(axis=1) == 0][:1]:
                    raise ValueError(
                        f"centres: every weight of {kind} is 0 in year {start:g}; weights only "
                        "share arrivals out, so give one above 0, and let per_year stop them"
                    )
        for name, life in self.context.lives.items():
            with within(f"groups.{name}"):
                life.check(bool(self.horizon or getattr(self.groups[name], "horizon", None)))
        check_names(self, self.context)

    def _check_size(self) -> None:
        if not 1 <= len(self.groups) <= MAX_GROUPS:
            raise ValueError(f"groups: give from 1 to {MAX_GROUPS}")
        if self.centres is not None and not 1 <= len(self.centres) <= MAX_CENTRES:
            raise ValueError(f"centres: give from 1 to {MAX_CENTRES:,}")
        if self.counted_until > MAX_YEARS:
            raise ValueError(f"burn_in and counted_years may sum to {MAX_YEARS:,}; shorten them")
        if MAX_YEARS < self.stop < inf:
            raise ValueError(f"burn_in and horizon may sum to {MAX_YEARS:,}; shorten them")
        years, keys, expected = self.counted_until, "counted_years", self.expected_arrivals
        most = MAX_ARRIVALS
        if expected <= most and self.horizon is not None:
            years, keys, expected, most = self.stop, "horizon", self._draws(self.stop), 2 * most
        if expected > most:
            rates = {place: max(self.rate(s).values) for place, s in self.sources.items()}
            busiest = max(rates, key=rates.__getitem__)
            raise ValueError(
                f"{busiest}.per_year: is {rates[busiest]:g}, which brings {expected:.3g} referrals "
                f"and livers in {years:g} years, but a replication may have "
                f"{most:,}; lower it, or shorten burn_in or {keys}"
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
        if self.horizon is not None:
            return
        if may_never_end(prognosis.graft_survival) and treated:
            raise ValueError(f"graft_survival: may never end; {ENDING}")

        mortal = by_score or bool(
            group.recorded and group.recorded.died and all(group.recorded.died)
        )

        def rescued() -> bool:
            if group.pathway == "living_donor":
                return not may_never_end(group.work_up)
            return treated and self._has_livers_for(group)

        # Most clocks end, which is the quicker question.
        for clock, safe in (
            ("death_clock", lambda: mortal or rescued()),
            ("dropout_clock", lambda: not prognosis.dropout or mortal or group.recorded),
            ("relisted_clock", lambda: not prognosis.graft_failure or self._has_livers_for(group)),
        ):
            if may_never_end(getattr(prognosis, clock)) and not safe():
                raise ValueError(
                    f"{clock}: may never run out, so a patient who gets no liver "
                    f"might neither die nor be matched; {ENDING}"
                )

    def _has_livers_for(self, group: Group) -> bool:
        """Whether livers that suit each of the group's blood groups will keep coming."""
        if group.recorded or self.livers.recorded:
            return bool(group.recorded and self.livers.recorded)  # a replay, judged as it runs
        lasting = (x for x in self.livers.sources.values() if self.rate(x).values[-1])
        supplied = {blood for source in lasting for blood in source.bloods}
        return all(
            any(
                tier(self.allocation.abo, liver, blood, False, False) is not None
                for liver in supplied
            )
            for blood in group.bloods
        )


def _spare(group: Group) -> tuple[str, ...]:
    return group.borrowed.spare if isinstance(group, LifeGroup) and group.borrowed else ()


def _check_columns(contexts: "list[FormulaContext]") -> None:
    taken, labelled = set[str](), dict[str, bool]()
    for context in contexts:
        taken.update(f"organ_{name}" for name in context.liver_traits)
        for life in context.lives.values():
            taken.update(f"{k}_{name}" for k in ("years_in", "entered") for name in life.states)
            taken.update(f"{k}_{name}" for k in ("tests", "false_positives") for name in life.tests)
    for context in contexts:
        for name in sorted(taken.intersection(context.patient_traits)):
            raise ValueError(f"traits.{name}: that is a column of the results; choose another name")
        for name in (
            *context.patient_traits,
            *(f"organ.{x}" for x in context.liver_traits),
        ):
            own = bool(context.variables[name])
            if labelled.setdefault(name, own) != own:
                raise ValueError(
                    f"traits: `{name}` is a label under one strategy and a number under another; "
                    "make it one or the other"
                )


def _highest(rate: Stepped, since: float) -> float:
    """The most that the core draws a year, from a date on."""
    later = [v for v, end in zip(rate.values, (*rate.starts[1:], inf), strict=True) if end > since]
    return max(rate.values[0], *later) if any(later) else 0.0
