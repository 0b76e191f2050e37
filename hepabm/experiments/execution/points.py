"""Solve a scenario at points, which are sets of parameter values, on the same people."""

import pickle
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np

from hepabm.experiments.execution.jobs import Job
from hepabm.experiments.saved.journal import Arrays
from hepabm.files.errors import InputError, whole_number
from hepabm.files.warnings import Given, warn
from hepabm.results.result import Result
from hepabm.results.solver import Parts, Solver, assemble, solver_for
from hepabm.scenario.scenario import Scenario

REPLICATIONS = 1000
MAX_SEED = 2**64 - 1
MAX_TOTALS = 10**9  # 8 GB of temporary file

Point = tuple[tuple[str, float], ...]


class Simulator:
    """Does one task: some replications at one point. It can be sent to another process."""

    def __init__(
        self,
        scenario: Scenario,
        seed: int,
        people: bool = False,
        tables: Sequence[str] = (),
        model: Any = None,
        formulas: Iterable[str] = (),
    ) -> None:
        """`tables` are those of a transplant programme that are made only on request.

        Of the names in `formulas`, those of named formulas become columns of `spells`.
        """
        if tables and scenario.model != "transplant":
            raise InputError(
                f"{scenario.name}: `{tables[0]}` is a table of a waiting list, which a "
                f"{scenario.model} model lacks; leave it out"
            )
        self.tables = tuple(tables)
        self.formulas = tuple(sorted(formula_names(scenario).intersection(formulas)))
        self.scenario = scenario
        self.seed = whole_number("seed", seed, 0, MAX_SEED)
        self._seed_as_given = seed
        self.people = people
        self._tabulating = True
        self.model = model
        self.solver = solver_for(scenario, model)
        self.at = lru_cache(maxsize=16)(self._at)

    def _at(self, point: Point) -> tuple[Scenario, Solver]:
        if not point:
            return self.scenario, self.solver
        try:
            scenario = self.scenario.at(dict(point))
            return scenario, solver_for(scenario, self.model)
        except InputError as fault:
            raise InputError(f"{fault} {_where(point)}") from None

    def check(self, points: Iterable[Point]) -> None:
        """Find now, not an hour in, what the scenario refuses there. Warn once of each new slip."""
        known = self.scenario.slips()
        for point in points:
            for place, slip in self.at(point)[0].slips().items():
                if place not in known:
                    known[place] = slip
                    warn(f"{self.scenario.origin}: {slip} {_where(point)}")

    def skip_tables(self) -> None:
        """Spare a deterministic model its own tables, which can cost more than its solution."""
        self._tabulating = self.solver.stochastic

    def __call__(self, task: tuple[Point, range]) -> Arrays:
        point, replications = task
        return self.simulate(*self.at(point), replications)

    def simulate(self, scenario: Scenario, solver: Solver, replications: range) -> Arrays:
        """`scenario` is this one at some point, and `solver` is its solver."""
        return self._solve(solver, replications)

    def _solve(self, solver: Solver, replications: range, more: Iterable[str] = ()) -> Arrays:
        """The solver's arrays, with those for `more` tables than were asked for."""
        asked: dict[str, Any] = {"people": self.people} | dict.fromkeys([*self.tables, *more], True)
        if self.formulas and "spells" in asked:
            asked["formulas"] = self.formulas
        return solver.solve(self.seed, replications, **asked)

    def __reduce__(self) -> tuple[Any, ...]:
        asked = self.people, self.tables, self.model, self.formulas
        if self.model is None:
            # Only Dask's own pickler can send a user's function.
            with suppress(pickle.PicklingError, AttributeError, TypeError):
                sent = pickle.dumps(self.scenario)
                if b"__main__" not in sent:
                    return _received, (type(self), sent, self.seed, *asked)
        return type(self), (self.scenario, self.seed, *asked)

    @property
    def totals_each(self) -> int:
        solver = self.solver
        return len(self.scenario.strategies) * len(solver.groups) * len(solver.outcomes)

    def count(
        self, replications: int | None, seed_used: bool = False, usual: int = REPLICATIONS
    ) -> int:
        """How many replications a point needs: those asked for, the scenario's, or the `usual`."""
        if replications is None:
            replications = self.scenario.replications or (usual if self.solver.stochastic else 1)
        most = MAX_TOTALS // (self.totals_each if self.solver.stochastic else 1)
        count = whole_number("replications", replications, 1, most)
        if count > 1:
            self.needs_no("replications", replications, default=REPLICATIONS)
        if not seed_used:
            self.needs_no("seed", self._seed_as_given, default=1)
        return count if self.solver.stochastic else 1

    def needs_no(self, setting: str, value: int, default: int) -> None:
        """Warn of a setting that only a simulation uses, if the user is seen to have given it."""
        if not self.solver.stochastic and (value != default or isinstance(value, Given)):
            warn(
                f"{setting}: is ignored, since the {self.scenario.solver} solver simulates "
                "nothing; leave it out, or choose a solver that simulates"
            )

    def chunks(self, replications: range) -> list[range]:
        size = self.solver.chunk
        return [replications[i : i + size] for i in range(0, len(replications), size)]

    def results(
        self, job: Job, points: Sequence[Point], count: int, first: int = 0
    ) -> Iterator[Result]:
        """Yield each point's Result. All have the same replications, so the same people."""
        chunks = self.chunks(range(first, first + count))
        parts = job.map(self, ((point, chunk) for point in points for chunk in chunks))
        for point in points:
            collected = Parts()
            for i, part in enumerate(islice(parts, len(chunks))):
                collected.add(part)
                job.advance(len(part["totals"]))
                if (self.people or self.tables) and i == 0:
                    check_room(part, count)
            yield assemble(*self.at(point), self.seed, collected, self._tabulating)

    def result(self, job: Job, point: Point, count: int, first: int = 0) -> Result:
        (result,) = self.results(job, [point], count, first)
        return result

    def trial(self) -> Result:
        """One replication, here and now, to see what the tables look like."""
        return assemble(self.scenario, self.solver, self.seed, [self(((), range(1)))])

    def simulated(self, count: int) -> int | None:
        """The replications to report: none, for a solver that simulates nothing."""
        return count if self.solver.stochastic else None

    def unit(self, total: int | None) -> tuple[str, int | None]:
        """What a progress bar counts, and how many."""
        return "replications" if self.solver.stochastic else "solutions", total


@lru_cache(maxsize=4)
def _received(kind: type[Simulator], scenario: bytes, *arguments: Any) -> Simulator:
    """A worker checks a scenario once, and keeps its solvers from one task to the next."""
    return kind(pickle.loads(scenario), *arguments)


def on_request(**tables: bool) -> list[str]:
    return [name for name, asked in tables.items() if asked]


def formula_names(scenario: Scenario) -> set[str]:
    """The names of a programme's formulas, under any strategy and in any group."""
    programmes = scenario.definitions.values() if scenario.model == "transplant" else ()
    owners = (owner for p in programmes for owner in (p, *p.groups.values()))
    return {name for owner in owners for name in getattr(owner, "formulas", ())}


def _where(point: Point) -> str:
    return f"(with {', '.join(f'{name} = {value:g}' for name, value in point)})"


def check_room(first_part: Mapping[str, np.ndarray], replications: int) -> None:
    bytes_each = sum(array.nbytes for array in first_part.values()) / len(first_part["totals"])
    if (most := int(4e9 / bytes_each)) < replications:
        raise InputError(
            f"a row for each person, spell or year would take over 4 GB; "
            f"ask for at most {most:,} replications"
        )
