"""The lessons, as a class gets them: notebooks that run, and say what their figures show."""

import ast
import json
from pathlib import Path

import pytest
from matplotlib import pyplot

import hepabm
from hepabm.teaching import lessons

TEXTS = lessons.texts()


def queue(lesson, shown):
    assert lesson["exact"] == pytest.approx(29.8127, abs=1e-4)
    assert abs(lesson["wait"].days - lesson["exact"]) < 2 * lesson["wait"].days_se
    assert lesson["length"] == pytest.approx(40, abs=0.5)
    assert abs(lesson["deaths"].mean() - lesson["length"] / 2) < 2 * lesson["deaths_se"]


def blood_groups(lesson, shown):
    waits = lesson["compared"].waits.query("group == 'all' and blood != 'all'")
    days = waits.pivot(index="blood", columns="strategy", values="days")
    assert days.compatible.idxmax() == "O"
    assert days.identical["O"] == days.identical_first["O"] < days.compatible["O"]
    assert set(days.identical.nlargest(2).index) == {"B", "AB"}
    deaths = shown[-1].set_index("strategy")["mean"]
    assert deaths.identical_first < deaths.compatible < deaths.identical


def replications(lesson, shown):
    apart, paired = lesson["differences"].values()
    assert apart.mean() == pytest.approx(paired.mean())
    assert apart.sem() > 3 * paired.sem()
    assert lesson["different"] > 100 * lesson["same"]


def policy(lesson, shown):
    changes = shown[-1].pivot(index="strategy", columns="outcome", values="mean")
    assert changes.waitlist_deaths.sickest_first < changes.waitlist_deaths.with_waiting_points < 0
    assert changes.wait_days.sickest_first > changes.wait_days.with_waiting_points > 0

    # The lives saved are the livers saved, once the list has settled.
    strategies = {"time": {}, "score": {"allocation": {"ranking": "score"}}}
    result = hepabm.run(lesson["programme"].with_changes({"strategies": strategies}), 2000)
    by_time, by_score = result.livers.query("blood == 'all'").exported
    assert result.contrasts("waitlist_deaths").mean() == pytest.approx(by_score - by_time, rel=0.25)


def decision(lesson, shown):
    best = lesson["result"].net_benefit.query("preferred").set_index("perspective").strategy
    assert (best["ncrlm"], best["all"]) == ("deceased", "palliative")
    assert lesson["value"].probability < 0.7
    assert lesson["again"].preferred != "palliative"


CLAIMS = dict(zip(TEXTS, [queue, blood_groups, replications, policy, decision], strict=True))


@pytest.mark.parametrize("name", TEXTS)
def test_a_lesson_runs_draws_and_bears_out_its_text(name, monkeypatch):
    pictures, shown, namespace = [], [], {}

    def show():
        pictures.append(any(ax.has_data() for ax in pyplot.gcf().axes))
        pyplot.close("all")

    monkeypatch.setattr(pyplot, "show", show)
    for cell in lessons.notebook(TEXTS[name])["cells"]:
        for statement in ast.parse(cell["source"]).body if cell["cell_type"] == "code" else []:
            if isinstance(statement, ast.Expr):
                shown.append(eval(ast.unparse(statement), namespace))
            else:
                exec(ast.unparse(statement), namespace)
    assert pictures and all(pictures)
    CLAIMS[name](namespace, shown)


@pytest.mark.parametrize("option", ["--answers", "--no-answers"])
def test_the_command_writes_notebooks_that_jupyter_accepts(cli, option):
    nbformat = pytest.importorskip("nbformat")
    assert cli("lessons", "week/one", option).code == 0
    paths = sorted(Path("week/one").glob("*.ipynb"))
    assert len(paths) == 5
    for path in paths:
        nbformat.validate(notebook := json.loads(path.read_text("utf-8")))
        openings = [cell["source"].partition("\n")[0] for cell in notebook["cells"]]
        assert openings[openings.index("## Exercise") + 1] == ""  # room for the student's work
        assert ("## Answer" in openings) == (option == "--answers")


def test_a_students_work_is_never_replaced(cli):
    work = Path(f"{list(TEXTS)[-1]}.ipynb")
    work.write_text("mine")
    refused = cli("lessons", ".")
    assert refused.code == 2 and f"{work}: already exists" in refused.err
    assert list(Path().iterdir()) == [work] and work.read_text("utf-8") == "mine"
    assert "cannot be written" in cli("lessons", work).err


@pytest.mark.slow
@pytest.mark.parametrize("name", TEXTS)
def test_jupyter_runs_a_lesson_and_shows_its_pictures(name, tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    pytest.importorskip("ipykernel")
    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.chdir(tmp_path)
    lessons.write_notebooks(tmp_path)
    notebook = nbclient.execute(nbformat.read(f"{name}.ipynb", 4), startup_timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    pictures = sum("image/png" in output.get("data", {}) for output in outputs)
    assert pictures >= TEXTS[name].count("plt.show()") > 0
    assert not [output.text for output in outputs if output.get("name") == "stderr"]
