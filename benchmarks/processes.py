"""Run Python in a new process, and measure it."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).resolve().parent.parent


class Spent(NamedTuple):
    cpu: float  # seconds, start-up included
    megabytes: float  # at the peak; never less than the caller's own, so keep the caller small
    printed: str


def python(tree: Path, *arguments: str) -> Spent:
    """Run a new interpreter in which `hepabm` is that of `tree`."""
    command = [sys.executable, *arguments]
    environment = os.environ | {"PYTHONPATH": str(tree), "PYTHONHASHSEED": "0"}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # or each start would compile the source
    with tempfile.TemporaryFile("w+") as output:
        child = subprocess.Popen(command, cwd=tree, env=environment, stdout=output)
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            raise subprocess.CalledProcessError(child.returncode, command)
        output.seek(0)
        return Spent(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, output.read())
