"""Run a scenario."""

from collections.abc import Iterable
from typing import Any, Unpack

from hepabm.experiments.base.breakdowns import as_asked, with_breakdown
from hepabm.experiments.execution.arguments import ScenarioSource, scenario_for
from hepabm.experiments.execution.jobs import Job, Options
from hepabm.experiments.execution.points import on_request
from hepabm.experiments.measures.measuring import MeasuringSimulator
from hepabm.files.warnings import noting
from hepabm.results.result import Result
from hepabm.results.solver import assemble

__all__ = ["assemble", "run"]


@noting
def run(
    scenario: ScenarioSource,
    replications: int | None = None,
    seed: int = 1,
    threads: int | None = None,
    *,
    strategies: str | Iterable[str] | None = None,
    people: bool = False,
    years: bool = False,
    spells: bool = False,
    breakdown: bool | None = None,
    model: Any = None,
    **options: Unpack[Options],
) -> Result:
    """Run every strategy of a scenario on the same people.

    There are 1000 `replications`, unless the scenario or the caller says otherwise.
    The numbers depend on `seed` and `replications`, never on `threads`, which by default uses
    every processor. `people=True` adds `result.people`, a row for each person. For a transplant
    programme, `years=True` and `spells=True` add the tables of those names. `breakdown` adds cost
    and QALYs by category, state and year; by default, where costs have categories. `model` is a
    Mesa model's class, to be run for each strategy and replication. Like every experiment, it
    also takes `out`, `overwrite`, `scheduler` and `progress`.
    """
    tables = on_request(years=years, spells=spells)
    simulator = MeasuringSimulator(
        scenario_for(scenario, model, options, strategies), seed, bool(people), tables, model
    )
    count = simulator.count(replications)
    settings = {"replications": count, "seed": simulator.seed, "people": simulator.people}
    settings |= dict.fromkeys(tables, True) | as_asked(breakdown)
    with Job("run", simulator.scenario, settings, simulator.unit(count), threads, options) as job:
        result = simulator.result(job, (), count)
        return job.finish(with_breakdown(result, simulator, job, breakdown))
