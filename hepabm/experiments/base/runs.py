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
    """Run a scenario's strategies on the same people.

    Args:
        scenario: A Scenario, a shipped name or a path.
        replications: How many times to simulate; by default, the scenario's number, or 1000.
        seed: The same seed gives the same people.
        threads: By default, every processor. It changes no number.
        strategies: Those to compare, with the comparator first; by default, all.
        people: Whether to add the table `people`, with a row for each person.
        years: Whether to add a programme's table `years`.
        spells: Whether to add a programme's table `spells`, with a row for each time on the list.
        breakdown: Whether to add cost and QALYs by category, state and year; by default, only where
            costs have categories.
        model: A Mesa model's class, to be run for each strategy and replication.
        **options: `out` is a folder to save in, and to resume from. `overwrite` lets a different
            run there be replaced. `scheduler` is a Dask scheduler's address, or a client.
            `progress` says whether to show progress; by default, only where someone watches.

    Returns:
        A Result, with each strategy's totals, the differences, the ICERs, and any `measures`.

    Example:
        >>> import hepabm
        >>> hepabm.run("sick-sicker", strategies=["soc", "b"]).preferred
        'b'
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
