"""The lessons, as a class gets them: notebooks that run, and say what their figures show."""

import ast
import json
from math import hypot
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

    assert {*lesson["ticks"]} == {"10", "20", "30"}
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


def clearly_less(low, high):
    return high["mean"] - low["mean"] > 2.4 * hypot(low["sem"], high["sem"])


def near(found, exact):
    return abs(found["mean"] - exact) < 3 * found["sem"]


def holding_out(lesson, shown):
    lost, head = (lesson["found"][column] for column in ("discarded", "choosy at the head"))
    assert lost["mean"][0] == 0 and near(lost.loc[1], 0.4)
    assert clearly_less({"mean": 2 * 0.025, "sem": 0}, lost.loc[0.5])
    assert clearly_less({"mean": 0.5, "sem": 0}, head.loc[0.5])
    relenting = lesson["relenting"].discarded.loc[0.5]
    assert clearly_less(relenting, lost.loc[0.5]) and relenting["mean"] < lost["mean"][0.5] / 2


def herds(lesson, shown):
    lost, used = (lesson["found"][x] for x in ("sound, but discarded", "unsound, but used"))
    for centres in (2, 4, 8):
        assert near(lost.loc["Learning", centres], 0.3**2)
        assert near(used.loc["Learning", centres], 1 - 0.7**2)
        assert near(used.loc["Alone", centres], 1 - 0.7**centres)
    busy = lesson["busy"]["sound, but discarded"]
    assert near(busy.loc["BusyLearning"], 0.475**2)
    assert max(lost["mean"]["Alone", 8], busy["mean"]["BusyAlone"]) < 0.01


def moving(lesson, shown):
    gap, unused = (lesson["found"][x] for x in ("gap between lists", "livers unused"))
    assert gap["mean"].see_the_lists < 1 and unused["mean"].see_the_lists < 2
    assert clearly_less(unused.loc["see_the_lists"], unused.loc["stay"])
    assert clearly_less(unused.loc["stay"], unused.loc["read_the_report"])
    for column in ("gap between lists", "livers unused"):
        idle = lesson["idle"][column]
        assert clearly_less(idle.loc["seldom_read_it"], idle.loc["read_the_report"] / 2)


def learning(lesson, shown):
    gain = lesson["explored"].loc
    assert clearly_less({"mean": 0, "sem": 0}, gain["learning"])
    assert clearly_less(gain["learning"], gain["exploring"])
    learning, exploring, informed = lesson["explored"]["mean"]
    assert learning / informed == pytest.approx(0.5, abs=0.15)
    assert (exploring - learning) / (informed - learning) == pytest.approx(0.5, abs=0.15)

    # A centre's counts are a random walk, which stops once over a quarter have died.
    going = {1: 1.0}
    for operations in range(6, 46):  # 5 marginal livers a year, for 8 years
        going = {
            deaths: 0.85 * going.get(deaths, 0) + 0.15 * going.get(deaths - 1, 0)
            for deaths in range(1, operations // 4 + 1)
        }
    stopped, gave_up = 1 - sum(going.values()), []
    for r in range(40):
        model = hepabm.TransplantModel(
            lesson["country"], rng=2, replication=r, step_days=3000, centre_class=lesson["Learner"]
        )
        model.step()
        gave_up += [centre.risk > 0.25 for centre in model.centres.values()]
    se = (stopped * (1 - stopped) / len(gave_up)) ** 0.5
    assert near({"mean": sum(gave_up) / len(gave_up), "sem": se}, stopped)


CHECKS = [queue, blood_groups, replications, policy, decision, holding_out, herds, moving, learning]
CLAIMS = dict(zip(TEXTS, CHECKS, strict=True))


@pytest.mark.filterwarnings("error::hepabm.InputWarning")
@pytest.mark.parametrize(
    "name", [*[*TEXTS][:5], *(pytest.param(x, marks=pytest.mark.slow) for x in [*TEXTS][5:])]
)
def test_a_lesson_runs_draws_and_bears_out_its_text(name, monkeypatch):
    pictures, shown, namespace = [], [], {}

    def show():
        pictures.append(any(ax.has_data() for ax in pyplot.gcf().axes))
        namespace["ticks"] = [tick.get_text() for tick in pyplot.gca().get_xticklabels()]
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
    assert len(paths) == 9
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
@pytest.mark.parametrize("name", ["1-a-queue", "4-a-policy", "5-a-decision", "6-holding-out"])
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
