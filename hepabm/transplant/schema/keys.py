"""The keys of a transplant scenario."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    StrictBool,
    ValidationInfo,
    model_validator,
)

from hepabm.scenario.changes import merge
from hepabm.scenario.language.fields import Duration, Name, PositiveDuration, Section, bounded
from hepabm.scenario.language.formulas import AgeTable
from hepabm.scenario.reuse import reused
from hepabm.scenario.sections.kinds import Definition
from hepabm.scenario.sections.parameters import ParameterName
from hepabm.transplant.schema.blood import Rule
from hepabm.transplant.schema.centres import Centre
from hepabm.transplant.schema.groups import Arrivals, BloodShares, ClockGroup, Group, LifeGroup
from hepabm.transplant.schema.rates import Rate
from hepabm.transplant.schema.recorded import RecordedLivers
from hepabm.transplant.schema.severity import Score
from hepabm.transplant.schema.statistics import MAX_STATISTICS, Statistic, without_unit
from hepabm.transplant.schema.traits import Population

MAX_RULES = 1_000
MAX_EXTRA = 20
USUAL = "usual"  # the source of the livers that are not extra
JOURNEY_KEYS = ("hours_to_consider", "hours_to_answer", "deadline", "rescue")


class ExtraLivers(Section):
    """A further stream of livers. What it does not give is as for the usual ones."""

    per_year: Rate
    blood: BloodShares | None = None
    traits: dict[ParameterName, Any] = Field(default_factory=dict)


class Livers(Arrivals):
    recorded: RecordedLivers | None = None
    extra: dict[Name, ExtraLivers] = Field(default_factory=dict)
    cost: Any = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.per_year is None) == (self.recorded is None):
            raise ValueError("give either per_year, for livers at random, or recorded")
        if self.population and "score" in self.population.columns:
            raise ValueError(
                "population: a liver has no score; rename that column, or leave it out"
            )
        if USUAL in self.extra or len(self.extra) > MAX_EXTRA:
            raise ValueError(f"extra: give at most {MAX_EXTRA} streams, and call none {USUAL!r}")
        for name, extra in self.extra.items():
            if self.recorded and not extra.blood:
                raise ValueError(f"extra.{name}.blood: is missing; recorded livers have no shares")
        return self

    @property
    def sources(self) -> dict[str, "Livers"]:
        """The usual livers and each extra stream in full, by their places in a scenario."""
        sources = {"livers": self}
        for name, extra in self.extra.items():
            # Its centre is always drawn by the weights.
            replaced = {"centre", *extra.traits, *(["blood"] if extra.blood else [])}
            columns = self.population.columns if self.population else {}
            columns = {key: cells for key, cells in columns.items() if key not in replaced}
            sources[f"livers.extra.{name}"] = Livers.model_construct(
                per_year=extra.per_year,
                blood=extra.blood or self.blood,
                population=Population.model_construct(columns=columns) if columns else None,
                traits=merge({"traits": self.traits}, {"traits": extra.traits})["traits"],
            )
        return sources


def _rules(given: Any) -> tuple[Any, ...]:
    if not (isinstance(given, list | tuple) and len(given) <= MAX_RULES):
        raise ValueError(f'must be a list of up to {MAX_RULES:,} formulas, as in ["urgent"]')
    return tuple(given)


Rules = Annotated[tuple[Any, ...], PlainValidator(_rules)]


class Allocation(Section):
    ranking: Literal["waiting_time", "score"] = "waiting_time"
    abo: Rule = "compatible"
    high_score: Score = 30.0  # from which `restricted_o` lets a B patient have an O liver
    policy: Callable[..., Any] | None = None  # only from Python
    # Formulas, which are read with the rest of the programme's formulas
    suitable: Any = None
    classes: Rules | None = None
    rank: Rules | None = None


def _agent_class(written: Any) -> type:
    if not isinstance(written, type):
        raise ValueError(
            f"is {written!r}, but must be a class, so it can be given only from Python"
        )
    return written


AgentClass = Annotated[type, PlainValidator(_agent_class)]


class Agents(Section):
    """A user's subclasses of the agents, as `TransplantModel` takes them."""

    patient_class: AgentClass | None = None
    donor_class: AgentClass | None = None
    organ_class: AgentClass | None = None
    centre_class: AgentClass | None = None
    step_agents: StrictBool | None = None


Hours = Annotated[Any, without_unit("hours")]


class Offers(Section):
    considered: Any = None
    accepted: Any = None
    split: Any = None
    hours_to_consider: Hours = None
    hours_to_answer: Hours = None
    deadline: Hours = None
    rescue: Annotated[Any, BeforeValidator(lambda x: int(x) if isinstance(x, bool) else x)] = None
    most: (
        Annotated[float, bounded(lambda x: x >= 1 and x % 1 == 0, "a whole number, 1 or more")]
        | None
    ) = None


def _group(given: Any, info: ValidationInfo) -> Group:
    if isinstance(given, Mapping) and "life" in given:
        raise ValueError(
            "life: is the same under every strategy; give it in the scenario's own group, and "
            "choose among its strategies with life_strategy"
        )
    by_states = isinstance(given, Mapping) and given.keys() & {"start", "states", "tests"}
    return (LifeGroup if by_states else ClockGroup).model_validate(given, context=info.context)


class Sections(Definition):
    burn_in: Duration = 0.0
    counted_years: PositiveDuration
    horizon: PositiveDuration | None = None  # from the present
    count_existing: StrictBool = False
    livers: Annotated[Livers, reused()]
    allocation: Allocation = Allocation.model_construct()
    offers: Offers | None = None
    agents: Agents | None = None
    groups: dict[Name, Annotated[Group, PlainValidator(_group), reused()]]
    statistics: dict[ParameterName, Statistic] = Field(
        default_factory=dict, max_length=MAX_STATISTICS
    )
    centres: dict[Name, Annotated[Centre, reused()]] | None = None
    tables: dict[ParameterName, AgeTable] = Field(default_factory=dict)
    formulas: dict[ParameterName, Any] = Field(default_factory=dict)
    curves: dict[Name, Any] = Field(default_factory=dict)

    @property
    def matches_by_formula(self) -> bool:
        rules = self.allocation.suitable, self.allocation.classes, self.allocation.rank
        return any(given is not None for given in (self.offers, *rules))

    @property
    def times_offers(self) -> bool:
        """Whether a liver's journey has hours or a second round."""
        return any(getattr(self.offers, key, None) is not None for key in JOURNEY_KEYS)

    @property
    def uses_formulas(self) -> bool:
        """Whether it has anything that formulas read, or are written in."""
        sources = [self.livers, *self.groups.values()]
        return bool(
            self.matches_by_formula
            or self.centres is not None
            or self.statistics
            or self.livers.extra
            or self.livers.cost is not None
            or self.tables
            or self.curves
            or self.formulas
            or any(s.traits or s.population or isinstance(s, LifeGroup) for s in sources)
        )
