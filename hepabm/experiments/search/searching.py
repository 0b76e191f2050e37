"""The course of a search: a spread of points, rounds led by the surrogate, and the confirmation."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, Unpack

import numpy as np
from threadpoolctl import threadpool_limits

from hepabm.experiments.execution.arguments import ScenarioSource
from hepabm.experiments.execution.jobs import Job, Options
from hepabm.experiments.measures.measuring import MeasuringSimulator
from hepabm.experiments.search import choosing, confirming
from hepabm.experiments.search.evidence import Evidence, Judge
from hepabm.experiments.search.goals import Goals, as_list
from hepabm.experiments.search.outcome import Search
from hepabm.experiments.search.space import Space
from hepabm.experiments.search.trials import Trial, Trials
from hepabm.files.errors import InputError, known_name, whole_number
from hepabm.files.warnings import listening, noting
from hepabm.results.result import NET_BENEFIT
from hepabm.scenario.files import as_scenario

EVALUATIONS = 200
MAX_EVALUATIONS = 20_000
MAX_FINALISTS = 100
MAX_REPLICATIONS = 100_000
USUAL_REPLICATIONS = 2, 40  # the fewest and the most: a model that is quick gets more
ROUNDS = 25  # after the first points
ROAM_UNTIL, RECHECK_AT = 0.65, 0.75  # of the budget
RECHECKED = 4


@noting
def search(
    scenario: ScenarioSource,
    vary: str | Iterable[str] | Mapping[str, tuple[float, float] | range | None],
    strategy: str | None = None,
    *,
    minimise: str | Iterable[str] | None = None,
    maximise: str | Iterable[str] | None = None,
    subject_to: str | Iterable[str] | None = None,
    whole: str | Iterable[str] = (),
    evaluations: int = EVALUATIONS,
    replications: int | None = None,
    confirmations: int | None = None,
    finalists: int | None = None,
    seed: int = 1,
    threads: int | None = None,
    **options: Unpack[Options],
) -> Search:
    """Find the values of a strategy's parameters that do best within limits, and confirm them.

    A figure is a measure, an outcome of the summary for everyone, or `net_benefit`. The best of
    many noisy tries is flattered, so the finalists are run again on people whom the search never
    saw, and only those figures are reported.

    Args:
        scenario: A Scenario, a shipped name or a path.
        vary: The parameters, each mapped to (low, high), or to a `range` of whole numbers. A name
            alone takes the parameter's own `range`. They change only under `strategy`.
        strategy: The strategy to search; by default, the last.
        minimise: A figure to make small, or several. The first ranks the finalists.
        maximise: A figure to make large, or several. They come after those to minimise.
        subject_to: Limits, such as "km <= 1.1 * base.km". They read figures and parameters, and
            `base.X` is the first strategy's, at the scenario's own values, on the same people.
        whole: Those of the parameters that take only whole numbers.
        evaluations: How many points may be tried.
        replications: For each point; by default from 2 to 40, fewer for a larger model.
        confirmations: For each finalist; by default eight times `replications`, and at least 16.
        finalists: The most to confirm: by default 6, or with several objectives 12, or 30 if
            nothing is simulated.
        seed: The same seed gives the same people, points and numbers.
        threads: By default, every processor. It changes no number.
        **options: `out`, `overwrite`, `scheduler` and `progress`, as for `run`.

    Returns:
        A Search, with `best`, `front`, `tried` and `scenario`.

    Example:
        >>> import hepabm
        >>> vary = {"treatment_a_cost": (6_000, 18_000)}
        >>> found = hepabm.search("sick-sicker", vary, maximise="net_benefit", evaluations=8)
        >>> found.best
        {'treatment_a_cost': 6000.0}
    """
    scenario = as_scenario(scenario)
    strategy = known_name("strategy", strategy or scenario.strategies[-1], scenario.strategies)
    asked = {"minimise": minimise, "maximise": maximise, "subject_to": subject_to}
    texts = {key: as_list(key, value) for key, value in asked.items()}
    goals = Goals.of(*texts.values())
    compared = scenario.only(*dict.fromkeys([scenario.strategies[0], strategy]))
    simulator = MeasuringSimulator(compared, seed)
    stochastic = simulator.solver.stochastic
    space = Space.of(scenario, strategy, vary, whole, stochastic)
    figures = _figures(simulator, goals)
    confirming.check_columns(space.names, figures)

    budget = int(min(whole_number("evaluations", evaluations, 1, MAX_EVALUATIONS), space.size()))
    count, confirmed = _replications(simulator, replications, confirmations)
    if finalists is None:
        finalists = 6 if len(goals.objectives) == 1 else 12 if stochastic else 30
    finalists = whole_number("finalists", finalists, 1, MAX_FINALISTS)
    trials = Trials(simulator, strategy, space.names, figures)
    judge = Judge(goals, space, figures, compared, strategy)

    bounds = space.table.set_index("parameter")
    settings: dict[str, Any] = {"vary": {n: (row.low, row.high) for n, row in bounds.iterrows()}}
    settings |= {"whole": [*bounds.index[bounds.whole]], "strategy": strategy, **texts}
    settings |= {"evaluations": int(evaluations), "replications": count, "confirmations": confirmed}
    settings |= {"finalists": finalists, "seed": simulator.seed}
    again = (finalists + 1 + (RECHECKED + 1) * bool(goals.limits)) * confirmed * stochastic
    size = simulator.unit((budget + 1) * count + again)
    # The surrogate's matrices are small, and would round otherwise with more threads.
    with Job("search", scenario, settings, size, threads, options) as job, threadpool_limits(1):
        # Three sets of people: to search on, to recheck the limits on, and to confirm on.
        searched_on, rechecked_on = range(count), range(count, count + confirmed)
        fresh = range(rechecked_on.stop, rechecked_on.stop + confirmed) if stochastic else range(1)
        fixed = trials.of_base(job, searched_on)
        evidence, searched_base = Evidence(judge, fixed[0], stochastic), fixed[0]
        with listening():  # what looks wrong at points that are passed over does not matter
            rng = np.random.default_rng(simulator.seed)
            _explore(job, trials, evidence, budget, searched_on, rechecked_on, rng)

        values = choosing.finalists(evidence, finalists)
        trials.check(values)
        if stochastic:
            fixed, outcomes = trials.of_base(job, fresh), trials.at(job, values, fresh)
        else:
            rows = [evidence.values.tolist().index(point) for point in values.tolist()]
            outcomes = [Trial(evidence.means[[row]]) for row in rows]
        named = dict(zip(compared.strategies, fixed, strict=False))
        tables = [space.table, confirming.tried_table(evidence, searched_base)]
        tables += confirming.confirmed_tables(evidence, values, outcomes, named)
        counts = simulator.simulated(count), simulator.simulated(confirmed)
        aims: list[Any] = [tuple(each) for each in texts.values()]
        return job.finish(Search(scenario, simulator.seed, *counts, strategy, *aims, *tables))


def _explore(
    job: Job,
    trials: Trials,
    evidence: Evidence,
    budget: int,
    people: range,
    others: range,
    rng: np.random.Generator,
) -> None:
    """Spend the budget on the same `people`. A limit's edge is found again on `others`."""
    space = evidence.space
    values = space.first_points(min(max(2 * len(space) + 2, budget // 5), budget), budget, rng)
    batch = max(math.ceil((budget - len(values)) / ROUNDS), 2)
    to_recheck = evidence.stochastic and bool(evidence.judge.goals.limits)
    while len(values):
        evidence.add(values, trials.at(job, values, people))
        if not evidence.usable.any():
            raise InputError(
                f"all of the first {len(evidence):,} points were refused; mend the ranges. "
                f"The first: {evidence.refusals[0]}"
            )
        if to_recheck and len(evidence) >= RECHECK_AT * budget:
            leaders, to_recheck = choosing.finalists(evidence, RECHECKED), False
            base = trials.of_base(job, others)[0]
            evidence.correct(leaders, trials.at(job, leaders, others), base)
        if len(evidence) >= budget:
            return
        roam = len(evidence) < ROAM_UNTIL * budget
        values = choosing.next_points(evidence, min(batch, budget - len(evidence)), rng, roam)


def _figures(simulator: MeasuringSimulator, goals: Goals) -> list[str]:
    """Those to report: the objectives, every measure, and whatever else the limits read."""
    scenario, outcomes = simulator.scenario, simulator.solver.outcomes
    known = [*scenario.measures, *outcomes, NET_BENEFIT]
    goals.check(known, scenario.parameters)
    if NET_BENEFIT in {*goals.names} - {*scenario.measures} and scenario.willingness_to_pay is None:
        raise InputError(f"{scenario.origin}: has no willingness_to_pay, so no net_benefit")
    usual = scenario.measures or [
        o for o in ("qalys_discounted", "cost_discounted") if o in outcomes
    ]
    read = [name for name in goals.names if name in known]
    return list(dict.fromkeys([*goals.objectives, *usual, *read]))


def _replications(
    simulator: MeasuringSimulator, replications: int | None, confirmations: int | None
) -> tuple[int, int]:
    """How many each point has, and each finalist."""
    if not simulator.solver.stochastic:
        simulator.count(replications, seed_used=True)
        simulator.needs_no("confirmations", confirmations or 1, default=1)
        return 1, 1
    if replications is None:
        replications = int(np.clip(simulator.solver.chunk, *USUAL_REPLICATIONS))
    count = whole_number("replications", replications, 1, MAX_REPLICATIONS)
    confirmations = 8 * max(count, 2) if confirmations is None else confirmations
    return count, whole_number("confirmations", confirmations, 2, 8 * MAX_REPLICATIONS)
