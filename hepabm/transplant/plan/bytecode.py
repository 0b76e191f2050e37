"""Compile formulas to the core's instructions.

A tree is compiled once. Whatever in it reads only parameters is an input, worked out here for each
set of their values, so a PSA compiles nothing anew.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from math import isnan
from typing import Any, NamedTuple

import numpy as np

from hepabm._core.formulas import Op, Source
from hepabm.files.errors import InputError
from hepabm.scenario.language.formulas import Formula
from hepabm.scenario.language.syntax_tree import SPECIAL, Node
from hepabm.transplant.schema.traits import Choice

NONE = -1
OPS = {
    **{"+": Op.ADD, "-": Op.SUBTRACT, "*": Op.MULTIPLY, "/": Op.DIVIDE, "**": Op.POWER},
    **{"<": Op.LESS, "<=": Op.AT_MOST, "==": Op.EQUAL, "!=": Op.UNEQUAL, "if": Op.EITHER},
}
BRIDGED = {">": "<", ">=": "<="}

Operand = tuple[int, int]  # a source, and a place in its row


class Program(NamedTuple):
    code: bytes
    length: int
    result: Operand
    inputs: tuple[Node, ...]  # the parts that read no variable, in the order of their places
    tables: tuple[float, ...]  # these come before them
    special: bool


class FormulaPlan(NamedTuple):
    code: bytes
    numbers: list[float]
    formulas: list[tuple[Any, ...]]
    options: list[tuple[float, int]]
    choices: list[tuple[int, int]]
    specials: list[Any]
    widths: list[int]
    complain: Callable[..., InputError]


@lru_cache(maxsize=4096)
def program(tree: Node, variables: tuple[tuple[str, Operand], ...]) -> Program:
    places = dict(variables)
    varying: set[Node] = set()
    tables: list[float] = []
    operands: dict[Node, Operand] = {}
    table_at = {}
    for part in tree.parts:
        if part.op == "name" and part.value in places:
            operands[part] = places[part.value]
        if part in operands or varying.intersection(part.operands):
            varying.add(part)
            if part.op == "table":
                table_at[part] = Source.NUMBERS, len(tables)
                tables += [len(part.value.ages), *part.value.ages, *part.value.values]
    inputs: list[Node] = []

    def operand(part: Node) -> Operand:
        if part not in operands:
            operands[part] = Source.NUMBERS, len(tables) + len(inputs)
            inputs.append(part)
        return operands[part]

    code = []
    for part in tree.parts:
        if part in varying and part.operands:
            own = [operand(p) for p in part.operands][:: -1 if part.op in BRIDGED else 1]
            own += [table_at.get(part, own[0])] * (3 - len(own))
            code.append([_op(part), *(number for pair in own for number in pair)])
            operands[part] = Source.SCRATCH, len(code) - 1
    special = any(row[0] >= Op.SPECIAL for row in code)
    packed = np.array(code, np.intc).tobytes()
    return Program(packed, len(code), operand(tree), tuple(inputs), tuple(tables), special)


def _op(part: Node) -> int:
    if part.op == "table":
        return Op.LINEAR_TABLE if part.value.between == "linear" else Op.STEP_TABLE
    if part.op in SPECIAL:
        return Op.SPECIAL + SPECIAL.index(part.op)
    op = BRIDGED.get(part.op, part.op)
    return OPS[op] if op in OPS else Op[op.upper()]


class Compiler:
    """Numbers a programme's formulas and choices. `rows` names the columns of each source."""

    def __init__(
        self,
        rows: Mapping[Source, list[str]],
        types: Mapping[str, Any],
        codes: Mapping[str, int],
        origin: str,
    ) -> None:
        self.rows, self.types, self.codes, self.origin = rows, types, codes, origin
        self.places = {name: (s, i) for s, names in rows.items() for i, name in enumerate(names)}
        self._code: list[bytes] = []
        self._length, self._special = 0, False
        self._numbers: list[float] = []
        self._formulas: list[tuple[Any, ...]] = []
        self._options: list[tuple[float, int]] = []
        self._choices: list[tuple[int, int]] = []
        self._formula_places: list[tuple[str, Formula]] = []
        self._choice_places: list[str] = []

    def formula(
        self, place: str, formula: Formula | None, places: Mapping[str, Operand] | None = None
    ) -> int:
        """`places` says where its variables will be, if not in their usual columns."""
        if formula is None:
            return NONE
        places = places or self.places
        made = program(formula.tree, tuple((v, places[v]) for v in sorted(formula.variables)))
        bounds = formula.low, formula.high
        self._formulas.append(
            (self._length, made.length, len(self._numbers), *made.result, *bounds)
        )
        self._formula_places.append((place, formula))
        self._code.append(made.code)
        self._length, self._special = self._length + made.length, self._special or made.special
        self._numbers += made.tables
        for part in made.inputs:
            value = part(formula.numbers) if part.operands else part.value
            value = formula.numbers[value] if part.op == "name" else value
            self._numbers.append(self.codes.get(value, -1) if isinstance(value, str) else value)
        return len(self._formulas) - 1

    def choice(self, place: str, choice: Choice | None, value: Callable[[Any], float]) -> int:
        if choice is None:
            return NONE
        self._choices.append((len(self._options), len(choice)))
        self._choice_places.append(place)
        for option, share in sorted(choice.items(), key=lambda item: item[1] is None):
            self._options.append((value(option), self.formula(f"{place}.{option}", share)))
        return len(self._choices) - 1

    def plan(self) -> FormulaPlan:
        specials = []
        if self._special:
            from scipy import special

            specials = [getattr(special, name) for name in SPECIAL]
        tables = self._numbers, self._formulas, self._options, self._choices
        widths = [len(self.rows[source]) for source in sorted(self.rows)]
        return FormulaPlan(b"".join(self._code), *tables, specials, widths, self._complain)

    def _complain(self, number: int, choice: int, value: float, rows: list[Any]) -> InputError:
        if number == NONE:
            place, reads = self._choice_places[choice], frozenset[str]()
            fault = f"the shares sum to {value:.10g}; make them sum to 1, or let one be {{}}"
        else:
            place, formula = self._formula_places[number]
            reads, fault = formula.variables, f"is {value:g}, but must be {formula.need}"
            fault = f"{formula.text!r} {fault}" if formula.text.strip() else fault
        labels = {code: label for label, code in self.codes.items()}
        facts, missing = {}, []
        for source, row in zip(sorted(self.rows), rows, strict=True):
            for name, fact in zip(self.rows[source], row or (), strict=False):
                if name.startswith("#") or (source == Source.NOW and name not in {*reads, "year"}):
                    continue
                if not isnan(fact):
                    facts[name] = repr(labels.get(int(fact))) if self.types[name] else f"{fact:g}"
                elif name in reads:
                    missing.append(f"`{name}`")
        now = rows[Source.NOW][0] if rows[Source.PATIENT] else np.nan
        facts |= {} if isnan(now) else {"age": f"{now:g}"}
        who = ", ".join(f"{name} = {fact}" for name, fact in facts.items() if fact != "''")
        lacks = f"; {' and '.join(missing)} had no value" if missing else ""
        return InputError(f"{self.origin}{place}: {fault}{lacks} (where {who})")
