"""Nothing of a user's is replaced, no two runs mix, and damage to a saved run is noticed."""

import os
import shutil
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from toy import Noisy, toy

import hepabm
from hepabm.files.warnings import listening

MODEL = 'format = 1\nmodel = "toy"\n# my notes\n[parameters]\nx = 1\n[strategies.a]\ncost = "x"\n'
AIMS = "strategy,group,outcome,value\na,all,cost_discounted,2\n"
CALIBRATE = ["--fit", "x=0,5", "--max-evaluations", 3, "--overwrite", "--targets"]
FORMAT_1 = Path(__file__).parent / "saved-format-1"


def noisy():
    return toy({}, {"old": {}, "new": {"cost": 99, "noise": 1}}, "noisy")


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def write(name, text):
    Path(name).write_text(text, "utf-8")


def refused(cli, *command):
    before = contents()
    outcome = cli(*command)
    assert outcome.code == 2
    assert contents() == before
    return outcome.err


@pytest.mark.parametrize("name", ["scenario.toml", "summary.csv", "run.json", "partial"])
def test_a_file_with_one_of_the_runs_names_is_kept(cli, name):
    write("mine.toml", MODEL)
    write(name, MODEL)
    for more in ([], ["--overwrite"]):
        error = refused(cli, "run", "mine.toml", "--out", ".", *more)
        assert name in error and "--overwrite" not in error


def test_a_file_named_like_a_models_own_table_is_kept_and_the_run_resumes(tmp_path):
    write(mine := tmp_path / "growth.csv", "mine")
    with pytest.raises(hepabm.InputError, match=r"growth\.csv.*resumes"):
        hepabm.run(noisy(), 2, out=tmp_path, overwrite=True)
    assert mine.rename(tmp_path / "kept.csv").read_text("utf-8") == "mine"
    hepabm.run(noisy(), 2, out=tmp_path)


def test_overwrite_leaves_all_that_is_not_the_old_runs(cli):
    hepabm.run(noisy(), 2, out=".")
    Path("partial").mkdir()
    mine = ["report.html", "report.xlsx", "partial/notes.npz", ".mine.unfinished", "ends.csv"]
    for name in mine:
        write(name, "mine")
    hepabm.run(noisy(), 3, out=".", overwrite=True)
    assert {Path(name).read_text("utf-8") for name in mine} == {"mine"}


def test_the_old_runs_files_are_kept_if_they_are_this_runs_input(cli):
    write("mine.toml", MODEL)
    assert cli("run", "mine.toml", "--out", "saved").code == 0
    write("child.toml", 'format = 1\nextends = "saved/scenario.toml"\n[parameters]\nx = 2\n')
    assert "to be read" in refused(cli, "run", "child.toml", "--out", "saved", "--overwrite")
    with pytest.raises(hepabm.InputError, match="to be read"):
        hepabm.run(hepabm.load("child.toml"), out="saved", overwrite=True)
    assert cli("run", "saved/scenario.toml", "--out", "saved", "--overwrite").code == 0


def test_a_calibration_replaces_none_of_its_inputs(cli):
    write("base.toml", MODEL)
    write("child.toml", 'format = 1\nextends = "base.toml"\n')
    write("targets.csv", AIMS)
    os.link("base.toml", "alias.toml")
    command = ["calibrate", "child.toml", *CALIBRATE, "targets.csv"]
    for name in ("child.toml", "base.toml", "alias.toml", "targets.csv"):
        assert name in refused(cli, *command, "--write", name)
    assert "targets.csv" in refused(cli, *command, "--out", ".")


@pytest.mark.slow
def test_a_report_replaces_only_an_untouched_one(cli):
    pytest.importorskip("openpyxl")
    write("mine.toml", MODEL)
    write("aims.csv", AIMS)
    cli("calibrate", "mine.toml", *CALIBRATE, "aims.csv", "--out", "saved")
    found = hepabm.load_run("saved")
    for name in ("saved/report.html", "saved/report.xlsx"):
        hepabm.write_report(found, name)
    hepabm.write_report(found, "saved/report.xlsx")

    import openpyxl

    book = openpyxl.load_workbook("saved/report.xlsx")
    assert "search_history" in book and "history" not in book  # a name that Excel reserves
    book["decision"]["B1"] = "my note"
    book.save("saved/report.xlsx")
    with pytest.raises(hepabm.InputError, match="not a report as hepabm wrote it"):
        hepabm.write_report(found, "saved/report.xlsx")
    page = Path("saved/report.html")
    page.write_bytes(page.read_bytes().replace(b"</h1>", b"</h1>My note"))
    assert "--overwrite" in refused(cli, "report", "saved")

    hepabm.write_report(found, "saved/report.xlsx", overwrite=True)
    assert cli("run", "mine.toml", "--out", "saved", "--overwrite").code == 0
    assert page.exists() and not Path("saved/report.xlsx").exists()


def test_a_second_run_is_refused_while_the_first_lives(monkeypatch, tmp_path):
    expected, solve, tries = hepabm.run(noisy(), 2).to_json(), Noisy.solve, []

    def meanwhile(self, *arguments, **keywords):
        for how in ({"seed": 1}, {"seed": 2}, {"seed": 2, "overwrite": True}):
            with pytest.raises(hepabm.InputError, match="in use by another run"):
                hepabm.run(noisy(), 2, out=tmp_path, **how)
            tries.append(how)
        return solve(self, *arguments, **keywords)

    monkeypatch.setattr(Noisy, "solve", meanwhile)
    hepabm.run(noisy(), 2, out=tmp_path)
    assert len(tries) == 3
    assert hepabm.load_run(tmp_path).to_json() == expected


@pytest.fixture
def sound(tmp_path_factory):
    hepabm.run(noisy(), 2, out=(folder := tmp_path_factory.mktemp("sound")))
    return folder


@settings(max_examples=15)
@given(st.data())
def test_any_damage_is_noticed_and_overwrite_mends_it(sound, tmp_path_factory, data):
    folder = shutil.copytree(sound, tmp_path_factory.mktemp("copy"), dirs_exist_ok=True)
    path = data.draw(st.sampled_from(sorted(folder.iterdir())))
    raw = path.read_bytes()
    at = data.draw(st.integers(0, len(raw) - 1))
    edited = raw[:at] + bytes([raw[at] ^ 1]) + raw[at + 1 :]
    damaged = data.draw(st.sampled_from([edited, raw[:at], None]))
    path.unlink() if damaged is None else path.write_bytes(damaged)
    with listening() as said:
        try:
            hepabm.load_run(folder)
        except hepabm.InputError as fault:
            said[str(fault)] = None
    assert said
    hepabm.run(noisy(), 2, out=folder, overwrite=True)
    assert not hepabm.load_run(folder).warnings


def change_a_digit(raw):
    start, _, rest = raw.partition(b".")
    return start + b"7." + rest


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "harm"), [(1, change_a_digit), (1, None), (2, lambda raw: raw[:-3])]
)
def test_rerun_and_the_same_command_notice_a_damaged_table(cli, number, harm):
    shutil.copytree(FORMAT_1.with_name(f"saved-format-{number}"), "saved")
    table = Path("saved/summary.csv")
    table.write_bytes(harm(table.read_bytes())) if harm else table.unlink()
    outcome = cli("rerun", "saved")
    assert outcome.code == 1 and "summary.csv" in outcome.out
    with pytest.warns(hepabm.InputWarning, match=r"summary\.csv"):
        assert "summary.csv" in str(hepabm.load_run("saved"))
    again = ["run", "saved/scenario.toml", "--replications", 2, "--seed", 7, "--out", "saved"]
    if harm:
        assert "--overwrite" in refused(cli, *again)
    assert cli(*again, "--overwrite").code == 0
    assert not hepabm.load_run("saved").warnings


def test_without_checksums_a_models_own_table_and_the_manifest_are_still_looked_after(cli):
    shutil.copytree(FORMAT_1, "saved")
    table, manifest = Path("saved/waits.csv"), Path("saved/run.json")
    table.write_bytes(change_a_digit(table.read_bytes()))
    assert "waits.csv" in cli("rerun", "saved").out
    table.write_bytes(table.read_bytes()[:-3])
    assert "waits.csv has been cut" in refused(cli, "report", "saved")
    manifest.write_bytes(manifest.read_bytes()[:1500])
    assert "run.json has been edited or cut" in refused(cli, "report", "saved")
    hepabm.run(noisy(), 2, out="saved", overwrite=True)
    assert not table.exists()


def test_other_line_endings_are_no_damage(sound, tmp_path):
    for path in sound.iterdir():
        raw = path.read_bytes()
        windows = raw if path.suffix == ".npz" else raw.replace(b"\n", b"\r\n")
        (tmp_path / path.name).write_bytes(windows)
    assert hepabm.load_run(tmp_path).to_json() == hepabm.load_run(sound).to_json()
