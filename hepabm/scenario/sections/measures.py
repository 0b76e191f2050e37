"""The `[measures]` section: the figures that matter, by name."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, NamedTuple

from pydantic import PlainValidator

from hepabm.files.errors import nearest, unknown
from hepabm.scenario.language.expressions import no_function, parse

MAX_MEASURES = 200
# A formula of measures may read these outcomes without a measure being made of them.
OUTCOMES = ("life_years", "qalys_discounted", "cost_discounted", "net_benefit")
FOR_TARGETS = "is for a calibration's target, and a measure has none; remove it"
FOR_EVERY_STRATEGY = "has no place here, as a measure is worked out for every strategy; remove it"
REFUSED = dict.fromkeys(["value", "se", "weight"], FOR_TARGETS)
REFUSED |= dict.fromkeys(["strategy", "per_strategy"], FOR_EVERY_STRATEGY)


class Measure(NamedTuple):
    """Either the `keys` that pick a figure from a table, or a `formula` of other measures."""

    keys: Mapping[str, str]
    formula: str = ""
    label: str = ""

    @property
    def names(self) -> frozenset[str]:
        """Every name that it may read: of a measure, a parameter, a named formula or a column."""
        if self.formula:
            return parse(self.formula).names
        names: set[str] = set()
        for key, text in self.keys.items():
            key = key.removeprefix("per_")
            with suppress(ValueError):  # a table's heading need not be a formula
                names |= parse(text).names if key in ("column", "where", "by") else {key}
        return frozenset(names - {"table"})


def _measure(entry: Any) -> Measure:
    entry = {"formula": entry} if isinstance(entry, str) else entry
    if not (isinstance(entry, Mapping) and entry.keys() - {"label", "description"}):
        raise ValueError(
            'must be a figure, as in { outcome = "life_years" }, or a formula, as in "a / b"'
        )
    for key, text in entry.items():
        if key in REFUSED:
            raise ValueError(f"{key}: {REFUSED[key]}")
        if not isinstance(text, str | int | float):
            raise ValueError(f'{key}: must be one text or number; to add rows, write "a + b"')
    keys = {key: str(+text if isinstance(text, bool) else text) for key, text in entry.items()}
    label, formula = keys.pop("label", ""), keys.pop("formula", "")
    keys.pop("description", None)
    if formula and keys:
        raise ValueError(f"has a formula and also `{min(keys)}`; give one or the other")
    for key in ("where", "per_where"):
        if key in keys:
            for name in parse(keys[key]).called:
                raise ValueError(no_function(name, ()))
    for name in parse(formula).called if not keys else ():
        raise ValueError(no_function(name, ()))
    if not keys and parse(formula).labels({}):
        raise ValueError(f"{formula} is a label, but must be a number; a name needs no quotes")
    return Measure(keys, formula, label)


CheckedMeasure = Annotated[Measure, PlainValidator(_measure)]


def check_measures(measures: Mapping[str, Measure], parameters: Collection[str]) -> None:
    """Raise ValueError unless each formula can be worked out, and each name has one meaning."""
    if len(measures) > MAX_MEASURES:
        raise ValueError(f"measures: there may be {MAX_MEASURES} at most")
    figures = [*measures, *OUTCOMES]
    for name, measure in measures.items():
        for read in sorted(measure.names if measure.formula else ()):
            if read in figures and read in parameters:
                raise ValueError(
                    f"measures.{name}: `{read}` is both a figure and a parameter; rename one"
                )
            if read not in figures and read not in parameters:
                known = [*figures, *parameters]
                cause = unknown("measure", read, known if nearest(read, known) else figures)
                raise ValueError(f"measures.{name}: {cause}")
    in_working_order(measures)


def in_working_order(measures: Mapping[str, Measure]) -> list[str]:
    """The names, each after those that its formula reads."""
    needs = {n: m.names & measures.keys() if m.formula else () for n, m in measures.items()}
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as cycle:
        circle = " -> ".join(reversed(cycle.args[1]))
        raise ValueError(f"measures: {circle} is circular; give one of them a table") from None
