"""Who enters a model, and where: the ages of a cohort, and the decision tree at time 0."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from hepabm.scenario.language.fields import (
    SUM_TOLERANCE,
    Duration,
    Name,
    NonNegative,
    Number,
    PositiveDuration,
    Section,
    bounded,
    check_shares,
    holds,
)
from hepabm.scenario.sections.costs import Cost

Share = Annotated[
    float,
    bounded(lambda x: abs(x - 0.5) <= 0.5 + SUM_TOLERANCE, "from 0 to 1 (write 5% as 0.05)"),
]


def fill_shares(shares: Mapping[str, Any]) -> dict[str, Any]:
    """Give the one share that is None, if any, what the others leave; check that all make 1."""
    if not shares:
        raise ValueError("give at least one state or branch")
    open_ended = [name for name, share in shares.items() if share is None]
    if len(open_ended) > 1:
        raise ValueError(f"{' and '.join(open_ended)} have no share; only one can take the rest")
    rest = 1 - sum(share for share in shares.values() if share is not None)
    filled = {name: np.maximum(rest if s is None else s, 0) for name, s in shares.items()}
    check_shares(filled)
    return filled


class NormalAges(Section):
    mean: Duration
    sd: PositiveDuration


class Ages(Section):
    """Age at time 0: single ages, with `weights` or in proportion to a `normal` density."""

    ages: tuple[Duration, ...]
    weights: tuple[NonNegative, ...] | None = None
    normal: NormalAges | None = None

    @classmethod
    def spell_out(cls, written: Any) -> Any:
        if isinstance(written, Mapping):
            return written
        return {"ages": written if isinstance(written, list) else [written]}

    @model_validator(mode="after")
    def _weighable(self) -> Self:
        if not 1 <= len(self.ages) <= 1000:
            raise ValueError("give from 1 to 1,000 ages")
        if self.weights is not None:
            if self.normal:
                raise ValueError("give weights or normal, not both")
            if len(self.weights) != len(self.ages) or not holds(sum(self.weights) > 0):
                raise ValueError(f"give {len(self.ages)} weights, one for each age and not all 0")
        return self

    def table(self) -> tuple[np.ndarray, np.ndarray]:
        """The ages and their shares, each by age and draw."""
        ages = _stacked(self.ages)
        weights = _stacked(self.weights or [1.0] * len(ages))
        if self.normal:
            distance = ((ages - self.normal.mean) / np.maximum(self.normal.sd, 1e-9)) ** 2 / 2
            weights = np.exp(distance.min(axis=0) - distance)
        return ages, weights / weights.sum(axis=0)


def _stacked(numbers: Any) -> np.ndarray:
    return np.array(np.broadcast_arrays(*numbers)).reshape(len(numbers), -1)


def _branches(written: Any) -> Any:
    return {written: {}} if isinstance(written, str) else written


class Branch(Section):
    """A branch leads on to `then`: a state, or more branches. Without it, its name is a state."""

    share: Share | None = None  # what its siblings leave, unless given
    cost: Cost = 0.0
    qalys: Number = 0.0
    life_years: Duration = 0.0
    then: "Tree | None" = None

    @classmethod
    def spell_out(cls, written: Any) -> Any:
        return written if isinstance(written, Mapping) else {"share": written}


Tree = Annotated[dict[Name, Branch], BeforeValidator(_branches)]


@dataclass(frozen=True)
class Path:
    """One way through the tree, with all that it pays."""

    place: str
    state: str = ""
    share: Any = 1.0
    cost: Any = 0.0
    qalys: Any = 0.0
    life_years: Any = 0.0


def paths(tree: Mapping[str, Branch], so_far: Path) -> Iterator[Path]:
    try:
        shares = fill_shares({name: branch.share for name, branch in tree.items()})
    except ValueError as fault:
        raise ValueError(f"{so_far.place}: {fault}") from None
    for name, branch in tree.items():
        path = Path(
            f"{so_far.place}.{name}" + (".then" if branch.then else ""),
            name,
            so_far.share * shares[name],
            so_far.cost + branch.cost,
            so_far.qalys + branch.qalys,
            so_far.life_years + branch.life_years,
        )
        yield from paths(branch.then, path) if branch.then is not None else [path]
