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

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not CHROMIUM, reason="there is no Chromium on the PATH"),
    pytest.mark.skipif(bool(MISSING), reason=f"needs {', '.join(MISSING)}, of the dev extra"),
]


@pytest.fixture
def address(tmp_path):
    command = [sys.executable, "-m", "hepabm", "dashboard", "--port", "0", "--no-browser"]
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
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        page.set_default_timeout(PATIENCE)
        page.route(lambda url: not url.startswith(address), refuse)
        page.on("response", lambda reply: reply.status >= 400 and faults.append(reply.url))
        page.on("pageerror", faults.append)
        page.goto(address)
        yield page
    assert not faults


def listed(strategy, days, **values):
    """How many are on the list, by a model that knows nothing of the dashboard."""
    model = hepabm.TransplantModel("norway", strategy, rng=1, step_days=days, **values)
    model.step()
    return model.waiting


def test_a_class_can_step_slide_choose_and_play(page):
    from playwright.sync_api import expect

    def press(label):
        page.get_by_role("button", name=label, exact=True).click()

    clock, chart = page.locator(".clock"), page.locator(".charts figure").first
    left, right = (page.locator(".sides section").nth(i) for i in range(2))
    burn_in = 7 * 365.25
    expect(clock).to_have_text("Year 7.00")
    expect(page.locator(".verdict")).to_contain_text("longer under deceased than under palliative")
    expect(left.locator(".patient")).to_have_count(listed("palliative", burn_in))
    expect(right.locator(".patient")).to_have_count(usual := listed("deceased", burn_in))

    before = right.screenshot(), chart.screenshot()
    press("Step")
    expect(clock).to_have_text("Year 7.04")
    expect(right.locator(".patient")).to_have_count(listed("deceased", burn_in + 14))
    assert right.screenshot() != before[0] and chart.screenshot() != before[1]

    slider = page.locator(".v-input__slider", has_text="ncrlm_per_year").get_by_role("slider")
    slider.press("End")
    expect(slider).to_have_attribute("aria-valuenow", "10")
    expect(slider.get_by_text("10")).to_be_visible()
    press("Reset")
    expect(page.locator(".settings")).to_contain_text("ncrlm_per_year = 10")
    expect(clock).to_have_text("Year 7.00")
    crowded = listed("deceased", burn_in, ncrlm_per_year=10)
    expect(right.locator(".patient")).to_have_count(crowded)
    assert crowded > usual and right.screenshot() != before[0]

    page.locator(".v-select", has_text="On the right").click()
    page.get_by_role("option", name="living").click()
    expect(page.locator(".v-select", has_text="On the right")).to_contain_text("living")
    press("Reset")
    expect(right.locator("h3")).to_contain_text("living")

    press("▶")
    expect(clock).not_to_have_text(re.compile(r"Year 7\.0\d"))
    press("❚❚")
    expect(page.get_by_role("button", name="Step", exact=True)).to_be_enabled()

    # It answers only to its own name.
    assert page.request.get(page.url, headers={"Host": "elsewhere.example"}).status == 400
