"""Run until a standard error is small enough."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Unpack

import numpy as np

from hepabm.experiments.base.breakdowns import as_asked, with_breakdown
from hepabm.experiments.execution.arguments import ScenarioSource, scenario_for
from hepabm.experiments.execution.jobs import Job, Options
from hepabm.experiments.execution.points import MAX_TOTALS, check_room, on_request
from hepabm.experiments.measures.measuring import MeasuringSimulator
from hepabm.files.errors import InputError, finite_number, known_name, whole_number
from hepabm.files.warnings import heard, noting, warn
from hepabm.results.result import EVERYONE, NET_BENEFIT, Result
from hepabm.results.solver import Parts, assemble

LIMIT = 1_000_000
FIRST_REPLICATIONS = 200  # fewer would often stop on a standard error that is low by chance


@noting
def run_until(
    scenario: ScenarioSource,
    se: float,
    outcome: str = NET_BENEFIT,
    group: str = EVERYONE,
    seed: int = 1,
    threads: int | None = None,
    *,
    strategies: str | Iterable[str] | None = None,
    limit: int = LIMIT,
    years: bool = False,
    spells: bool = False,
    breakdown: bool | None = None,
    **options: Unpack[Options],
) -> Result:
    """Add replications until every difference from the first strategy is precise enough.

    Args:
        scenario: A Scenario, a shipped name or a path.
        se: The largest standard error allowed. With one strategy, it is that of the total.
        outcome: An outcome of the summary, or "net_benefit".
        group: The group whose outcome it is; by default, everyone.
        seed: The same seed gives the same people.
        threads: By default, every processor. It changes no number.
        strategies: Those to compare, with the comparator first; by default, all.
        limit: The most replications to run. If that is reached first, there is a warning.
        years: Whether to add a programme's table `years`.
        spells: Whether to add a programme's table `spells`, with a row for each time on the list.
        breakdown: Whether to add cost and QALYs by category, state and year; by default, only where
            costs have categories.
        **options: `out`, `overwrite`, `scheduler` and `progress`, as for `run`.

    Returns:
        The Result that `run` gives for as many replications.

    Example:
        >>> import hepabm
        >>> hepabm.run_until("single-queue", se=3, outcome="waitlist_deaths").replications
        200
    """
    tables = on_request(years=years, spells=spells)
    simulator = MeasuringSimulator(
        scenario_for(scenario, None, options, strategies), seed, tables=tables
    )
    scenario, solver = simulator.scenario, simulator.solver
    if (se := finite_number("se", se, low=0)) == 0:
        raise InputError("se is 0, which no number of replications reaches; give one above 0")
    known_name("outcome", outcome, (*solver.outcomes, NET_BENEFIT))
    known_name("group", group, (*solver.groups, EVERYONE))
    if outcome == NET_BENEFIT and scenario.willingness_to_pay is None:
        raise InputError(f"{scenario.origin}: has no willingness_to_pay; name another outcome")
    limit = whole_number("limit", limit, 2, MAX_TOTALS)
    simulator.needs_no("seed", seed, default=1)
    simulator.needs_no("the limit on replications", limit, default=LIMIT)
    most = min(limit, MAX_TOTALS // simulator.totals_each) if solver.stochastic else 1

    settings = (
        {
            "se": se,
            "outcome": outcome,
            "group": group,
            "seed": simulator.seed,
            "limit": limit,
        }
        | dict.fromkeys(tables, True)
        | as_asked(breakdown)
    )
    with Job("run_until", scenario, settings, simulator.unit(None), threads, options) as job:
        parts = Parts()
        done, wanted = 0, min(FIRST_REPLICATIONS, most)
        while wanted > done:
            for part in job.map(
                simulator, [((), c) for c in simulator.chunks(range(done, wanted))]
            ):
                parts.add(part)
                job.advance(len(part["totals"]))
                if tables:
                    check_room(part, wanted)
            result = assemble(scenario, solver, simulator.seed, parts)
            done, reached = (
                wanted,
                float(np.max(result.estimate(result.contrasts(outcome, group))[1])),
            )
            if reached > se:
                # The error falls as the root of the count. Aim a little beyond, but not too far.
                wanted = min(math.ceil(done * 1.05 * min(reached / se, 3) ** 2), most)
        if reached > se:
            warn(
                f"the standard error is {reached:.4g} at the limit of {done:,} replications; "
                f"{se:g} needs about {done * min(reached / se, 1e9) ** 2:,.0f}"
            )
            result = replace(result, noted=heard())
        return job.finish(with_breakdown(result, simulator, job, breakdown))
