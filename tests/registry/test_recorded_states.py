"""Recorded arrivals with centres, traits and changes of state, against a naive replay."""

import numpy as np
import pandas as pd
import pytest

import hepabm
from hepabm.files.errors import InputError
from hepabm.files.warnings import listening

SCENARIO = """format = 1
model = "transplant"
counted_years = 2
horizon = 2
centres = { east.at = [40.7, -74], west.at = [34, -118.2] }
livers.recorded.file = "livers.csv"
allocation.suitable = "abs(weight - organ.weight) < 25"
allocation.classes = ["urgent", "centre == organ.centre"]
allocation.rank = ["score"]

[groups.adults.recorded]
file = "candidates.csv"
updates = "updates.csv"
"""
STATES = """states."6190-6299" = "waiting"
states.6999 = "inactive"
states.6011 = "acute"
states."too sick" = "sick"

[groups.adults]
start = "waiting"
states.waiting = { list = "active", surgery.then = "grafted" }
states.acute = { list = "urgent", surgery.then = "grafted" }
states.inactive.list = "inactive"
states.grafted.utility = 1
states.sick.utility = 0.3
states.dead.dead = true
"""
CLOCKS = """removals = "died"
outcomes."too sick" = "removal"

[groups.adults]
death_clock.fixed.time = 50
graft_survival.fixed.time = 50
"""


def records(seed, count=60):
    random = np.random.default_rng(seed)

    def shared(size):
        centres = random.choice(["east", "west"], size)
        return {"blood": "O", "centre": centres, "weight": random.integers(50, 110, size)}

    def health(size):
        return {
            "score": random.integers(-9, 41, size),
            "status": random.choice([6215, 6215, 6999, 6011], size),
        }

    listed = np.sort(random.choice(400, count, replace=False))
    people = pd.DataFrame({"id": range(count), "listed": listed, **shared(count), **health(count)})
    people["removed"] = listed + random.integers(0, 200, count)
    people["outcome"] = random.choice(["death", "too sick"], count)
    whose = random.integers(0, count, 3 * count)
    dates = random.integers(people.listed[whose], people.removed[whose] + 1)
    updates = pd.DataFrame({"id": whose, "date": dates, **health(len(whose))})
    updates.loc[::4, "score"], updates.loc[1::4, "status"] = np.nan, np.nan
    days = np.sort(random.integers(0, 500, count // 2))
    return (
        people,
        updates,
        pd.DataFrame({"id": range(len(days)), "date": days, **shared(len(days))}),
    )


def naive(people, updates, livers):
    """Each candidate's ending: its kind, its day, and the centre of any liver."""
    endings = {p.id: (p.outcome, p.removed, None) for p in people.itertuples()}
    for liver in livers.itertuples():
        choices = []
        for p in people.itertuples():
            if endings[p.id][0] == "transplant" or not p.listed <= liver.date <= p.removed:
                continue
            score, status = p.score, p.status
            for update in (
                updates[updates.id == p.id].sort_values("date", kind="stable").itertuples()
            ):
                if update.date <= liver.date:
                    score = score if np.isnan(update.score) else update.score
                    status = status if np.isnan(update.status) else update.status
            if status != 6999 and abs(p.weight - liver.weight) < 25:
                tier = 2 if status == 6011 else p.centre == liver.centre
                choices.append((tier, score, -p.listed, p.id))
        if choices:
            endings[max(choices)[-1]] = "transplant", liver.date, liver.centre
    return list(endings.values())


@pytest.fixture
def load(tmp_path):
    def loaded(people, updates, livers, rest=STATES, start=SCENARIO):
        for name, table in {"candidates": people, "updates": updates, "livers": livers}.items():
            table.to_csv(tmp_path / f"{name}.csv", index=False)
        (tmp_path / "s.toml").write_text(start + rest)
        with listening():
            return hepabm.load(tmp_path / "s.toml")

    return loaded


def spells_of(scenario):
    return hepabm.run(scenario, 1, spells=True).spells.sort_values("start")


def endings(spells):
    kinds = spells.outcome.astype(str).replace("removal", "too sick")
    centres = spells.organ_centre.astype(object).where(kinds == "transplant", None)
    return list(zip(kinds, np.rint(spells.end * 365.25), centres, strict=True))


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_group_with_states_follows_its_records(load, seed):
    people, updates, livers = records(seed)
    scenario = load(people, updates, livers)
    spells = spells_of(scenario)
    assert endings(spells) == naive(people, updates, livers)
    assert list(spells.centre) == list(people.centre) and list(spells.weight) == list(people.weight)
    assert set(spells.to[spells.outcome == "removal"]) == {"sick"} and scenario.warnings == []


def test_a_group_with_clocks_has_its_recorded_centres_and_traits(load):
    people, updates, livers = records(4)
    updates = updates.dropna(subset="score")
    scenario = load(people.drop(columns="status"), updates.drop(columns="status"), livers, CLOCKS)
    expected = naive(
        people.assign(status=6215, outcome="death"), updates.assign(status=6215), livers
    )
    assert endings(spells_of(scenario)) == expected


def test_the_model_takes_over_where_a_record_stops(load):
    """Nobody dies within their record, and the modelled rate holds from its end."""
    count = 400
    people = pd.DataFrame({"id": range(count), "listed": 0, "blood": "O", "score": 9, "weight": 1})
    people = people.assign(centre="east", removed=100, outcome="transplant")
    updates = pd.DataFrame({"id": range(count), "date": 50, "status": 6999})
    mortal = """states = { 6999 = "inactive" }
[groups.adults]
start = "waiting"
states.waiting = { list = "active", to.dead.rate = 50, surgery.then = "dead" }
states.inactive = { list = "inactive", to.dead.rate = 12 }
states.dead.dead = true
"""
    after = spells_of(load(people, updates, records(1)[2], mortal)).end - 100 / 365.25
    assert after.min() > 0 and after.mean() == pytest.approx(1 / 12, abs=3 / 12 / count**0.5)


def test_a_file_that_says_only_who_came_is_the_same_as_its_columns(load):
    people = pd.DataFrame({"id": ["P", "Q"], "listed": [0, 365.25], "blood": "O", "score": [30, 9]})
    start = """format = 1
model = "transplant"
counted_years = 2
livers.per_year = 1
[groups.adults]
start = "waiting"
states.waiting = { list = "active", to.dead.rate = 1, surgery.then = "grafted" }
states.grafted.to.dead.rate = 0.04
states.dead.dead = true
"""
    inline = 'recorded = { listed = [0, 1], blood = ["O", "O"], score = [30, 9] }'
    from_file, typed = (
        load(people, people, people, rest, start)
        for rest in ('recorded.file = "candidates.csv"', inline)
    )
    assert hepabm.run(from_file, 20).summary.equals(hepabm.run(typed, 20).summary)


def test_slips_in_records_are_named(load):
    people, updates, livers = records(1)
    with pytest.raises(InputError, match="unknown state '6010'"):
        load(people.replace({"status": {6011: 6010}}), updates, livers)
    with pytest.raises(InputError, match="unknown centre 'wset'"):
        load(people, updates, livers.replace({"centre": {"west": "wset"}}))
    with pytest.raises(InputError, match="names states, but this group has clocks"):
        load(people, updates, livers, "states = {}\n" + CLOCKS)
    warnings = " ".join(load(people, updates.dropna(subset="score"), livers, CLOCKS).warnings)
    assert "updates.csv: cell D1" in warnings and "traits.status" in warnings


@pytest.mark.slow
def test_each_strategy_replays_the_same_records_and_a_saved_run_stands_alone(load, tmp_path):
    people, updates, livers = records(5)
    rules = '[strategies.by_wait]\nallocation.rank = ["waited"]\n[strategies.by_score]\n'
    result = hepabm.run(
        load(people, updates, livers, STATES + rules), 2, spells=True, out=tmp_path / "run"
    )
    spells = result.spells.query("replication == 1").sort_values("start")
    assert endings(spells[spells.strategy == "by_score"]) == naive(people, updates, livers)
    unscored = people.assign(score=0), updates.assign(score=0), livers
    assert endings(spells[spells.strategy == "by_wait"]) == naive(*unscored)
    (tmp_path / "candidates.csv").unlink()
    assert hepabm.load_run(tmp_path / "run").scenario == result.scenario


@pytest.mark.slow
def test_mesas_agents_have_their_recorded_centres_and_states(load):
    people, updates, livers = records(6)
    model = hepabm.TransplantModel(load(people, updates, livers), rng=0)
    model.advance(200.5 / 365.25)
    ended = pd.Series([day for _, day, _ in naive(people, updates, livers)])
    expected = people[(people.listed <= 200) & (ended > 200)]
    listed = [
        p
        for p in model.agents_by_type[hepabm.Patient]
        if p.state in ("waiting", "acute", "inactive")
    ]
    assert sorted((p.traits["weight"], p.centre.name) for p in listed) == sorted(
        zip(expected.weight, expected.centre, strict=True)
    )


def test_a_column_that_gives_way_to_something_of_its_name_is_named(load):
    people, updates, livers = records(1)
    scenario = load(
        people.assign(height=170, size=2),
        updates,
        livers,
        STATES + 'traits.height = "size"\n[parameters]\nsize = 1\n',
    )
    height, size = sorted(scenario.warnings)
    assert "the trait is drawn" in height and "has that name" in size


def test_death_by_score_holds_below_zero():
    count = 4000
    group = {
        "recorded": {"listed": [0.0] * count, "blood": ["O"] * count, "score": [-10.0] * count},
        "pathway": "never_listed",
        "severity": {"death": {"rate": 1, "per_point": 0.1, "at_score": 0}},
    }
    data = {"model": "transplant", "counted_years": 1, "livers": {"per_year": 1}}
    result = hepabm.run(hepabm.Scenario(data | {"groups": {"children": group}}), 1)
    assert result.samples("life_years").item() / count == pytest.approx(
        np.e, abs=3 * np.e / count**0.5
    )
