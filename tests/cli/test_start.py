"""A command imports only what it needs."""

import subprocess
import sys

import pytest

AFTER = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))\n"
NOT_FOR_NORWAY = """scipy rich mesa matplotlib hepabm.states.schema.definition
    hepabm.transplant.schema.formula_context"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "needless"),
    [
        ("--help", "numpy pydantic json decimal"),
        ("run norway --replications 101 --threads 1", NOT_FOR_NORWAY),
    ],
)
def test_a_command_leaves_alone_what_it_does_not_need(command, needless):
    code = AFTER + "from hepabm.experiments import progress; progress.QUIET_SECONDS = 1e9\n"
    code += "from hepabm.cli import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", code, *command.split()], capture_output=True, text=True, check=True
    )
    imported = set(done.stderr.split())
    assert "typer" in imported
    assert not imported & set(needless.split())
