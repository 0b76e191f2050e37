"""The dashboard, served by its command and used in headless Chromium."""

import re
import shutil
import signal
import subprocess
import sys
from importlib.util import find_spec

import pytest

import hepabm
from hepabm.teaching.dashboard.server import NEEDS

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
MISSING = [name for name in (*NEEDS, "playwright") if not find_spec(name)]
PATIENCE = 240_000  # milliseconds, for a busy machine
MINE = """
import hepabm

class Local(hepabm.Centre):
    asked = taken = 0

    def considers(self, offer):
        self.asked += 1
        self.taken += offer.distance == 0
        return offer.distance == 0

class Mine(hepabm.TransplantModel):
    centre_class = Local
"""

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not CHROMIUM, reason="there is no Chromium on the PATH"),
    pytest.mark.skipif(bool(MISSING), reason=f"needs {', '.join(MISSING)}, of the dev extra"),
]


@pytest.fixture
def address(tmp_path, arguments):
    (tmp_path / "mine.py").write_text(MINE)
    command = [sys.executable, "-m", "hepabm", "dashboard", "--port", "0", "--no-browser"]
    command += arguments
    with (tmp_path / "errors").open("w+") as errors:
        server = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, cwd=tmp_path)
        try:
            found = re.search(r"http://127\.0\.0\.1:\d+/", server.stdout.readline().decode())
            assert found, (tmp_path / "errors").read_text("utf-8")
            yield found[0]
            server.send_signal(signal.SIGINT)
            assert server.wait(60) == 0
            assert "Traceback" not in (tmp_path / "errors").read_text("utf-8")
        finally:
            server.kill()
            server.communicate()


@pytest.fixture
def page(address):
    from playwright.sync_api import expect, sync_playwright

    faults = []

    def refuse(route):
        faults.append(f"asked the internet for {route.request.url}")
        route.abort()

    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(PATIENCE)
        page.route(lambda url: not url.startswith(address), refuse)
        page.on("response", lambda reply: reply.status >= 400 and faults.append(reply.url))
        page.on("pageerror", faults.append)
        page.goto(address)
        yield page
    assert not faults


def listed(strategy, years, **values):
    """How many are on the list, by a model that knows nothing of the dashboard."""
    model = hepabm.TransplantModel("norway", strategy, rng=1, step_days=years * 365.25, **values)
    model.step()
    return model.waiting


def press(page, label):
    page.get_by_role("button", name=label, exact=True).click()


def fits(page):
    board, side_bar = (page.locator(x).bounding_box() for x in (".board", ".v-navigation-drawer"))
    right, bottom = board["x"] + board["width"], board["y"] + board["height"]
    return board["x"] >= side_bar["width"] and right <= 1366 and bottom <= 768


@pytest.mark.parametrize("arguments", [[]], ids=["norway"])
def test_a_class_can_step_slide_choose_and_play(page):
    from playwright.sync_api import expect

    clock, chart = page.locator(".clock"), page.locator(".charts figure").first
    left, right = (page.locator(".sides section").nth(i) for i in range(2))
    expect(page.locator(".gains")).to_contain_text(re.compile(r"metastases \+[\d.]+ ± "))
    expect(page.locator(".harms")).to_contain_text("usual patients")
    expect(page.locator(".so-far")).to_contain_text("waited longer")
    expect(page.locator(".caveat")).to_contain_text("83%")
    assert fits(page)

    page.get_by_text("Skip on until lives differ").click()
    expect(page.get_by_label("Skip on until lives differ")).not_to_be_checked()
    press(page, "Reset")
    expect(clock).to_have_text("Year 0.00")
    expect(page.locator(".tallies").get_by_text("0 → 0")).to_have_count(6)
    expect(left.locator(".patient")).to_have_count(listed("palliative", 7))
    expect(right.locator(".patient")).to_have_count(usual := listed("deceased", 7))

    before = right.inner_html(), chart.inner_html()
    press(page, "Step")
    expect(clock).to_have_text("Year 0.04")
    expect(right.locator(".patient")).to_have_count(listed("deceased", 7 + 14 / 365.25))
    assert right.inner_html() != before[0] and chart.inner_html() != before[1]

    right.locator(".patient").first.click()
    expect(page.locator(".life th")).to_have_text(["palliative care", "deceased donation"])
    expect(page.locator(".life td")).to_contain_text(["dies after"] * 2)
    assert fits(page)
    press(page, "Close")
    expect(chart).to_be_visible()

    label = "patients with metastases a year"
    slider = page.locator(".v-input__slider", has_text=label).get_by_role("slider")
    slider.press("End")
    expect(slider).to_have_attribute("aria-valuenow", "10")
    expect(slider.get_by_text("10")).to_be_visible()
    press(page, "Reset")
    expect(page.locator(".settings")).to_contain_text(f"{label} = 10")
    expect(clock).to_have_text("Year 0.00")
    crowded = listed("deceased", 7, ncrlm_per_year=10)
    expect(right.locator(".patient")).to_have_count(crowded)
    assert crowded > usual

    page.locator(".v-select", has_text="On the right").click()
    page.get_by_role("option", name="living donation").click()
    expect(page.locator(".v-select", has_text="On the right")).to_contain_text("living")
    press(page, "Reset")
    expect(right.locator("h3")).to_contain_text("living donation")

    press(page, "▶")
    expect(clock).not_to_have_text(re.compile(r"Year 0\.0\d"))
    press(page, "❚❚")
    expect(page.get_by_role("button", name="Step", exact=True)).to_be_enabled()

    # It answers only to its own name.
    assert page.request.get(page.url, headers={"Host": "elsewhere.example"}).status == 400


@pytest.mark.parametrize("arguments", [["centres", "--model", "mine.py:Mine"]], ids=["centres"])
def test_a_students_centres_on_the_map_with_a_live_supply(page):
    from playwright.sync_api import expect

    expect(page.locator(".map .centre")).to_have_count(10)
    for mark in ("path.travelled", "path.declined", ".cross"):
        assert page.locator(f".map {mark}").count() > 0
    assert set(re.findall(r"(\d+) km", page.locator(".sides").inner_text())) == {"0"}
    assert fits(page)

    expect(page.locator(".custom")).to_contain_text("Mine is running: centres are Local")
    page.locator(".attribute .v-select").click()
    page.get_by_role("option", name="taken, mean of centres").click()
    expect(page.locator(".charts figcaption").last).to_have_text("taken, mean of centres")

    def now():
        return page.locator(".clock").inner_text(), page.locator(".tallies td").nth(2).inner_text()

    year, transplanted = now()
    page.locator(".supply").get_by_role("slider").press("Home")
    expect(page.locator(".supply")).to_contain_text("0%, or 0 livers a year")
    assert now()[0] == year
    for _ in range(3):
        press(page, "Step")
        expect(page.locator(".clock")).not_to_have_text(year)
        year = now()[0]
    assert now()[1] == transplanted
    expect(page.locator(".map .new")).to_have_count(0)
