"""The simulated rows that fairness reads: a finished run's, or a scenario's as they are made."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from hepabm.experiments.execution.arguments import ScenarioSource, is_plain
from hepabm.experiments.execution.jobs import Job
from hepabm.experiments.execution.points import Simulator, formula_names
from hepabm.experiments.fairness.listings import DIVISIONS, require_waiting_list
from hepabm.files.errors import InputError
from hepabm.results.result import Result
from hepabm.results.solver import assemble
from hepabm.scenario.files import as_scenario
from hepabm.scenario.scenario import Scenario
from hepabm.scenario.sections.measures import Measure

REPLICATIONS = 100


class Run(NamedTuple):
    scenario: Scenario
    seed: int
    replications: int
    parts: Iterable[Result]

    @classmethod
    def of(
        cls,
        source: Result | ScenarioSource,
        by: Sequence[str] | None,
        where: str | None,
        replications: int | None,
        seed: int | None,
        threads: int | None,
        progress: bool | None,
    ) -> "Run":
        scenario = source.scenario if isinstance(source, Result) else _scenario(source)
        require_waiting_list(scenario)
        spells = not is_plain(scenario) or where is not None or not {*(by or ())} <= {*DIVISIONS}
        names = {*(by or ()), *Measure({"where": where or ""}).names} & formula_names(scenario)
        if isinstance(source, Result) and names - {*source.tables.get("spells", names)}:
            raise InputError(
                f"this result's spells do not have the formula {min(names)}; "
                "give fairness the scenario itself"
            )
        if isinstance(source, Result):
            if spells and "spells" not in source.tables:
                raise InputError(
                    "this result has no row for each spell; run with spells=True, and people=True "
                    "to see who gains, or give fairness the scenario itself"
                )
            if not source.tables.keys() & {"people", "spells"}:
                raise InputError("this result has no row for each person; run with people=True")
            return cls(scenario, source.seed, source.replications, [source])
        seed = 1 if seed is None else seed
        simulator = Simulator(scenario, seed, True, ["spells"] * spells, formulas=names)
        count = simulator.count(replications, usual=REPLICATIONS)
        return cls(scenario, simulator.seed, count, _parts(simulator, count, threads, progress))


def _scenario(source: Any) -> Scenario:
    if str(source).lower().endswith((".csv", ".tsv", ".txt", ".xlsx")) or hasattr(
        source, "columns"
    ):
        raise InputError("give a Result or a scenario; a table of patients goes in extract=")
    return as_scenario(source)


def _parts(
    simulator: Simulator, count: int, threads: int | None, progress: bool | None
) -> Iterator[Result]:
    scenario = simulator.scenario
    with Job(
        "fairness", scenario, {}, simulator.unit(count), threads, {"progress": progress}
    ) as job:
        if not simulator.tables:  # patients with only clocks are few, and are read all at once
            yield simulator.result(job, (), count)
            return
        for part in job.map(simulator, [((), chunk) for chunk in simulator.chunks(range(count))]):
            yield assemble(scenario, simulator.solver, simulator.seed, [part])
            job.advance(len(part["totals"]))
