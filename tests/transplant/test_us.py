"""The United States, at a small scale. scenarios/calibrate_us.py checks it at its real one."""

import numpy as np
import pytest

import hepabm


@pytest.fixture(scope="module")
def us():
    return hepabm.load("us")


def test_every_input_has_a_basis_and_every_centre_a_place(us):
    assert all(parameter.basis for parameter in us.parameters.values())
    assert len(us.definitions["share35"].centres) == 118 + 305


def test_a_copy_brings_its_tables(cli, us):
    cli("new", "us", "mine.toml")
    assert hepabm.load("mine.toml") == us


def old_place(row):
    """A patient's place under Share 35, read off the table of the rules."""
    near = [row.local, row.regional, True].index(True)
    if row.regional and row.urgent:
        return 1, 0, 0
    if row.regional and row.score >= 35:
        return 2, -row.score, near
    if row.regional and row.score >= 15:
        return 3 + near, -row.score, 0
    if row.urgent or row.score >= 15:
        return (5, 0, 0) if row.urgent else (6, -row.score, 0)
    return 7 + near, -row.score, 0


def new_place(row):
    ring = sum(row.km > edge for edge in (278, 463, 926))
    if row.urgent:
        return (1 if ring < 3 else 6), 0, 0
    if row.score < 15:
        return 8, ring, -row.score
    if ring == 3:
        return 7, 0, -row.score
    band = 0 if row.marginal else sum(row.score < edge for edge in (37, 33, 29))
    return 2 + band, ring, -row.score


@pytest.mark.parametrize(("year", "place"), [(2.0, old_place), (2.2, new_place)])
@pytest.mark.parametrize(("dcd", "age"), [(0, 40), (1, 40), (0, 70)])
def test_circles_ranks_made_up_patients_as_the_rules_say(us, year, place, dcd, age):
    rng, count = np.random.default_rng(1), 400
    urgent, area = rng.random(count) < 0.1, rng.integers(3, size=count)
    score, km = rng.integers(6, 41, count), rng.uniform(0, 1300, count)
    facts = {"urgent": urgent, "score": score, "distance": km, "year": year}
    facts |= {"centre.dsa": area, "organ.centre.dsa": 0, "organ.centre.reach": 926}
    facts |= {"centre.region": area // 2, "organ.centre.region": 0, "centre.median_meld": 29}
    facts |= {"organ.dcd": dcd, "organ.age": age, "blood": "A", "organ.blood": "A"}
    facts |= {"cancer": 0, "prompt": 0, "grafts": 0, "waited": 1}
    rank = us.definitions["circles"].context.match.rank
    keys = [np.broadcast_to(rule.tree({**rule.numbers, **facts}), count) for rule in rank]
    columns = urgent, score, km, area == 0, area < 2, np.full(count, dcd or age >= 70)
    rows = np.rec.fromarrays(columns, names="urgent,score,km,local,regional,marginal")
    places = [place(rows[i]) for i in np.lexsort([-1.0 * key for key in reversed(keys)])]
    assert places == sorted(places)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*has a step in year")
def test_the_rules_part_only_on_the_day_of_the_reform(us):
    changes = {"burn_in": 0, "counted_years": 0.2, "horizon": 0.2}
    short = us.with_changes(changes | {"parameters": {"reform_starts": {"value": 0.1}}})
    result = hepabm.run(short, 1, spells=True)
    assert "mean km" in str(result)
    assert "own centre" not in str(result)  # no donor is at one
    spells = result.spells.query("outcome == 'transplant'")
    for early in (True, False):
        own = spells[(spells.end < 0.1) == early].groupby("strategy", observed=True)
        assert own.distance.sum().nunique() == (1 if early else 3)
