"""Budget impact, against sums that can be done by hand."""

import numpy as np
import pytest
from pytest import approx

import hepabm

pytestmark = pytest.mark.filterwarnings("error::hepabm.InputWarning")
PEOPLE = {"population": 1000, "entrants": [100, 200, 300], "uptake": [0.1, 0.5, 0.9]}


def model(**more):
    ill = {"cost": 100, "to": {"dead": {"rate": 0.5}}}
    data = {
        "model": "states",
        "horizon": 5,
        "start": "ill",
        "discounting": {"rate": 0.05},
        "parameters": {"price": {"value": 70, "prior": {"uniform": {"low": 50, "high": 90}}}},
        "states": {"ill": ill, "dead": {"dead": True}},
        "strategies": {"old": {}, "new": {"states": {"ill": {"entry_cost": "price", "cost": 60}}}},
    }
    return hepabm.Scenario(data | more)


@pytest.mark.parametrize("how", [{"cycle": "1 month"}, {"solver": "sojourn"}, {"solver": "agents"}])
def test_stacked_cohorts(how):
    years = hepabm.budget_impact(model(**how), **PEOPLE).years
    lived = -np.diff(np.exp(-0.5 * np.arange(4))) / 0.5
    entering = np.array([1100, 200, 300])
    new = entering * PEOPLE["uptake"]
    assert years.taking_up.tolist() == approx(new)
    without, saved = (np.convolve(x, lived)[:3] for x in (100 * entering, 40 * new))
    for name, expected in (("cost_without", without), ("impact", 70 * new - saved)):
        assert np.all(abs(years[name] - expected) <= 4 * years[f"{name}_se"] + 5e-4 * abs(expected))


@pytest.mark.slow
def test_draws_give_the_priors_interval_and_are_saved(cli):
    with open("m.toml", "w") as file:
        file.write(model().to_toml())
    options = "--population 10 --uptake 0.5 --years 1 --draws 100 --out out --json"
    (total,) = cli("budget", "m.toml", *options.split()).json()["total"]
    ends = np.quantile(model().draw(100)["price"], [0.025, 0.975])
    assert [total["impact_low"], total["impact_high"]] == approx(total["impact"] + 5 * (ends - 70))
    assert cli("rerun", "out").code == cli("report", "out").code == 0


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({}, "has nobody"),
        (PEOPLE | {"years": 5}, "has 3 values, but the budget has 5 years"),
        ({"population": 1, "uptake": 50}, "from 0 to 1"),
        ({"entrants": 1, "uptake": "time / 2"}, "is 1.5 at time 3"),
        ({"population": 1, "uptake": [0.1, 0.2]}, "only its first value"),
        ({"population": 1, "years": 6}, "the horizon is 5"),
        ({"population": 1, "strategy": "nwe"}, "unknown strategy"),
    ],
)
def test_slips(given, said):
    with pytest.raises((hepabm.InputError, hepabm.InputWarning), match=said):
        hepabm.budget_impact(model(), **given)
