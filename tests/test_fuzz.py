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

import hepabm
from hepabm import InputError
from hepabm._core import simulation
from hepabm.scenario.files import shipped
from hepabm.scenario.kinds import SOLVERS

pytestmark = pytest.mark.fuzz

NUMBERS = [0, -0.0, 1, -1, 0.5, 2, 3, 40, 1e-300, 5e-324, 1e-9, 1e9, 1e30, -1e30, 1e308, 2**63]
OTHERS = [math.nan, math.inf, True, "", "all", "1/0", "3 days", "age", "x", "\0", "=1+1", [], {}]
SCRAPS = [
    *(bytes([byte]) for byte in b"\0\xff\xe9\n\r\t\"',;.=[]{}#-e9 "),
    b"\xef\xbb\xbf",
    b"1e999",
]
WORDS = "death_rate 1 0 2.5 1e308 9**9**9 + - * / ** ^ ( ) , < == if else exp log min . [ ] ' é"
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


@pytest.mark.slow
@pytest.mark.parametrize("name", shipped())
def test_damaged_scenarios(name):
    scenario = hepabm.load(name)
    for rng in seeded(name, 8):
        data = scenario.to_dict() | {"solver": rng.choice(list(SOLVERS[scenario.model]))}
        survives(solve, damage_data(data, rng))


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
