"""Number a programme's formulas and choices, and word the error when one is out of range."""

from collections.abc import Callable, Mapping, Sequence
from math import isnan, nan
from typing import Any, NamedTuple

from hepabm._core.formulas import Source
from hepabm.files.errors import InputError
from hepabm.scenario.language.formulas import ZERO, Formula
from hepabm.scenario.language.syntax_tree import SPECIAL, Node, node
from hepabm.transplant.plan.bytecode import Operand, Program, program
from hepabm.transplant.schema.traits import Choice

NONE = -1
MOST_TESTS = 6  # so that each outcome of them has its own slot in the core's memo
Places = Mapping[str, Operand]


class FormulaPlan(NamedTuple):
    code: bytes
    numbers: list[float]
    formulas: list[tuple[Any, ...]]
    options: list[tuple[float, int]]
    choices: list[tuple[int, int, int]]
    specials: list[Any]
    widths: list[int]
    make_error: Callable[..., InputError]


class Compiler:
    """Collects a programme's formulas and choices, and gives each a number.

    Args:
        rows: The names of the columns of each source.
        aliases: Other names for some of those columns.
        types: The labels that each variable can have.
        codes: The number that stands for each label.
        origin: Begins the message of an error.
    """

    def __init__(
        self,
        rows: Mapping[Source, list[str]],
        aliases: Mapping[str, str],
        types: Mapping[str, Any],
        codes: Mapping[str, int],
        origin: str,
    ) -> None:
        self.rows, self.aliases, self.types = rows, aliases, types
        self.codes, self.origin = codes, origin
        self.places = {name: (s, i) for s, names in rows.items() for i, name in enumerate(names)}
        self.places |= {name: self.places[column] for name, column in aliases.items()}
        # The variables with few values, by which the core remembers costly parts
        self.keys = frozenset(["score", *(name for name, labels in types.items() if labels)])
        self._code: list[bytes] = []
        self._length, self._special = 0, False
        self._numbers: list[float] = []
        self._formulas: list[tuple[Any, ...]] = []
        self._options: list[tuple[float, int]] = []
        self._choices: list[tuple[int, int, int]] = []
        self._formula_places: list[tuple[str, Formula]] = []
        self._choice_places: list[str] = []

    def formula(self, place: str, formula: Formula | None, places: Places | None = None) -> int:
        """`places` says where its variables will be, if not in their usual columns."""
        if formula is None:
            return NONE
        variables = _located(formula.variables, places or self.places)
        compiled = program((formula.tree,), variables, self.keys & formula.variables)
        return self._add(place, formula, compiled)[0]

    def in_turn(self, formulas: Mapping[str, Formula]) -> range:
        """Compile formulas, keyed by their places in the file, under consecutive numbers."""
        first = len(self._formulas)
        for place, formula in formulas.items():
            self.formula(place, formula)
        return range(first, len(self._formulas))

    def together(
        self, trees: Sequence[Node], places: Places | None = None, *, for_blocks: bool = False
    ) -> range:
        """Compile trees that have no parameters as one program. Evaluate the first one first."""
        names = frozenset().union(*(tree.names for tree in trees))
        keys = None if for_blocks else self.keys & names
        return self._add(
            "", ZERO, program(tuple(trees), _located(names, places or self.places), keys)
        )

    def choice(self, place: str, choice: Choice | None, value: Callable[[Any], float]) -> int:
        if choice is None:
            return NONE
        key = _key_of([share for share in choice.values() if share], self.keys)
        number = NONE if key is None else self.together([key])[0]
        self._choices.append((len(self._options), len(choice), number))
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
        return FormulaPlan(b"".join(self._code), *tables, specials, widths, self._make_error)

    def _add(self, place: str, formula: Formula, compiled: Program) -> range:
        """The first result's formula runs all the code, and the others only read their cells."""
        first = len(self._formulas)
        for i, result in enumerate(compiled.results):
            code = self._length, 0 if i else compiled.length, len(self._numbers)
            self._formulas.append((*code, *result, formula.low, formula.high))
            self._formula_places.append((place, formula))
        self._code.append(compiled.code)
        self._length += compiled.length
        self._special |= compiled.special
        self._numbers += compiled.tables
        for part in compiled.inputs:
            value = part(formula.numbers) if part.operands else part.value
            value = formula.numbers[value] if part.op == "name" else value
            self._numbers.append(self.codes.get(value, -1) if isinstance(value, str) else value)
        return range(first, len(self._formulas))

    def _make_error(self, number: int, choice: int, value: float, rows: list[Any]) -> InputError:
        if number == NONE:
            place, reads = self._choice_places[choice], frozenset[str]()
            fault = f"the shares sum to {value:.10g}; make them sum to 1, or let one be {{}}"
        else:
            place, formula = self._formula_places[number]
            reads, fault = formula.variables, f"is {value:g}, but must be {formula.need}"
            fault = f"{formula.text!r} {fault}" if formula.text.strip() else fault
        labels = {code: label for label, code in self.codes.items()}
        aliases = {column: name for name, column in self.aliases.items() if name in reads}
        facts, missing = {}, []
        for source, row in zip(sorted(self.rows), rows, strict=True):
            for name, fact in zip(self.rows[source], row or (), strict=False):
                name = aliases.get(name, name)
                if "#" in name or (source == Source.NOW and name not in {*reads, "year"}):
                    continue
                if not isnan(fact):
                    facts[name] = (
                        repr(labels.get(int(fact))) if self.types.get(name) else f"{fact:g}"
                    )
                elif name in reads:
                    missing.append(f"`{name}`")
        now = rows[Source.NOW][0] if rows[Source.PATIENT] else nan
        facts |= {} if isnan(now) else {"age": f"{now:g}"}
        who = ", ".join(f"{name} = {fact}" for name, fact in facts.items() if fact != "''")
        lacks = f"; {' and '.join(missing)} had no value" if missing else ""
        return InputError(f"{self.origin}{place}: {fault}{lacks} (where {who})")


def _key_of(shares: Sequence[Formula], keys: frozenset[str]) -> Node | None:
    """A formula whose few values settle all these shares, so that the core can remember them."""
    variables = frozenset().union(*(share.variables for share in shares))
    if len(variables) == 1 and variables <= keys:
        return node("name", value=min(variables))
    # Otherwise they may read their variables only through a few tests, such as `year < 2`.
    tops = [share.tree for share in shares]
    parts = {part: None for tree in tops for part in tree.parts}
    tests = [part for part in parts if _is_test(part, variables)]
    direct = [
        *tops,
        *(x for part in parts if part not in tests[:MOST_TESTS] for x in part.operands),
    ]
    if any(part.op == "name" and part.value in variables for part in direct):
        return None
    key = node("number", value=0.0)
    for test in tests:
        key = node("+", node("*", key, node("number", value=2.0)), test)
    return key


def _is_test(part: Node, variables: frozenset[str]) -> bool:
    if part.op not in ("<", "<=", ">", ">=", "==", "!="):
        return False
    subject, fixed = part.operands
    return subject.op == "name" and subject.value in variables and fixed.op in ("number", "label")


def _located(names: frozenset[str], places: Places) -> tuple[tuple[str, Operand], ...]:
    return tuple((name, places[name]) for name in sorted(names))
