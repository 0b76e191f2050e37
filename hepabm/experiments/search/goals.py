"""What a search aims at: objectives to make small or large, and limits to keep."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hepabm.files.errors import InputError, nearest, unknown
from hepabm.scenario.language.expressions import parse
from hepabm.scenario.language.syntax_tree import DECIMALS, Node, Values, node

BASE = "base."
MAX_LIMITS = 100


@dataclass(frozen=True)
class Limit:
    """One comparison. Its `tree` gives the margin by which it holds: below 0 if it fails."""

    text: str
    tree: Node
    strict: bool

    def margin(self, values: Values) -> np.ndarray:
        return np.nan_to_num(self.tree(values), nan=-1e100, posinf=1e100, neginf=-1e100)

    def holds(self, margin: Any) -> Any:
        margin = np.round(margin, DECIMALS)  # as any comparison in a scenario does
        return margin > 0 if self.strict else margin >= 0


@dataclass(frozen=True)
class Goals:
    """`objectives` gives each figure's sign: 1 to make it small, and -1 to make it large."""

    objectives: Mapping[str, int]
    limits: tuple[Limit, ...]

    @classmethod
    def of(cls, minimise: Iterable[str], maximise: Iterable[str], limits: Iterable[str]) -> "Goals":
        signed = [*((name, 1) for name in minimise), *((name, -1) for name in maximise)]
        if not signed:
            raise InputError("name a figure to minimise or to maximise")
        if len(dict(signed)) < len(signed):
            raise InputError("an objective is named twice; minimise or maximise each once")
        parts = tuple(limit for text in limits for limit in _limits(text))
        if len(parts) > MAX_LIMITS:
            raise InputError(f"subject_to: there may be {MAX_LIMITS} limits at most")
        return cls(dict(signed), parts)

    @property
    def names(self) -> list[str]:
        """The figures and parameters that are read, of the rule or of the first strategy."""
        read = (name.removeprefix(BASE) for each in self.limits for name in sorted(each.tree.names))
        return list(dict.fromkeys([*self.objectives, *read]))

    def check(self, figures: Collection[str], parameters: Collection[str]) -> None:
        """Raise InputError unless every name that is read has one meaning."""
        for name in self.objectives:
            if name not in figures and {*name} & {*"+-*/()"}:
                raise InputError(f"an objective is one figure; give {name!r} a name in [measures]")
            if name not in figures:
                raise InputError(unknown("figure", name, figures))
        for limit in self.limits:
            for name in sorted(name.removeprefix(BASE) for name in limit.tree.names):
                if name in figures and name in parameters:
                    cause = f"`{name}` is both a figure and a parameter; rename one"
                elif name not in figures and name.partition(".")[2] in figures:
                    cause = f"for the first strategy's figure, write base.{name.partition('.')[2]}"
                elif name not in figures and name not in parameters:
                    like_parameter = nearest(name, parameters) and not nearest(name, figures)
                    cause = unknown("figure", name, parameters if like_parameter else figures)
                else:
                    continue
                raise InputError(f"the limit {limit.text!r}: {cause}")


def as_list(setting: str, texts: str | Iterable[str] | None) -> list[str]:
    """Read one text, or several."""
    several = isinstance(texts, Iterable) and not isinstance(texts, str)
    listed: list[Any] = list(texts) if several else [] if texts is None else [texts]  # type: ignore[arg-type]
    if not all(isinstance(text, str) for text in listed):
        raise InputError(f"{setting}: is {texts!r}, but must be text, or a list of texts")
    return listed


def _limits(text: str) -> Iterator[Limit]:
    """A chain such as `0.9 <= ratio <= 1.1` gives a limit for each of its comparisons."""
    try:
        todo, comparisons = [parse(text)], []
        todo[0].labels({})
    except ValueError as fault:
        raise InputError(f"the limit {text!r}: {fault}") from None
    while todo:
        part = todo.pop(0)
        if part.op == "and":
            todo[:0] = part.operands
        elif part.op in ("<", "<=", ">", ">=") and part.names:
            comparisons.append(part)
        else:
            raise InputError(
                f"the limit {text!r}: must compare figures by <= or >=, as in km <= 1.1 * base.km"
            )
    for i, part in enumerate(comparisons, 1):
        larger, smaller = part.operands if ">" in part.op else part.operands[::-1]
        name = text if len(comparisons) == 1 else f"{text} (part {i})"
        yield Limit(name, node("-", larger, smaller), "=" not in part.op)
