"""A score, such as MELD, that changes while a patient waits."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import model_validator

from hepabm.scenario.language.fields import Number, Probability, Section, bounded, check_shares
from hepabm.scenario.language.units import DAYS_PER_YEAR
from hepabm.scenario.sections.distributions import Rate

LOWEST, HIGHEST = 6, 40
MAX_OPTIONS = 2 * (HIGHEST - LOWEST) + 1

PerPoint = Annotated[float, bounded(lambda x: abs(x) <= 5, "from -5 to 5: it is a log ratio")]
MIN_SCORE, MAX_SCORE = -99, 100  # of a record or a population; PELD may be negative
Score = Annotated[float, bounded(lambda x: (x >= 0) & (x <= 100), "from 0 to 100")]
Interval = Annotated[float, bounded(lambda x: x >= 1 / DAYS_PER_YEAR, "a day or more", time=True)]


def check_options(values: Sequence[float], shares: Sequence[Any]) -> None:
    if not 1 <= len(values) == len(shares) <= MAX_OPTIONS:
        raise ValueError(
            f"has {len(values)} values and {len(shares)} shares; "
            f"give from 1 to {MAX_OPTIONS} values, and a share for each"
        )
    if len(set(values)) < len(values) or any(value % 1 for value in values):
        raise ValueError("values must be whole numbers, each given once")


def check_severity(scores: Sequence[float], review_every: object, changes: object) -> None:
    if (review_every is None) != (changes is None):
        raise ValueError("give both review_every and changes, or neither")
    if not all(LOWEST <= score <= HIGHEST for score in scores):
        raise ValueError(f"scores: values must be from {LOWEST} to {HIGHEST}")


class Chances(Section):
    values: tuple[Number, ...]
    shares: tuple[Probability, ...]

    @model_validator(mode="after")
    def _whole(self) -> Self:
        check_options(self.values, self.shares)
        check_shares({f"{v:g}": share for v, share in zip(self.values, self.shares, strict=True)})
        return self


class ScoreEffect(Section):
    """A hazard is multiplied by exp(per_point * (score - at_score))."""

    per_point: PerPoint
    at_score: Score


class ScoreHazard(ScoreEffect):
    rate: Rate  # deaths a year, at `at_score`


class Severity(Section):
    scores: Chances | None = None  # at referral; recorded patients bring their own
    review_every: Interval | None = None
    changes: Chances | None = None  # at each review
    death: ScoreHazard | None = None  # competes with the death clock
    graft: ScoreEffect | None = None  # of the score at the first operation

    @model_validator(mode="after")
    def _complete(self) -> Self:
        check_severity(self.scores.values if self.scores else (), self.review_every, self.changes)
        return self
