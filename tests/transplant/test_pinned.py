"""Programmes keep their seeded numbers. A release saved the runs in pinned/: never edit them."""

import shutil
from pathlib import Path

import pytest

import hepabm
from hepabm.results.findings import differing_tables

PINNED = sorted(Path(__file__).with_name("pinned").iterdir())


def shipped(name):
    scenario = hepabm.load(name)
    if name != "us":
        return scenario
    short = {"burn_in": 0.25, "counted_years": 0.5, "horizon": 1}
    return scenario.with_changes(short).with_values(reform_starts=0.2)


@pytest.mark.parametrize("folder", PINNED, ids=lambda folder: folder.name)
def test_a_released_run_repeats(cli, folder):
    outcome = cli("rerun", shutil.copytree(folder, Path("saved")))
    assert outcome.code == 0, outcome.out + outcome.err


@pytest.mark.parametrize("folder", PINNED, ids=lambda folder: folder.name)
def test_the_shipped_scenario_gives_the_released_numbers(folder):
    pinned = hepabm.load_run(folder)
    settings = {"years": "years" in pinned.tables, "breakdown": False}
    result = hepabm.run(shipped(folder.name), pinned.replications, pinned.seed, **settings)
    assert differing_tables(pinned, result) == []
