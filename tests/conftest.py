import json
import os
import signal
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from hepabm.cli import main
from hepabm.scenario.sections import kinds

os.environ["MPLBACKEND"] = "Agg"
# A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """Find a file of reference data, which is not ours to ship, or else skip the test."""
    folder = Path(os.environ.get("HEPABM_REFERENCE", Path(__file__).parents[2] / "shared"))

    def find(name):
        if not (folder / name).exists():
            pytest.skip(f"the reference file {name} is not here")
        return folder / name

    return find


@pytest.fixture(autouse=True)
def toy_model(monkeypatch):
    monkeypatch.setitem(kinds.DEFINITIONS, "toy", "toy:Toy")
    monkeypatch.setitem(kinds.SOLVERS, "toy", {"exact": "toy:Exact", "noisy": "toy:Noisy"})


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} in JSON"))


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Run a `hepabm` command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["hepabm", *map(str, arguments)])
        with pytest.raises(SystemExit) as exit:
            main()
        return Outcome(exit.value.code, *capsys.readouterr())

    return call
