"""Slips with a liver's hours, its second round, extra livers, statistics and `starts`."""

import tomllib

import pytest

import hepabm

pytestmark = pytest.mark.filterwarnings("ignore::hepabm.InputWarning")

BASE = """
model = "transplant"
burn_in = 2
counted_years = 3
horizon = 6
livers.per_year = 40
livers.traits.dcd.chance = 0.3
groups.p.per_year = 50
groups.p.traits.frail.chance = 0.5
groups.p.start = "w"
groups.p.states.w = { list = "active", to.dead.rate = 0.5, surgery.then = "g" }
groups.p.states.g.to.dead.rate = 0.1
groups.p.states.dead.dead = true
"""
TIMED = "offers.accepted = 0.3\noffers.hours_to_answer = 1\n"
TWO = "strategies.a = {}\n"
RANKED = '\nallocation.rank = ["waited + centre.m"]'
TIED = """
groups.p.states.g.to.x.survival.fixed = "42 days"
groups.p.states.g.to.y.survival.fixed = "6 weeks"
groups.p.states.x.to.dead.rate = 1
groups.p.states.y.to.dead.rate = 1
"""


def scenario(text):
    return hepabm.Scenario(tomllib.loads(BASE + text))


@pytest.mark.parametrize(
    "text, warning",
    [
        (TIMED + "offers.rescue = 4", "offers.rescue: is a yes or a no"),
        (TIMED + 'offers.rescue = "0.2 if organ.dcd else 0"', "offers.rescue: is a yes or a no"),
        ("offers.deadline = 6", "offers.deadline: has no effect, as no offer takes any time"),
        ('offers.accepted = "0.5 - hours / 100"', "offers.accepted: reads `hours`, which stays 0"),
        ('allocation.rank = ["waited * rescue"]', "allocation.rank: reads `rescue`, which stays 0"),
        (TIMED + "offers.deadline = 0.5", "the first offer takes 1, so every liver is discarded"),
        (TIMED + 'offers.rescue = "offer > 2"\noffers.most = 3', "as offers.most = 3 ends"),
        (TIMED + 'offers.rescue = "hours > 8"\noffers.deadline = 8', "as offers.deadline = 8 ends"),
        ("livers.extra.old = { per_year = 1, traits.dcdd = 1 }", "did you mean 'dcd'?"),
        ('statistics.m = { of = "deaths", window = 90 }' + RANKED, "window: is 90 years"),
        ('statistics.m = { of = "deaths", every = 30 }' + RANKED, "every: is 30 years"),
        ('statistics.m.of = "discards"' + RANKED, "no liver is discarded without [offers]"),
        (TWO + "strategies.b = { starts = 4, livers.per_year = 9 }", "but counted_years is 3"),
        (TIED, "g.to.y: is never made, as the move to x always comes first"),
        (
            TIED + "groups.p.states.g.to.w = { survival.weibull = { shape = 2, scale = 9 }, "
            'hazard_ratio = "1 + frail" }',
            "g.to.y: is never made",
        ),
        ('groups.p.states.g.cost = "100 * (time_in_state < 90)"', "with 90, which is years"),
        (
            'groups.p.states.g.to.w = { probability = "time_in_state > 1", per = "1 year" }',
            "leaves nobody for the other moves",
        ),
    ],
)
def test_a_slip_is_named(text, warning):
    (said,) = scenario(text).warnings
    assert warning in said


@pytest.mark.parametrize(
    "text",
    [
        TIMED + "offers.rescue = true",
        TIMED + "offers.rescue = 0",
        TIMED + 'offers.rescue = "offer >= 2"\noffers.most = 3',
        TIMED + 'offers.rescue = "hours >= 8"\noffers.deadline = 8',
        TIMED + 'offers.rescue = "offer >= 5 or organ.dcd"\noffers.most = 3',
        TIMED + 'offers.deadline = "0.5 if organ.dcd else 1"',
        'statistics.m = { of = "deaths", window = "90 days", every = 5 }' + RANKED,
        'formulas.rescue = "frail"\nallocation.rank = ["rescue"]',
        # One strategy alone may give the keys.
        'offers.accepted = "0.5 - hours / 100"\noffers.deadline = 6\n'
        + TWO
        + 'strategies.b.offers.hours_to_answer = 1\nstrategies.c.offers.accepted = "1 - hours"',
        'allocation.rank = ["waited * rescue"]\n'
        + TWO
        + 'strategies.b.offers.rescue = "offer > 1"',
        'statistics.m.of = "discards"\n' + TWO + "strategies.b.offers.accepted = 0.1" + RANKED,
    ],
)
def test_a_right_file_is_quiet(text):
    assert not scenario(text).warnings


@pytest.mark.parametrize(
    "text, error",
    [
        ('offers.deadline = "6 hours"', "give a plain number of hours"),
        ('offers.hours_to_answer = "30min"', "give a plain number of hours"),
        ('statistics.m = { of = "deaths", within = "250 km" }', "plain number of kilometres"),
        ('offers.deadline = "4 if dcd else 8"', "did you mean 'organ.dcd'"),
        ('statistics.m.of = "deaths"\nallocation.rank = ["m"]', "did you mean 'centre.m'"),
        (TWO + "strategies.b.start = 1", "did you mean 'starts'"),
        (TWO + "strategies.b.starts = 2025-01-01", "is the date 2025-01-01, but must be a number"),
    ],
)
def test_an_error_says_what_to_write(text, error):
    with pytest.raises(hepabm.InputError, match=error):
        scenario(text)


def test_the_move_that_is_said_never_to_be_made_is_not():
    people = hepabm.run(scenario(TIED), 1, people=True).people
    assert people.years_in_x.sum() > 0 == people.years_in_y.sum()
