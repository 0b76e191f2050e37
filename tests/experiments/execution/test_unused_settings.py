from pathlib import Path

import pytest
from toy import toy

COMMANDS = {
    "run": "",
    "sweep": "--vary x=1,2",
    "tornado": "",
    "threshold": "--vary x",
    "psa": "--draws 3",
    "calibrate": "--fit x --targets aims.csv --max-evaluations 2 --overwrite",
}


@pytest.fixture
def ignored(cli):
    x = {"value": 1, "range": [0, 2], "prior": {"normal": {"se": 1}}}
    model = toy({"x": x}, {"old": {}, "new": {"cost": 50, "effect": "x"}})
    Path("toy.toml").write_text(model.to_toml(), "utf-8")
    Path("aims.csv").write_text("strategy,group,outcome,value\nnew,all,qalys_discounted,2", "utf-8")

    def settings(command, more=""):
        outcome = cli(command, "toy.toml", "--json", *f"{COMMANDS[command]} {more}".split())
        said = [line for line in outcome.json()["warnings"] if "is ignored" in line]
        assert all(line in outcome.err for line in said)
        return {line.partition(":")[0] for line in said}

    return settings


@pytest.mark.parametrize("command", COMMANDS)
def test_an_exact_solver_says_what_it_has_no_use_for(ignored, command):
    assert not ignored(command)
    unused = {"replications"} if command == "psa" else {"replications", "seed"}
    assert ignored(command, "--replications 1000 --seed 1") == unused


def test_what_is_used_draws_no_warning(ignored):
    assert not ignored("run", "--solver noisy --replications 3 --seed 2")
    assert not ignored("calibrate", "--method differential-evolution --seed 2")


def test_overwrite_needs_a_folder(ignored):
    assert ignored("run", "--overwrite") == {"overwrite"}
