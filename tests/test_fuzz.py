"""Damage good input at random, from a seed. Every case must end in a result or an InputError."""

import json
import math
import os
import random
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from transplant.journeys import reformed
from transplant.programmes import small
from transplant.whole_programmes import whole_programme

import hepabm
from hepabm import InputError
from hepabm._core import simulation
from hepabm.scenario.files import shipped
from hepabm.scenario.sections.kinds import SOLVERS

pytestmark = pytest.mark.fuzz

NATIONS = {"us", "us-2024", "us-points"}  # too slow to run many times
NUMBERS = [0, -0.0, 1, -1, 0.5, 2, 3, 40, 1e-300, 5e-324, 1e-9, 1e9, 1e30, -1e30, 1e308, 2**63]
OTHERS = [math.nan, math.inf, True, "", "all", "1/0", "3 days", "age", "x", "\0", "=1+1", [], {}]
SCRAPS = [
    *(bytes([byte]) for byte in b"\0\xff\xe9\n\r\t\"',;.=[]{}#-e9 "),
    b"\xef\xbb\xbf",
    b"1e999",
]
WORDS = "death_rate 1 0 2.5 1e308 9**9**9 + - * / ** ^ ( ) , < == if else exp log min . [ ] ' é"
FACTS = (
    "score score age age year waited urgent grafts entry_age distance offer organ.age centre.bold "
    "time time_in_state (sex=='male') (centre==organ.centre) (organ.part=='second')"
)
EXTREMES = "0 1 -1 0.5 15 1e-320 1e-9 1e18 1e300 -1e300"
FORMS = [
    *(f"({{}} {sign} {{}})" for sign in [*"+-*/^<>", "<=", "==", "and", "or"]),
    *(f"{name}({{}})" for name in ["exp", "log", "sqrt", "abs", "floor", "ceil", "-"]),
    *("min({}, {})", "max({}, {})", "(not {})", "({} if {} else {})"),
]
FORMULA_PLACES = [
    *("allocation.suitable = {}", "allocation.classes = [{}, 'urgent']", "allocation.rank = [{}]"),
    *(f"offers.{key} = {{}}" for key in ("considered", "accepted", "split")),
    *(f"offers.{key} = {{}}" for key in ("hours_to_answer", "hours_to_consider", "deadline")),
    *("offers.rescue = {}", "livers.cost = {}"),
    'statistics.s = {{ of = "transplants", statistic = "median", window = 0.5, value = {} }}',
    *(f"@S.ill.{key} = {{}}" for key in ("cost", "utility", "surgery.cost", "surgery.then.dead")),
    *(f"@S.well.to.{key} = {{}}" for key in ("dead.rate", "ill.rate", "dead.hazard_ratio")),
    *(f"@T.{key} = {{}}" for key in ("x", "y.chance", "age.normal.sd", "age.low")),
    *("@T.z.gamma = {{ shape = {}, scale = 1 }}", "@T.w.beta = {{ alpha = 2, beta = {} }}"),
    *("livers.traits.age.high = {}", "groups.g.start.ill = {}"),
    "groups.g.severity.review_every = {}",
]
RESULTS = pd.DataFrame({"strategy": ["a", "b", "c"], "cost": [0, 1200.5, 9e3], "effect": [1, 2, 3]})


def seeded(name, rounds):
    """A generator for each round, which its seed alone repeats."""
    for number in range(rounds * int(os.environ.get("HEPABM_FUZZ", 1))):
        print("seed:", seed := f"{name} {number}")
        yield random.Random(seed)


def survives(call, *arguments):
    """Whether the input was accepted. Any failure but a clear refusal is the test's."""
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            call(*arguments)
    except InputError as fault:
        assert len(str(fault)) > 10
        return False
    return True


def places(data):
    for key, value in data.items() if isinstance(data, dict) else enumerate(data):
        if key not in ("source", "description", "basis", "range"):
            yield data, key
            if isinstance(value, dict | list):
                yield from places(value)


def damage_data(data, rng):
    for _ in range(rng.choice([1, 1, 2, 3])):
        found = list(places(data))
        numeric = [(table, key) for table, key in found if type(table[key]) in (int, float)]
        (table, key), (other, its_key), how = rng.choice(found), rng.choice(found), rng.random()
        if how < 0.6 and numeric:
            table, key = rng.choice(numeric)
            table[key] = rng.choice(NUMBERS)
        elif how < 0.7:
            del table[key]
        elif how < 0.8:
            table[key] = json.loads(json.dumps(other[its_key]))
        else:
            table[key] = rng.choice(NUMBERS + OTHERS)
    return data


def damage_bytes(content, rng):
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, length = rng.randrange(len(content) + 1), rng.choice([0, 1, 1, 3, 30])
        scrap = rng.choice([b"", content[at : at + 20], *SCRAPS])
        content = content[:at] + scrap + content[at + length :]
    return content


def solve(data):
    result = hepabm.run(hepabm.Scenario(data), 2, threads=1)
    assert np.isfinite(result.totals).all()
    assert json.loads(result.to_json(), parse_constant=pytest.fail)["summary"]
    assert str(result)


def solve_in_full(data):
    result = hepabm.run(hepabm.Scenario(data), 1, threads=1, people=True, years=True, spells=True)
    assert np.isfinite(result.totals).all()
    assert np.isfinite(result.years["mean"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(shipped().keys() - NATIONS))
def test_damaged_scenarios(name):
    scenario = hepabm.load(name)
    accepted = set()
    for done, rng in enumerate(seeded(name, 40), 1):
        data = scenario.to_dict() | {"solver": rng.choice(list(SOLVERS[scenario.model]))}
        accepted.add(survives(solve, damage_data(data, rng)))
        if len(accepted) == 2 and done >= 8 * int(os.environ.get("HEPABM_FUZZ", 1)):
            break
    assert accepted == {True, False}  # or no damaged scenario was ever solved


@pytest.mark.slow
def test_damaged_programmes():
    accepted = set()
    for rng in seeded("programme", 40):
        data = json.loads(json.dumps(whole_programme(rng)))
        # Most of a programme is its states, so aim at one section at a time.
        sections = [part for part in data.values() if isinstance(part, dict) and len(part) > 2]
        damage_data(rng.choice([data, data["groups"], *sections]), rng)
        accepted.add(survives(solve_in_full, data))
    assert accepted == {True, False}


@pytest.mark.slow
def test_damaged_journeys_statistics_and_dates():
    accepted = set()
    for rng in seeded("journey", 25):
        data = json.loads(json.dumps(reformed(rng)))
        reform = data["strategies"]["reform"]
        damage_data(data.get(rng.choice(["offers", "statistics", "livers", ""])) or reform, rng)
        accepted.add(survives(solve_in_full, data))
    assert accepted == {True, False}


def formula(rng, depth=3):
    if depth == 0 or rng.random() < 0.2:
        return rng.choice(rng.choice([FACTS, FACTS, EXTREMES]).split())
    return rng.choice(FORMS).format(*(formula(rng, depth - 1) for _ in range(3)))


@pytest.mark.slow
def test_any_formula_in_any_place():
    def try_out(changes):
        solve_in_full(small(changes).to_dict())

    accepted = set()
    for rng in seeded("formulas", 60):
        lines = ["horizon = 3", "groups.g.severity.changes = { values = [3], shares = [1] }"]
        places = {"groups.g.severity.review_every = {}": "0.2"}
        for place in rng.sample(FORMULA_PLACES, rng.choice([1, 1, 2])):
            # Tamed, a formula is in range unless it is NaN, and so gets further.
            places[place] = rng.choice(["{}", "0.01 + logistic({}) / 2"]).format(formula(rng))
        lines += [place.format(f'"{text}"') for place, text in places.items()]
        accepted.add(survives(try_out, "\n".join(lines)))
    assert accepted == {True, False}


def test_damaged_scenario_files(tmp_path):
    path, good = tmp_path / "mine.toml", shipped()["single-queue"].read_bytes()
    accepted = set()
    for rng in seeded("toml", 200):
        path.write_bytes(damage_bytes(good, rng))
        accepted.add(survives(hepabm.load, path))
    assert accepted == {True, False}


def test_word_salad_as_an_expression():
    scenario = hepabm.load("single-queue")

    def evaluate(text):
        assert math.isfinite(scenario.with_values(livers_per_year=text).values["livers_per_year"])

    salads = (" ".join(r.choices(WORDS.split(), k=r.randint(1, 5))) for r in seeded("words", 600))
    assert {survives(evaluate, text) for text in salads} == {True, False}


@pytest.mark.parametrize("name", ["utf-8.csv", "utf-16.csv", "book.xlsx"])
def test_damaged_tables(name, tmp_path):
    def rank(path):
        assert np.isfinite(hepabm.icers(path)[["cost", "effect"]]).all(axis=None)

    path = tmp_path / name
    if path.suffix == ".xlsx":
        RESULTS.to_excel(path, index=False)
    else:
        RESULTS.to_csv(path, index=False, encoding=path.stem)
    good, accepted = path.read_bytes(), set()
    for rng in seeded(name, 80):
        path.write_bytes(damage_bytes(good, rng))
        accepted.add(survives(rank, path))
    assert False in accepted
    path.write_bytes(good)
    assert survives(rank, path)


@pytest.mark.skipif("HEPABM_CHECKED" not in os.environ, reason="only for `make test-checked`")
def test_the_core_under_test_has_the_sanitizers():
    binary = Path(simulation.__file__).read_bytes()
    assert b"__asan_report" in binary
    assert b"__ubsan_handle" in binary
