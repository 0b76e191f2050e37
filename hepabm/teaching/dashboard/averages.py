"""What the batch runner says of the two strategies, so that a class can tell luck from effect."""

from functools import lru_cache
from typing import NamedTuple

from hepabm.economics.estimates import margin, mean_and_se
from hepabm.experiments.base.runs import run
from hepabm.files.errors import InputError
from hepabm.report.numbers import figure
from hepabm.results.result import Result
from hepabm.scenario.scenario import Scenario
from hepabm.teaching.dashboard.comparison import Comparison
from hepabm.teaching.dashboard.controls import QUICK

FEWEST, MOST = 50, 1000  # replications
ARRIVALS = 4_000_000  # in all the replications of a plain programme: a second or two of work


class Change(NamedTuple):
    """The mean of the right's outcome less the left's."""

    mean: float
    se: float
    clear: bool  # whether its 95% interval leaves out 0

    def __str__(self) -> str:
        return figure(self.mean, self.se, sign=True)


class Averages(NamedTuple):
    replications: int
    life_years: dict[str, Change]  # by group, for those whose lives ever differ
    waitlist_deaths: Change


def averages(model: Comparison) -> Averages | None:
    """None unless a batch would be of the same model, and quick to run."""
    shown = [side.strategy for side in model.sides]
    quick = all(programme.expected_arrivals <= QUICK for programme in model.programmes)
    if len(set(shown)) < 2 or not quick or not model.as_written:
        return None
    if (result := _batch(model.scenario)) is None:
        return None
    left, right = map(result.strategies.index, shown)

    def change(*outcome_and_group: str) -> Change:
        samples = result.samples(*outcome_and_group)
        mean, se = map(float, mean_and_se(samples[:, right] - samples[:, left]))
        return Change(mean, se, bool(abs(mean) > margin(se, len(samples))))

    by_group = {group: change("life_years", group) for group in result.groups}
    differing = {group: years for group, years in by_group.items() if abs(years.mean) > 1e-9}
    return Averages(result.replications, differing, change("waitlist_deaths"))


@lru_cache(maxsize=8)
def _batch(scenario: Scenario) -> Result | None:
    programmes = scenario.definitions.values()
    slow = any(each.uses_formulas or each.needs_agents for each in programmes)
    affordable = ARRIVALS / max(1, *(each.expected_arrivals for each in programmes))
    count = FEWEST if slow else min(max(int(affordable // FEWEST), 1) * FEWEST, MOST)
    try:
        return run(scenario, count)
    except InputError:  # in years or strategies that the page may never come to
        return None
