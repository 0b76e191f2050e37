import signal
import subprocess
import sys

import pytest


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send a Ctrl-C")
def test_ctrl_c_stops_a_long_run():
    command = [sys.executable, "-m", "hepabm", "run", "norway", "--replications", "5000000"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert "replications" in process.stderr.readline()
            process.send_signal(signal.SIGINT)
            assert "Traceback" not in process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 130


@pytest.mark.slow
@pytest.mark.parametrize("arguments", [["--help"], ["check", "norway"], ["check", "sick-sicker"]])
def test_quick_commands_load_no_slow_library(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "hepabm", *arguments]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in report.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"mesa", "scipy", "matplotlib"}
