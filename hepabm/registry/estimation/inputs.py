"""The list of a scenario's inputs, each estimated or assumed."""

from typing import NamedTuple

from hepabm.files.warnings import warn


class Input(NamedTuple):
    input: str
    basis: str  # "estimated" or "assumed"
    n: int | None  # the people or events behind an estimate
    note: str


class Inputs(list[Input]):
    def estimated(self, what: str, count: int, note: str) -> None:
        self.append(Input(what, "estimated", int(count), note))

    def assumed(self, what: str, note: str) -> None:
        self.append(Input(what, "assumed", None, note))

    def lacking(self, what: str, instead: str, cause: str) -> None:
        """An assumption that stands in for something the files should have given."""
        self.assumed(what, f"{instead}, since {cause}")
        warn(f"{what}: assumed {instead}, since {cause}")
