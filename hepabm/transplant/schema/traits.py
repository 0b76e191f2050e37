"""What each patient or liver is given on arrival: a row of a population, and then drawn traits."""

import re
from collections.abc import Iterator, Mapping
from math import inf, nan
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from hepabm.files.errors import unknown
from hepabm.scenario.language.expressions import parse
from hepabm.scenario.language.fields import LARGEST, Section, check_shares, column
from hepabm.scenario.language.formulas import Formula, Scope
from hepabm.scenario.language.syntax_tree import Labels, node
from hepabm.scenario.sections.parameters import ParameterName
from hepabm.transplant.schema.blood import BLOOD_GROUPS
from hepabm.transplant.schema.severity import MAX_SCORE, MIN_SCORE
from hepabm.transplant.schema.variables import within

MAX_TRAITS = 200
MAX_OPTIONS = 2_000
MAX_ROWS = 2_000_000
DRAW = Formula("#draw", node("name", value="#draw"), {}, frozenset(["#draw"]))

Choice = dict[Any, Formula | None]  # each option's share; None takes what the others leave


class Family(NamedTuple):
    """`share` is the distribution function at `x`, or one minus it; `value` inverts it at `p`."""

    arguments: tuple[str, ...]
    share: str
    value: str


# Truncation far out in a tail keeps its digits by working from that end: `side` is then -1.
FAMILIES = {
    "normal": Family(("mean", "sd"), "ndtr(side * (x - mean) / sd)", "mean + sd * side * ndtri(p)"),
    "lognormal": Family(
        ("meanlog", "sdlog"),
        "ndtr(side * (log(max(x, 0)) - meanlog) / sdlog)",
        "exp(meanlog + sdlog * side * ndtri(p))",
    ),
    "uniform": Family(
        ("low", "high"), "min(max((x - low) / (high - low), 0), 1)", "low + p * (high - low)"
    ),
    "exponential": Family(("mean",), "exp(-max(x, 0) / mean)", "-mean * log(p)"),
    "weibull": Family(
        ("shape", "scale"), "exp(-(max(x, 0) / scale)^shape)", "scale * (-log(p))^(1 / shape)"
    ),
    "gompertz": Family(
        ("shape", "rate"),
        "exp(-rate / shape * expm1(shape * max(x, 0)))",
        "log1p(-log(p) * shape / rate) / shape",
    ),
    "loglogistic": Family(
        ("shape", "scale"), "1 / (1 + (max(x, 0) / scale)^shape)", "scale * (1 / p - 1)^(1 / shape)"
    ),
    "gamma": Family(
        ("shape", "scale"), "gammaincc(shape, max(x, 0) / scale)", "scale * gammainccinv(shape, p)"
    ),
    "beta": Family(
        ("alpha", "beta"), "betainc(alpha, beta, min(max(x, 0), 1))", "betaincinv(alpha, beta, p)"
    ),
}
MIDDLES = {"normal": "mean", "lognormal": "exp(meanlog)"}
BY_RATE = {"exponential": "1 / rate", "gamma": "1 / rate", "weibull": "rate^(-1 / shape)"}
FORMS = ("chance", "shares", *FAMILIES)


class Trait(NamedTuple):
    """It is drawn by a formula or by a choice. `checks` are its arguments, each with its place."""

    how: Formula | Choice
    checks: Mapping[str, Formula]

    def formulas(self) -> Iterator[Formula]:
        yield from self.checks.values()
        yield from filter(None, self.how.values() if isinstance(self.how, dict) else [self.how])


def _cells(given: Any) -> tuple[Any, ...]:
    if not (isinstance(given, list | tuple) and 1 <= len(given) <= MAX_ROWS):
        raise ValueError(f"must be a list of 1 to {MAX_ROWS:,} numbers, or of labels")
    if all(type(cell) is str for cell in given):
        return tuple(given)
    return column([int(cell) if type(cell) is bool else cell for cell in given])


class Population(Section):
    """A table by columns. Each arrival is one of its rows, taken at random."""

    columns: dict[ParameterName, Annotated[tuple[Any, ...], PlainValidator(_cells)]]

    @model_validator(mode="after")
    def _tabular(self) -> Self:
        if len({len(cells) for cells in self.columns.values()}) != 1:
            raise ValueError("columns: give at least one, and each the same number of rows")
        for blood in set(self.columns.get("blood", ())).difference(BLOOD_GROUPS):
            raise ValueError("columns.blood: " + unknown("blood group", blood, BLOOD_GROUPS))
        for name, low, high in (("score", MIN_SCORE, MAX_SCORE), ("age", 0, inf)):
            cells = self.columns.get(name, (0,))
            if isinstance(cells[0], str) or min(cells) < low or max(cells) > high:
                top = f" to {high}" if high < inf else " up"
                raise ValueError(f"columns.{name}: must be numbers from {low}{top}")
        return self

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    @property
    def traits(self) -> dict[str, tuple[Any, ...]]:
        return {k: v for k, v in self.columns.items() if k not in ("blood", "centre", "score")}


def labels_given(given: Any, known: Mapping[str, Labels], formulas: Mapping[str, Any]) -> Labels:
    """The labels that a trait can have, from its text alone: formulas need them to be read."""
    if isinstance(given, Mapping):
        return frozenset(given["shares"] if isinstance(given.get("shares"), Mapping) else ())
    found: set[str] = set()
    todo, seen = [parse(given)] if isinstance(given, str) else [], set()
    while todo:
        if (part := todo.pop()) in seen:
            continue
        seen.add(part)
        if part.op == "label":
            found.add(part.value)
        elif part.op == "if":
            todo += part.operands[1:]
        elif part.op == "name" and isinstance(formulas.get(part.value), str):
            todo.append(parse(formulas[part.value]))
        elif part.op == "name":
            found |= known.get(part.value, frozenset())
    return frozenset(found)


def read_choice(given: Any, scope: Scope) -> Choice:
    """Read a table of shares, in which `{}` takes the rest."""
    if not (isinstance(given, Mapping) and 1 <= len(given) <= MAX_OPTIONS):
        raise ValueError(f"must be a table of 1 to {MAX_OPTIONS:,} names, each with its share")
    choice: Choice = {}
    for option, share in given.items():
        with within(str(option)):
            choice[option] = None if share == {} else scope.formula(share, 0, 1)
    rest = [str(option) for option, share in choice.items() if share is None]
    if len(rest) > 1:
        raise ValueError(f"{' and '.join(rest)} have no share; only one can take the rest")
    fixed = {str(o): share({}) for o, share in choice.items() if share and not share.variables}
    if len(fixed) == len(choice) or sum(fixed.values()) > 1:
        check_shares(fixed)
    return choice


def read_trait(given: Any, scope: Scope) -> Trait:
    if not isinstance(given, Mapping):
        try:
            return Trait(scope.formula(given, label=True), {})
        except ValueError as fault:
            if str(given).isidentifier() and "; choose from" in str(fault):
                cure = f"a label goes in quotes of its own, as in \"'{given}'\""
                raise ValueError(f"{str(fault).partition(';')[0]}; {cure}") from None
            raise
    for key in given:
        if key not in (*FORMS, "low", "high"):
            raise ValueError(unknown("key", key, (*FORMS, "low", "high")))
    forms = [form for form in FORMS if form in given]
    if len(forms) != 1:
        raise ValueError(f"name exactly one of {', '.join(FORMS)}")
    (form,) = forms
    if form in FAMILIES:
        trait = _drawn(form, given, scope)
        _check_drawable(form, trait.how)
        return trait
    if len(given) > 1:
        raise ValueError(f"low and high truncate a distribution, and mean nothing beside {form}")
    with within(form):
        if form == "chance":
            return Trait({1.0: scope.formula(given[form], 0, 1), 0.0: None}, {})
        return Trait(read_choice(given[form], scope), {})


def _drawn(name: str, given: Mapping[str, Any], scope: Scope) -> Trait:
    """The quantile function, as a formula of a uniform draw."""
    family, own = FAMILIES[name], given[name]
    forms = [family.arguments, *([(*family.arguments[:-1], "rate")] if name in BY_RATE else [])]
    if not (isinstance(own, Mapping) and set(own) in map(set, forms)):
        choices = " or ".join(f"{{ {', '.join(form)} }}" for form in forms)
        beside = isinstance(own, Mapping) and name != "uniform" and own.keys() & {"low", "high"}
        hint = "; low and high go beside it, outside its braces" if beside else ""
        raise ValueError(f"{name}: must have {choices}{hint}")
    checks = {}
    for key, value in own.items():
        signed = name == "uniform" or key == "meanlog" or (name, key) == ("normal", "mean")
        with within(f"{name}.{key}"):
            checks[f"{name}.{key}"] = scope.formula(value, -LARGEST if signed else 0)
    terms = {place.split(".")[1]: formula for place, formula in checks.items()}
    if "rate" in terms and name in BY_RATE:
        terms[family.arguments[-1]] = Formula.of(BY_RATE[name], terms)
    if name == "uniform":
        checks["uniform (high - low)"] = _in_order(terms["low"], terms["high"], "uniform: ")
    terms["side"] = Formula.constant(1.0)
    if not given.keys() & {"low", "high"}:
        return Trait(Formula.of(family.value, terms | {"p": DRAW}), checks)

    for key, term, otherwise in (("low", "least", -inf), ("high", "most", inf)):
        with within(key):
            terms[term] = scope.formula(given[key]) if key in given else Formula.constant(otherwise)
    if given.keys() >= {"low", "high"}:
        checks["(high - low)"] = _in_order(terms["least"], terms["most"], "")
    if name in MIDDLES:
        terms["side"] = Formula.of(f"-1 if least > {MIDDLES[name]} else 1", terms)
    for end, term in (("first", "least"), ("last", "most")):
        terms[end] = Formula.of(re.sub(r"\bx\b", term, family.share), terms)
    mass = Formula.of("abs(last - first)", terms)
    if not (mass.variables or mass({}) > 0):
        raise ValueError("low and high leave nothing of the distribution; widen them")
    terms["p"] = Formula.of("first + draw * (last - first)", terms | {"draw": DRAW})
    # The bounds only mend rounding. Where they leave nothing, the logarithm makes the value NaN.
    value = f"min(max({family.value}, least), most) + 0 * log(mass)"
    return Trait(Formula.of(value, terms | {"mass": mass}), checks)


def _check_drawable(family: str, how: Any) -> None:
    if how.variables <= {"#draw"}:
        values = how.tree({**how.numbers, "#draw": np.array([0.01, 0.5, 0.99])})
        if not np.all(np.abs(values) <= LARGEST):
            raise ValueError(
                f"{family}: gives no finite number; make its arguments above 0, and not so extreme"
            )


def _in_order(low: Formula, high: Formula, place: str) -> Formula:
    gap = Formula.of("high - low", {"low": low, "high": high}, low=0)
    if not gap.variables and gap({}) < 0:
        raise ValueError(f"{place}low is above high; swap them")
    return gap


def as_numbers(cells: tuple[Any, ...], codes: Mapping[str, int]) -> np.ndarray:
    return np.array([codes.get(c, nan) for c in cells] if isinstance(cells[0], str) else cells)
