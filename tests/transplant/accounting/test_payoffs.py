"""Lives whose every date is known, against sums done by numerical integration."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad
from transplant.programmes import fixed, programme

import hepabm

PAYOFFS = {
    "unlisted": {"cost": {"starts": [0, 1], "values": [7, 3]}, "utility": 0.3},
    "waiting": {"cost": 10, "utility": 0.5},
    "relisted": {"cost": 50, "utility": 0.1},
    "graft": {
        "well": {"share": 0.75, "cost": {"starts": [0, 2, 20], "values": [30, 20, 999]}},
        "ill": {"share": 0.25, "cost": 40, "utility": {"starts": [0, 1], "values": [0.8, 0.6]}},
    },
    "end_of_life": {"lasts": 0.5, "cost": 200},
    "transplant_cost": 1000,
    "retransplant_cost": 400,
}
DISCOUNTING = {"cost": {"starts": [0, 5], "values": [0.06, 0.03]}, "health": 0.015}


def cost_weight(t):
    return 1.06 ** -min(t, 5) * 1.03 ** -max(t - 5, 0)


def worth(dates, rates, weight):
    spells = zip(pairwise(dates), rates, strict=True)
    return sum(rate * quad(weight, *spell, points=[5])[0] for spell, rate in spells)


def outcomes(livers, group="patients", **changes):
    """One patient, referred at year 1, whose clock runs out at year 4."""
    scenario = programme(
        {"recorded": {"time": livers, "blood": ["O"] * len(livers)}},
        discounting=DISCOUNTING,
        **{
            "recorded": {"listed": [1], "blood": ["A"]},
            "death_clock": fixed(3),
            "relisted_clock": fixed(1),
            "graft_survival": fixed(8),
            "payoffs": PAYOFFS,
        }
        | changes,
    )
    return hepabm.run(scenario, 1).summary.query("group == @group").set_index("outcome")["mean"]


@pytest.mark.parametrize(
    "livers, changes, costs, payments, utilities",
    [
        ([], {"pathway": "never_listed"}, ([1, 2, 3.5, 4], [7, 3, 200]), {}, ([1, 4], [0.3])),
        ([4], {}, ([1, 3.5, 4], [10, 200]), {}, ([1, 4], [0.5])),
        ([1.25], {"surgical_death": 1}, ([1, 1.25], [200]), {1.25: 1000}, ([1, 1.25], [0.5])),
        (
            [2],
            {"graft_failure": 1},
            ([1, 2, 2.5, 3], [10, 50, 200]),
            {2: 1000},
            ([1, 2, 3], [0.5, 0.1]),
        ),
        (
            [2, 2.5],
            {"graft_failure": 1},
            ([1, 2, 2.5, 4.5, 8.5, 10, 10.5], [10, 50, 30, 20, 40, 200]),
            {2: 1000, 2.5: 400},
            ([1, 2, 2.5, 8.5, 9.5, 10.5], [0.5, 0.1, 1, 0.8, 0.6]),
        ),
    ],
    ids=["never listed", "liver too late", "dies in surgery", "dies relisted", "regrafted"],
)
def test_a_life_is_worth_the_sum_of_its_phases(livers, changes, costs, payments, utilities):
    got = outcomes(livers, **changes)
    span = [utilities[0][0], utilities[0][-1]]
    for suffix, money, health in (
        ("", np.ones_like, np.ones_like),
        ("_discounted", cost_weight, lambda t: 1.015**-t),
    ):
        one_offs = sum(amount * money(time) for time, amount in payments.items())
        assert got["cost" + suffix] == pytest.approx(worth(*costs, money) + one_offs)
        assert got["qalys" + suffix] == pytest.approx(worth(*utilities, health))
        assert got["life_years" + suffix] == pytest.approx(worth(span, [1], health))
    assert got.transplants + got.retransplants == len(payments)


@pytest.mark.parametrize(
    "pathway, surgical_death, life_years, qalys, cost",
    [
        ("living_donor", 0, 30, 29.8, 5 + 60),
        ("living_donor", 1, 0, 0, 5),
        ("waiting_list", 1, 30, 30, 0),
    ],
)
def test_a_donor_is_followed_under_every_strategy(pathway, surgical_death, life_years, qalys, cost):
    donor = {
        "group": "donors",
        "survival": fixed(30),
        "surgical_death": surgical_death,
        "operation_cost": 5,
        "donating": {"cost": 2, "utility": {"starts": [0, 1], "values": [0.8, 1]}},
    }
    got = outcomes([], "donors", pathway=pathway, donor=donor, work_up=fixed(0.5))
    assert [got.people, got.life_years, got.qalys, got.cost, got.transplants] == pytest.approx(
        [1, life_years, qalys, cost, 0]
    )
    assert outcomes([], "donors", pathway=pathway, donor=donor, work_up=fixed(3)).people == 0
