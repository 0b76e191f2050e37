"""What Windows does otherwise, acted out on any system."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from toy import toy

import hepabm
from hepabm.results import spools


def test_a_spool_goes_on_after_mapping_has_rewound_its_file(monkeypatch):
    class Rewinding(spools._Pages):
        def __init__(self, descriptor, length):
            os.lseek(descriptor, 0, os.SEEK_SET)

    monkeypatch.setattr(spools, "_Pages", Rewinding)
    spool, rows = spools.Spool(most=0), np.arange(12.0).reshape(6, 2)
    spool.add(rows[:4])
    spool.array()
    spool.add(rows[4:])
    assert np.array_equal(spool.array(), rows)


def test_a_file_that_is_held_open_leaves_the_old_run_whole(tmp_path, monkeypatch):
    hepabm.run(toy({}, {"old": {"effect": 1}}), out=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def refusing(method):
        def refuse(path, *others, **keywords):
            if tmp_path / "icers.csv" in (path, *others):
                raise PermissionError(13, "it is being used by another process")
            return method(path, *others, **keywords)

        return refuse

    with monkeypatch.context() as windows:
        for name in ("unlink", "replace", "rename"):
            windows.setattr(Path, name, refusing(getattr(Path, name)))
        with pytest.raises(hepabm.InputError, match=r"icers\.csv: cannot be replaced"):
            hepabm.run(toy({}, {"new": {"effect": 2}}), out=tmp_path, overwrite=True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    hepabm.run(toy({}, {"new": {"effect": 2}}), out=tmp_path, overwrite=True)
    assert hepabm.load_run(tmp_path).strategies == ("new",)


@pytest.mark.slow
def test_output_to_a_file_is_utf_8(tmp_path):
    as_on_windows = "import sys; sys.stdout.reconfigure(encoding='cp1252')"
    command = [sys.executable, "-c", f"{as_on_windows}; from hepabm.cli import main; main()"]
    environment = {key: text for key, text in os.environ.items() if key != "PYTHONIOENCODING"}
    with (tmp_path / "out.txt").open("wb") as file:
        arguments = ["run", "single-queue", "--replications", "2"]
        subprocess.run([*command, *arguments], stdout=file, env=environment, check=True)
    assert "±" in (tmp_path / "out.txt").read_text("utf-8")
