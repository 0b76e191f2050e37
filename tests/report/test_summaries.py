import re
import xml.etree.ElementTree as ET
from dataclasses import fields, replace

import pytest
from toy import toy

import hepabm

NAME = "<script>$x$</script>"
PARAMETERS = {"gain": {"value": 2, "range": [-1, 3], "prior": {"normal": {"se": 1}}}}
EXPERIMENTS = {
    "run": hepabm.run,
    "psa": lambda scenario: hepabm.psa(scenario, 50),
    "sweep": lambda scenario: hepabm.sweep(scenario, {"gain": [1, 3]}),
    "tornado": hepabm.tornado,
    "threshold": lambda scenario: hepabm.threshold(scenario, "gain"),
}


def scenario(name=NAME, **more):
    new = {"cost": 150, "effect": "gain", "spillover": -0.25}
    return toy(PARAMETERS, {"old": {}, name: new}, **more)


def shown(found):
    return ET.fromstring(f"<cell>{found._repr_html_()}</cell>").find("div")


def test_a_run_as_printed():
    assert str(hepabm.run(scenario("new", currency="EUR"))).splitlines() == [
        "toy",
        "Solved by the exact solver, with no sampling error.",
        "",
        "ICERs: EUR per QALY, each against the last on the frontier",
        "counting              old     new",
        "  everyone       cheapest  85.714",
        "  only patients  cheapest      75",
        "At EUR 100 per QALY, counting everyone:",
        "  new is preferred, EUR 25 ahead of old.",
        "",
        "Who gains, who pays: totals under old, then changes from it (* discounted)",
        "              QALYs*  EUR*",
        "old                0     0",
        "new          +1.7500  +150",
        "  patients        +2  +150",
        "  others    -0.25000     0",
    ]


@pytest.mark.parametrize("experiment", EXPERIMENTS.values(), ids=EXPERIMENTS)
def test_a_notebook_shows_the_printed_tables_and_keeps_names_as_text(experiment):
    found = experiment(scenario(title="<img src=x>", currency="<b>"))
    cell, printed = shown(found), [line.split() for line in str(found).splitlines()]
    assert not {"script", "img", "b"} & {element.tag for element in cell.iter()}
    assert cell[0].text == "toy: <img src=x>"
    assert NAME in "".join(cell.find("div[@class='verdict']").itertext())
    rows = [" ".join(row.itertext()).split() for row in cell.iter("tr")]
    assert len(rows) > 2
    assert [row for row in rows if row not in printed] == []


def test_a_warning_is_shown_both_ways():
    result = replace(hepabm.run(scenario()), noted=("a <b> doubt",))
    assert str(result).endswith("\n\nWarning: a <b> doubt")
    assert shown(result).find("p[@class='warning']").text == "Warning: a <b> doubt"


def test_our_styles_leave_the_rest_of_a_notebook_alone():
    html = hepabm.run(scenario())._repr_html_()
    css = re.sub(r"/\*.*?\*/|@media print {", "", re.search("<style>(.*)</style>", html, re.S)[1])
    selectors = ",".join(re.findall(r"([^{}]+){", css)).split(",")
    assert [selector for selector in selectors if ".hepabm" not in selector] == []


def test_a_users_subclass_shows_like_its_parent():
    class Mine(hepabm.Result): ...

    result = hepabm.run(scenario())
    assert repr(Mine(**{own.name: getattr(result, own.name) for own in fields(result)})) == repr(
        result
    )


def test_a_saved_sweep_with_no_step_on_any_frontier(tmp_path):
    free = toy(PARAMETERS, {"old": {"cost": 1}, "new": {"effect": "gain", "spillover": 1}})
    sweep = hepabm.sweep(free, {"gain": [1, 2]}, out=tmp_path / "saved")
    assert sweep.increments.empty
    assert "1  dominated  cheapest" in repr(hepabm.load_run(tmp_path / "saved"))


def test_a_long_sweep_says_that_it_is_cut(monkeypatch):
    monkeypatch.setattr("hepabm.report.summaries.sweep.SHOWN_POINTS", 2)
    *_, title, _, _, last = repr(hepabm.sweep(scenario(), {"gain": [1, 2, 3]})).splitlines()
    assert "the first 2 points" in title
    assert last.split()[:3] == ["2", "cheapest", "85.714"]


def test_one_replication_cannot_show_a_lead_to_be_clear_of_noise():
    noisy = scenario(solver="noisy")
    assert "may be simulation noise" in str(hepabm.run(noisy, 1))
    assert "simulation noise" not in str(hepabm.run(noisy, 2))
