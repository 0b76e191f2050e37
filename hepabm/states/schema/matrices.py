"""A transition matrix as it is printed, which is shorthand for moves and, of counts, for priors."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hepabm.files.errors import unknown
from hepabm.scenario.changes import merge
from hepabm.scenario.language.fields import Name, PositiveDuration, Section, column
from hepabm.scenario.language.formulas import VaryingRate, VaryingShare
from hepabm.scenario.lint import Place, found_at

Data = dict[str, Any]

REST = "rest"
ROUNDING = 0.02  # by which a printed row may miss 1


class Matrix(Section):
    """Each row has its entries by name, but for the one that takes the rest."""

    per: PositiveDuration
    states: tuple[Name, ...] = ()  # the order of lists; that of the states, unless given
    probabilities: dict[Name, dict[Name, VaryingShare]]
    multiplier: VaryingRate | None = None  # of every move, such as a relative risk
    counts: None = None  # they have become parameters by now

    @classmethod
    def spell_out(cls, written: Any) -> Any:
        if not (isinstance(written, Mapping) and "probabilities" in written):
            return written
        rows = {name: _with_rest(name, row) for name, row in written["probabilities"].items()}
        return {**written, "probabilities": rows}

    def misses(self, clocks: Mapping[str, Any]) -> Iterator[tuple[str, float]]:
        """Each row that gives the chance of staying too, and its sum where furthest from 1."""
        for name, row in self.probabilities.items():
            if name in row:
                sums = np.ravel(sum(entry(clocks) for entry in row.values()))
                yield name, sums[np.argmax(abs(sums - 1))]


def with_moves(body: Data) -> Data:
    """Give each state the moves of its row. What the state says of a move is laid over them."""
    matrix, states = body.get("matrix"), body.get("states")
    if not (isinstance(matrix, Mapping) and isinstance(states, Mapping)):
        return body
    made, shared = {}, {key: matrix[key] for key in ("per", "multiplier") if key in matrix}
    for name, row in matrix.get("probabilities", {}).items():
        if isinstance(states.get(name), Mapping) and not states[name].get("dead"):
            moves = {
                to: {"probability": entry, **shared}
                for to, entry in _with_rest(name, row).items()
                if to != name
                and to in states
                and (entry != 0 or found_at((name, "to", to), states))
            }
            made[name] = merge({"competing": "probabilities", "to": moves}, states[name])
    return {**body, "states": {**states, **made}}


def _with_rest(name: str, row: Mapping[str, Any]) -> Data:
    known = {to: entry for to, entry in row.items() if entry != REST}
    if len(row) - len(known) > 1:
        raise ValueError(f"the matrix's row for {name} has two entries that take the rest")
    rest = " - ".join(["1", *(f"({entry})" for entry in known.values())])
    return {to: known.get(to, rest) for to in row if to in known or to != name}


def with_rows_named(data: Data) -> Data:
    """Name the entries of every matrix in a scenario, and make counts into parameters."""
    strategies: list[Place] = [(), *(("strategies", s) for s in _names(data.get("strategies")))]
    for owner in strategies:
        groups = (("groups", name) for name in _names(found_at((*owner, "groups"), data)))
        for place in [(*owner, *group, "matrix") for group in [(), *groups]]:
            if (matrix := found_at(place, data)) is not None:
                try:
                    _name_rows(matrix, place, data)
                except ValueError as fault:
                    raise ValueError(f"{'.'.join(place)}: {fault}") from None
    return data


def _names(section: Any) -> list[str]:
    return list(section) if isinstance(section, Mapping) else []


def _name_rows(matrix: Any, place: Place, data: Data) -> None:
    if not isinstance(matrix, dict):
        raise ValueError('must be a table: { per = "1 year", probabilities = [[...], ...] }')
    order = matrix.get("states") or found_at(("matrix", "states"), data)
    order = order or _names(data.get("states"))
    named = isinstance(order, list) and all(isinstance(name, str) for name in order)
    if not (named and len({*order}) == len(order)):
        raise ValueError("states: must list each state once")
    for key in {"probabilities", "counts"} & matrix.keys():
        rows = _by_name(matrix[key], order, key, "rows")
        matrix[key] = {s: _by_name(rows[s], order, f"{key}.{s}", "entries") for s in rows}
    for name, counts in matrix.pop("counts", {}).items():
        stem = "_".join(["p", *place[1::2], name])
        rows = matrix.setdefault("probabilities", {})
        if name in rows and stem not in _names(data.get("priors")):
            raise ValueError(f"{name} has both counts and probabilities; remove one of them")
        try:
            rows[name] = _from_counts(name, counts, stem, data)
        except ValueError as fault:
            raise ValueError(f"counts.{name}: {fault}") from None


def _by_name(written: Any, order: list[str], place: str, noun: str) -> Data:
    if isinstance(written, dict):
        return written
    if not (isinstance(written, list) and len(written) == len(order)):
        size = f"has {len(written)} {noun}" if isinstance(written, list) else f"is {written!r}"
        raise ValueError(
            f"{place}: {size}; give a list with one for each of {', '.join(order)}, or name them"
        )
    return dict(zip(order, written, strict=True))


def _from_counts(name: str, counts: Data, stem: str, data: Data) -> Data:
    """A parameter for each count above 0, and a Dirichlet prior over them."""
    if min(column(list(counts.values()))) < 0:
        raise ValueError("no count may be below 0")
    seen = {to: count for to, count in counts.items() if count}
    total, row = sum(seen.values()), dict.fromkeys(counts, 0)
    if not (seen or found_at(("states", name, "dead"), data)):
        raise ValueError("has nobody in it; give counts, or a row of probabilities")
    if len(seen) < 2:
        return row | dict.fromkeys(seen, 1) | {name: REST}
    if total < 1 + ROUNDING:
        raise ValueError(f"sums to only {total:g}; if these are probabilities, call them that")
    if name not in counts:
        raise ValueError(f"lacks those who stayed; add {name} = 0 if none did")
    names = {to: re.sub(r"\W", "_", f"{stem}_{to}") for to in seen}
    parameters, priors = (data.setdefault(key, {}) for key in ("parameters", "priors"))
    if not (isinstance(parameters, dict) and isinstance(priors, dict)):
        raise ValueError("needs [parameters] and [priors] to be tables")
    for to, parameter in names.items():
        if parameter in parameters and stem not in priors:
            raise ValueError(f"makes a parameter {parameter}, but that name is taken; rename it")
        parameters[parameter] = {"value": seen[to] / total, "source": f"{seen[to]:g} of {total:g}"}
    priors[stem] = {"dirichlet": {"parameters": [*names.values()], "alpha": [*seen.values()]}}
    return row | names | {name: REST}


def check_matrix(matrix: Matrix, states: Mapping[str, Any], clocks: Mapping[str, Any]) -> None:
    rows = matrix.probabilities
    for name in (*matrix.states, *rows, *(to for row in rows.values() for to in row)):
        if name not in states:
            raise ValueError(f"matrix: {unknown('state', name, states)}")
    for name, total in matrix.misses(clocks):
        if abs(total - 1) > ROUNDING and not (states[name].dead and total == 0):
            raise ValueError(
                f"matrix: the row for {name} sums to {total:.10g}; make it 1, or write "
                f'"{REST}" for the chance of staying. A row is where people come from'
            )
    for name, row in rows.items():
        if states[name].dead and any(np.any(row[to](clocks)) for to in row if to != name):
            raise ValueError(f"matrix: {name} is dead, but its row has people leave it")
