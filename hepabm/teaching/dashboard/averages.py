"""What the batch runner says of the two strategies, so that a class can tell luck from effect."""

from functools import lru_cache

from hepabm.economics.estimates import margin, mean_and_se
from hepabm.experiments.base.runs import run
from hepabm.files.errors import InputError
from hepabm.report.numbers import figure
from hepabm.results.result import Result
from hepabm.scenario.scenario import Scenario
from hepabm.teaching.dashboard.comparison import Comparison
from hepabm.teaching.dashboard.controls import QUICK

REPLICATIONS = 50
OUTCOMES = {"life_years": "life-years", "waitlist_deaths": "deaths on the list"}


def on_average(model: Comparison) -> str:
    """The right's changes from the left, if the batch is the same model and is quick to run."""
    shown = [side.strategy for side in model.sides]
    quick = all(own.expected_arrivals <= QUICK for own in model.programmes)
    if len(set(shown)) < 2 or not quick or not model.as_written:
        return ""
    if (result := _batch(model.scenario)) is None:
        return ""
    left, right = map(result.strategies.index, shown)
    changes = []
    for outcome, name in OUTCOMES.items():
        samples = result.samples(outcome)
        mean, se = map(float, mean_and_se(samples[:, right] - samples[:, left]))
        unclear = " (no clear change)" * bool(abs(mean) < margin(se, REPLICATIONS))
        changes.append(f"{figure(mean, se, sign=True)} {name}{unclear}")
    years = model.programmes[0].counted_years
    return (
        f'<p class="average note">One run may be luck. The mean of {REPLICATIONS} whole runs, '
        f"each counting {years:g} years of patients: <b>{' and '.join(changes)}</b>.</p>"
    )


@lru_cache(maxsize=8)
def _batch(scenario: Scenario) -> Result | None:
    try:
        return run(scenario, REPLICATIONS)
    except InputError:  # in years or strategies that the page may never come to
        return None
