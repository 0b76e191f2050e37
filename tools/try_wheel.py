"""Install another system's wheel and try it, on x86-64 Linux.

    python tools/try_wheel.py windows|linux|linux-arm [PYTEST ARGUMENT...]

Windows's Python runs under Wine, and ARM's under QEMU. With no arguments for pytest, the `hepabm`
command is run, and every shipped scenario must agree with this checkout's own build. On Windows
the everyday tests follow.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import pandas as pd
from wheels import PLATFORMS, ROOT, ZIG, Platform, build, require

TOLERANCE = 1e-9  # maths libraries round differently
SUMMARIES = """
import sys, hepabm, pandas
from hepabm.scenario.files import shipped
summaries = {name: hepabm.run(name, replications=2).summary for name in shipped()}
pandas.concat(summaries, names=["scenario", "row"])["mean"].to_csv(sys.argv[1])
"""
# Pydantic asks for random bytes from a library that Wine 8 lacks.
PROCESS_PRNG = """
unsigned char SystemFunction036(void*, unsigned long);
__declspec(dllexport) int ProcessPrng(void* to, unsigned long long size) {
    return SystemFunction036(to, size);
}
"""


def run(*command: str | Path) -> None:
    """Run a command, and stop if it fails. Python under Wine can only start on pipes."""
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, **pipes) as process:
        while output := process.stdout.read1():
            os.write(sys.stdout.fileno(), output)
    if process.returncode:
        sys.exit(process.returncode)


def start_wine(platform: Platform) -> None:
    require("wine", "on Debian, apt-get install wine wine64")
    python, drive = platform.python(), platform.folder / "wine"
    # NumPy needs Microsoft's own C library, which comes with this Python.
    os.environ.update(WINEPREFIX=str(drive), WINEDEBUG="-all", WINEDLLOVERRIDES="ucrtbase=n,b")
    os.environ["WINEPATH"] = f"Z:{python / 'Library/bin'}"
    if (python / "lib").exists():  # to Windows, it and Lib are one folder
        shutil.copytree(python / "lib/python3.11", python / "Lib", dirs_exist_ok=True)
        shutil.rmtree(python / "lib")
    library = drive / "drive_c/windows/system32/bcryptprimitives.dll"
    if not library.exists():
        subprocess.run(["wine", "winecfg", "-v", "win10"], check=True)
    if not library.exists():
        Path("prng.c").write_text(PROCESS_PRNG, "utf-8")
        run(*ZIG, "-target", platform.zig, "-shared", "-O2", "-s", "-o", library, "prng.c")


def install(name: str) -> tuple[list[str | Path], list[str | Path]]:
    """Build a wheel and install it. Return the commands for that system's Python and hepabm."""
    platform = PLATFORMS[name]
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    # Dask is left out, since its workers never start under Wine.
    needs = [*project["dependencies"], "hypothesis", "nbformat", "openpyxl", "pytest"]
    prefix = platform.python()
    if name == "windows":
        start_wine(platform)
        needs += ["colorama", "tzdata", "pywin32"]  # this pip skips what only Windows needs
        packages, python = prefix / "Lib/site-packages", ["wine", prefix / "python.exe"]
        hepabm = ["wine", prefix / "Scripts/hepabm.exe"]
    else:
        packages, python = prefix / "lib/python3.11/site-packages", [prefix / "bin/python"]
        if name == "linux-arm":
            require("qemu-aarch64", "on Debian, apt-get install qemu-user libc6-arm64-cross")
            python = ["qemu-aarch64", "-L", "/usr/aarch64-linux-gnu", *python]
        hepabm = [*python, prefix / "bin/hepabm"]

    installed = packages / "requirements.txt"
    if not installed.exists() or installed.read_text("utf-8") != "\n".join(needs):
        platform.install(packages, *needs)
        installed.write_text("\n".join(needs), "utf-8")
    pip = [*python, "-m", "pip", "--isolated", "--quiet", "install", "--no-index", "--no-compile"]
    run(*pip, "--force-reinstall", "--no-deps", "--no-warn-script-location", build(platform))
    return python, hepabm


def compare(python: list[str | Path]) -> None:
    """Run every shipped scenario here and there, and stop unless their summaries agree."""
    # Models that simulate nothing would warn that they have no use for replications.
    for command, file in ([sys.executable], "here.csv"), (python, "there.csv"):
        run(*command, "-W", "ignore:replications", "-c", SUMMARIES, file)
    here, there = (pd.read_csv(f, index_col=[0, 1])["mean"] for f in ("here.csv", "there.csv"))
    pd.testing.assert_series_equal(there, here, rtol=TOLERANCE, atol=TOLERANCE)
    errors = (abs(there - here) / abs(here).clip(lower=1)).groupby("scenario").max()
    print(f"All {len(errors)} scenarios agree, to {errors.max():.0e}.", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] not in (["windows"], ["linux"], ["linux-arm"]):
        sys.exit(__doc__)
    name, *tests = sys.argv[1:]
    # Away from the checkout, so that it is the wheel that is imported.
    with tempfile.TemporaryDirectory() as elsewhere:
        os.chdir(elsewhere)
        python, hepabm = install(name)
        if not tests:
            run(*hepabm, "run", "norway")
            compare(python)
        if tests or name == "windows":
            paths = [str(ROOT / t) if t.startswith("tests") else t for t in tests or ["tests"]]
            pytest = ["-m", "pytest", "-q", "-p", "no:cacheprovider", "-m", "not slow"]
            run(*python, *pytest, *paths)
