"""The page of a search, in headless Chromium; and what a programme's own report shows."""

import re
import shutil

import numpy as np
import pytest

import hepabm
from hepabm.experiments.search.space import Space
from hepabm.report import page as pages

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
HOSTILE = "</script><img src=x onerror=alert(1)> $1 a$"
MEASURES = {
    "deaths": {"table": "years", "outcome": "waitlist_deaths", "label": HOSTILE},
    "km": {"table": "spells", "column": "distance"},
}


def small(**changes):
    short = {"burn_in": 2, "counted_years": 2, "horizon": 3, "measures": MEASURES}
    return hepabm.load("centres").with_changes(short | changes)


@pytest.mark.slow
@pytest.mark.skipif(not CHROMIUM, reason="there is no Chromium on the PATH")
def test_a_committee_can_use_the_page_offline(tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    vary = {"km_per_point": (10, 400), "keenness": range(-1, 3)}
    how = {"minimise": ["deaths", "km"], "evaluations": 16, "replications": 2, "confirmations": 4}
    found = hepabm.search(small(), vary, finalists=4, out=tmp_path / "found", **how)
    hepabm.write_report(tmp_path / "found", tmp_path / "page.html")
    faults, requests = [], []
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM)
        page = browser.new_page(offline=True)
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "page.html").as_uri())

        def predicted():
            return [
                float(cell.get_attribute("data-value")) for cell in page.locator(".level").all()
            ]

        assert HOSTILE in page.locator("table").first.inner_text()
        assert "beside local first" in page.locator("figcaption").first.inner_text()
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        assert page.locator("img[alt*='at each centre']").is_visible()
        confirmed = found.front.loc[0, ["deaths", "km"]].tolist()
        assert predicted() == pytest.approx(confirmed)

        page.locator("input").nth(0).fill("0.5")
        page.locator("input").nth(1).press("End")
        assert page.locator("output").all_inner_texts() == ["63.2", "2"]
        cube = Space(found.parameters).to_cube(np.array([[63.2, 2]]))
        assert predicted() == pytest.approx([p(cube).item() for p in found.predictions.values()])
        page.get_by_role("button").click()
        assert predicted() == pytest.approx(confirmed)

        assert not page.get_by_text("Changes by sex").is_visible()
        page.get_by_label("Divide the patients by").select_option(label="sex")
        assert page.get_by_text("Changes by sex").is_visible()
        assert not page.get_by_text("Changes by blood group").is_visible()
        page.set_viewport_size({"width": 380, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
        browser.close()
    assert faults == []
    assert [url for url in requests if not url.startswith(("data:", "file:"))] == []


@pytest.fixture
def text_of(monkeypatch):
    """A page with only the names of its plots, which are slow to draw."""
    monkeypatch.setattr(pages, "image", lambda plot, _: f"[{getattr(plot, 'func', plot).__name__}]")
    return lambda findings: pages.page(findings).partition("<details>")[0]


def test_a_programmes_report_has_its_measures_distances_and_map(text_of):
    result = hepabm.run(small(), 2, strategies=["local", "points"])
    text = text_of(result)
    assert "spells" not in result.tables
    for part in ("Measures under local first", "How far livers went", "[centres]", "[distances]"):
        assert part in text
    assert "<code>hepabm fairness</code>" in text
    assert "`" not in "".join(re.findall("<figcaption>.*?</figcaption>", text))


def test_a_group_of_whom_nobody_is_counted_takes_no_room(text_of):
    patients = small().to_dict()["groups"]["patients"]
    result = hepabm.run(
        small(groups={"nobody": patients | {"per_year": 0}}), 2, strategies=["local", "points"]
    )
    assert not re.search(r"^  (only )?(patients|nobody)", str(result), re.MULTILINE)
    assert [label.get_text() for label in hepabm.plots.spillover(result).get_xticklabels()] == [
        "everyone"
    ]
    assert "[spillover]" not in text_of(result)
