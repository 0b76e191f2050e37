"""Compile syntax trees to the core's instructions.

A tree is compiled once. Whatever in it reads only parameters is an input, which is worked out for
each set of their values, so a PSA compiles nothing anew.

Three things make the code quick. Equal parts are worked out once. A branch that is not taken is
skipped. And a costly part that reads one variable with few values, such as `score`, is remembered.

A *part* is any node of a tree, with all that lies below it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import lru_cache
from math import nan
from typing import NamedTuple

import numpy as np

from hepabm._core.formulas import MEMO_SIZE, Op, Source
from hepabm.scenario.language.syntax_tree import SPECIAL, Node

OPS = {
    **{"+": Op.ADD, "-": Op.SUBTRACT, "*": Op.MULTIPLY, "/": Op.DIVIDE, "**": Op.POWER},
    **{"<": Op.LESS, "<=": Op.AT_MOST, "==": Op.EQUAL, "!=": Op.UNEQUAL, "if": Op.EITHER},
}
REVERSED = {">": "<", ">=": "<="}
# The operands that may not be needed, and when each is skipped
SKIPS = {
    **{("if", 1): Op.SKIP_UNLESS, ("if", 2): Op.SKIP_IF},
    **{("and", 1): Op.SKIP_UNLESS, ("or", 1): Op.SKIP_IF},
}
COSTLY = {"exp", "log", "**", "logistic", "expm1", "log1p", "table", *SPECIAL}
WORTH_SKIPPING = 4  # plain instructions, or one that is costly
DEEPEST_BRANCH = 30

Operand = tuple[int, int]  # a source, and a place in its row
Branch = tuple[tuple[Node, int], ...]  # each enclosing part, and which of its operands this is in
MEMO = -1  # in a branch: all the operands of a part that is remembered


class Program(NamedTuple):
    code: bytes
    length: int
    results: tuple[Operand, ...]
    inputs: tuple[Node, ...]  # the parts that read no variable, in the order of their places
    tables: tuple[float, ...]  # these, and the memos, come before the inputs
    special: bool


@lru_cache(maxsize=4096)
def program(
    trees: tuple[Node, ...],
    variables: tuple[tuple[str, Operand], ...],
    keys: frozenset[str] | None = frozenset(),
) -> Program:
    """Compile trees as one run of instructions.

    Args:
        trees: Their results come in this order.
        variables: Where the core holds each of their variables.
        keys: The variables with few values. None gives code for blocks, which has no memos.
    """
    return _Assembler(trees, dict(variables), keys).program()


class _Assembler:
    def __init__(
        self, trees: tuple[Node, ...], places: dict[str, Operand], keys: frozenset[str] | None
    ) -> None:
        self.trees, self.places, self.keys = trees, places, keys
        self.operands: dict[Node, Operand] = {}
        self.reads: dict[Node, str | None] = {}  # of each varying part: its variable, if only one
        self.costs: dict[Node, int] = {}
        for part in dict.fromkeys(part for tree in trees for part in tree.parts):
            varying = [operand for operand in part.operands if operand in self.reads]
            if part.op == "name" and part.value in places:
                self.operands[part], self.reads[part] = places[part.value], part.value
            elif varying:
                names = {self.reads[operand] for operand in varying}
                self.reads[part] = names.pop() if len(names) == 1 else None
                cost = sum(self.costs.get(operand, 0) for operand in varying) + _cost(part)
                self.costs[part] = min(cost, WORTH_SKIPPING)
        # A product that is read only by one sum is fused with it, as MULTIPLY_ADD.
        uses = Counter([*trees, *(x for part in self.costs for x in part.operands)])
        sums = (part for part in self.costs if part.op == "+")
        products = ([x for x in s.operands if x.op == "*" and uses[x] == 1] for s in sums)
        self.fused = {product for both in products for product in both[-1:]}
        self.remembered: set[Node] = set()
        self.branches = self._branches()
        self.code: list[list[int]] = []
        self.tables: list[float] = []
        self.inputs: list[Node] = []

    def _branches(self) -> dict[Branch, list[Node]]:
        """Put each part in the innermost branch that holds all its uses; the last comes first."""
        homes: dict[Node, Branch] = dict.fromkeys(self.trees, ())
        branches: dict[Branch, list[Node]] = defaultdict(list)
        for part in reversed(self.costs):
            home = homes[part]
            branches[home].append(part)
            may_branch = len(home) < DEEPEST_BRANCH and self._may_branch(part)
            keyed = self.reads[part] in (self.keys or ()) and self.costs[part] >= WORTH_SKIPPING
            if may_branch and keyed and not any(which == MEMO for _, which in home):
                self.remembered.add(part)
                home += ((part, MEMO),)
            for i, operand in enumerate(part.operands):
                used = (*home, (part, i)) if may_branch and (part.op, i) in SKIPS else home
                homes[operand] = _shared(homes.get(operand, used), used)
        return branches

    def _may_branch(self, part: Node) -> bool:
        """In a block, only a test of the liver alone is the same for every row."""
        test = self.operands.get(part.operands[0], (None,))
        return self.keys is not None or (part.op == "if" and test[0] == Source.ORGAN)

    def program(self) -> Program:
        self._emit(())
        results = [self._operand(tree) for tree in self.trees]
        code = np.array(self.code, np.intc).reshape(-1, 7)
        # Inputs were numbered below 0, as they follow tables whose length was not yet known.
        sources, indices = code[:, 1::2], code[:, 2::2]
        late = (sources == Source.NUMBERS) & (indices < 0)
        indices[late] = len(self.tables) - 1 - indices[late]
        results = [(s, len(self.tables) - 1 - i if i < 0 else i) for s, i in results]
        special = bool((code[:, 0] >= Op.SPECIAL).any())
        numbers = tuple(self.inputs), tuple(self.tables)
        return Program(code.tobytes(), len(code), tuple(results), *numbers, special)

    def _emit(self, branch: Branch) -> None:
        for part in reversed(self.branches[branch]):
            if part in self.remembered:
                key = self.places[str(self.reads[part])]
                memo = self._add_table([nan] * MEMO_SIZE)
                recall = self._add(Op.RECALL, key, memo)
                self._emit((*branch, (part, MEMO)))
                self._emit_part((*branch, (part, MEMO)), part)
                remember = self._add(Op.REMEMBER, key, memo, self.operands[part])
                self.code[recall][-1] = remember - recall
                self.operands[part] = Source.SCRATCH, remember
            elif part not in self.fused:
                self._emit_part(branch, part)

    def _emit_part(self, branch: Branch, part: Node) -> None:
        for i in range(1, len(part.operands)):
            inner = (*branch, (part, i))
            if self._cost_of(inner) >= (1 if self.keys is None else WORTH_SKIPPING):
                skip = self._add(SKIPS[part.op, i], self._operand(part.operands[0]))
                self._emit(inner)
                self.code[skip][-1] = len(self.code) - 1 - skip
            else:
                self._emit(inner)
        op, operands = _op(part), [*part.operands][:: -1 if part.op in REVERSED else 1]
        for product in (x for x in operands if x in self.costs and x not in self.operands):
            operands.remove(product)
            op, operands = Op.MULTIPLY_ADD, [*product.operands, *operands]
            break
        places = [self._operand(operand) for operand in operands]
        if part.op == "table":
            table = part.value
            places.append(self._add_table([len(table.ages), *table.ages, *table.values]))
        self.operands[part] = Source.SCRATCH, self._add(op, *places)

    def _cost_of(self, branch: Branch) -> int:
        members = self.branches.get(branch, ())
        inner = ((*branch, (part, i)) for part in members for i in (1, 2))
        return sum(map(_cost, members)) + sum(map(self._cost_of, inner))

    def _add(self, op: int, *operands: Operand) -> int:
        """The core reads all three operands, so those that are not given repeat the first."""
        padded = (*operands, operands[0], operands[0])[:3]
        self.code.append([op, *(number for operand in padded for number in operand)])
        return len(self.code) - 1

    def _add_table(self, numbers: Iterable[float]) -> Operand:
        place = Source.NUMBERS, len(self.tables)
        self.tables += numbers
        return place

    def _operand(self, part: Node) -> Operand:
        if part not in self.operands:
            self.inputs.append(part)
            self.operands[part] = Source.NUMBERS, -len(self.inputs)
        return self.operands[part]


def _cost(part: Node) -> int:
    return WORTH_SKIPPING if part.op in COSTLY else 1


def _shared(one: Branch, other: Branch) -> Branch:
    """The innermost branch that holds both."""
    depth = 0
    while depth < min(len(one), len(other)) and one[depth] == other[depth]:
        depth += 1
    return one[:depth]


def _op(part: Node) -> int:
    if part.op == "table":
        return Op.LINEAR_TABLE if part.value.between == "linear" else Op.STEP_TABLE
    if part.op in SPECIAL:
        return Op.SPECIAL + SPECIAL.index(part.op)
    op = REVERSED.get(part.op, part.op)
    return OPS[op] if op in OPS else Op[op.upper()]
