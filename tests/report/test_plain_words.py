"""Labels and caveats: a reader meets them everywhere, and a program nowhere."""

import re
from math import exp

import pytest
from toy import toy

import hepabm
from hepabm.report.gallery import picture, plots_for
from hepabm.report.page import page

PARAMETERS = {
    "p_gain": {"label": "the gain", "value": 2, "range": [-1, 3], "prior": {"normal": {"se": 1}}}
}
STRATEGIES = {
    "s_old": {"label": "as it is"},
    "s_new": {"label": "<b>$anew$", "cost": 150, "effect": "p_gain", "spillover": -0.25},
}
EXPERIMENTS = {
    "run": hepabm.run,
    "psa": lambda scenario: hepabm.psa(scenario, 50),
    "sweep": lambda scenario: hepabm.sweep(scenario, {"p_gain": [1, 3]}),
    "tornado": hepabm.tornado,
    "threshold": lambda scenario: hepabm.threshold(scenario, "p_gain"),
}


@pytest.mark.parametrize("experiment", EXPERIMENTS.values(), ids=EXPERIMENTS)
def test_readers_get_labels_and_the_caveat_but_tables_keep_names(experiment):
    found = experiment(toy(PARAMETERS, STRATEGIES, caveat="Mind <this>."))
    pictures = [picture(plot, found, "svg")[1].decode() for plot in [*plots_for(found)][:2]]
    for text in (str(found), found._repr_html_(), *pictures):
        assert not re.search("s_old|s_new|p_gain", text)
    assert "<b>$anew$" in str(found) and "&lt;b&gt;$anew$" in "".join(pictures)
    assert re.search(r"(preferred|choice)(.+\n)+Caveat: Mind <this>\.", str(found))
    assert re.search(r'class="verdict">.*Mind &lt;this&gt;\.</p></div>', found._repr_html_())
    assert "s_new" in found.to_json() and "anew" not in found.to_json()


def test_norways_summary_says_who_and_what_matters():
    result = hepabm.run("norway", 8)
    text = " ".join(str(result).split())
    people = result.samples("people")[:, 0].mean()
    assert f"about {people:,.0f} people, arriving over 10 years and followed for life" in text
    assert not re.search("ncrlm|status_quo", text)
    icers, gains, deaths = str(result).split("\n\n")[1:4]
    assert re.findall(r"^  (\S.*?)  ", icers, re.M) == ["everyone", "only patients with metastases"]
    assert gains.count("living donors") == 1  # deceased donation leaves them alone
    extra = result.contrasts("waitlist_deaths")[:, 0].mean()
    assert float(re.search(r"everyone .*? (\+[\d.]+)", deaths)[1]) == pytest.approx(extra, abs=0.06)


def test_the_plane_has_the_threshold_through_the_first_strategy():
    ax = hepabm.plots.plane(hepabm.run(toy(PARAMETERS, STRATEGIES)))
    (line,) = (line for line in ax.lines if "threshold" in line.get_label())
    assert (line.get_xy1(), line.get_slope()) == ((0, 0), 100)


@pytest.mark.parametrize("name", ["norway", "norway-tables"])
def test_a_caveats_survival_is_its_scenarios(name):
    scenario = hepabm.load(name)
    shape, rate = (scenario.values[f"ncrlm_survival_{key}"] for key in ("shape", "rate"))
    assert f"have {exp(-rate / shape * (exp(5 * shape) - 1)):.0%} of" in scenario.caveat


def test_labels_change_no_number_and_two_alike_are_told_apart():
    plain = hepabm.load("single-queue").with_changes({"strategies": {"a": {}, "b": {}}})
    same = {"label": "the same"}
    labelled = plain.with_changes(
        {"strategies": {"a": same, "b": same}, "groups": {"patients": same}}
    )
    assert (hepabm.run(plain, 2).totals == hepabm.run(labelled, 2).totals).all()
    assert [*labelled.labels.strategies.values()] == ["the same (a)", "the same (b)"]
    assert labelled.warnings == plain.warnings


def test_slips_in_labels_are_named():
    queue = hepabm.load("single-queue")
    with pytest.raises(hepabm.InputError, match=r"strategy 'a': label"):
        queue.with_changes({"strategies": {"a": {"label": 3}}})
    with pytest.warns(match="groups.patients.label: differs under 'b'"):
        queue.with_changes({"strategies": {"a": {}, "b": {"patients": {"label": "x"}}}})


def test_a_group_may_still_be_called_label():
    data = hepabm.load("single-queue").to_dict()
    data["groups"] = {"label": data["groups"]["patients"]}
    data["strategies"] = {"a": {}, "b": {"label": {"per_year": 3}}}
    assert hepabm.Scenario(data).definitions["b"].groups["label"].per_year == 3


def test_reports_list_a_strategys_own_parameters(tmp_path):
    own = {"parameters": {"p_gain": {"value": 7.25, "source": "a trial"}}}
    result = hepabm.run(toy(PARAMETERS, STRATEGIES | {"s_own": STRATEGIES["s_new"] | own}))
    assert re.search(r"s_own\.p_gain</td>.*a trial</td><td>7\.25<", page(result))
    hepabm.write_report(result, tmp_path / "book.xlsx")
    sheet = pytest.importorskip("openpyxl").load_workbook(tmp_path / "book.xlsx")["scenario"]
    assert ("s_own.p_gain", 7.25, None, "a trial") in [row[:4] for row in sheet.values]


@pytest.mark.parametrize("name", ["norway-split", "meld", "aml", "masld-and-the-list", "oncology"])
def test_a_shipped_scenario_shows_no_code_name(name):
    labels = hepabm.load(name).labels
    assert not [x for own in vars(labels).values() for x in own.values() if "_" in x]
