import base64
import re
import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path as Outline
from toy import toy

import hepabm
from hepabm import plots

NAMES = ["=1+1", r"_<script>$\bad{$</script>"]
PARAMETERS = {
    "gain": {"value": 2, "range": [-1, 3], "prior": {"normal": {"se": 1}}, "source": "<b>"},
    "price": {"value": 150, "range": [100, 160], "prior": {"normal": {"se": 10}}},
}


def scenario():
    new = {"cost": "price", "effect": "gain", "spillover": -0.25}
    return toy(PARAMETERS, {NAMES[0]: {}, NAMES[1]: new}, title="<img src=x>", currency="$")


def drawn(plot, *arguments):
    ax = Figure().subplots()
    assert plot(*arguments, ax=ax) is ax
    assert ax.get_xlabel()
    return ax


def test_the_page_stands_alone_leads_with_the_decision_and_keeps_names_as_text(cli):
    hepabm.run(scenario(), out="saved")
    assert cli("report", "saved", "--excel").code == 0
    page = Path("saved/report.html").read_text("utf-8")
    assert not re.search("<script|<b>|<img src=x|http:|https:", page)
    assert re.search(r"</h1>\s*<div[^>]*>\s*<p>At \$ 100 per QALY.*&lt;script.* is preferred", page)
    plane = ET.fromstring(base64.b64decode(re.search('base64,([^"]+)', page)[1]))
    assert f"{NAMES[1]}: ICER 85.714" in "".join(plane.itertext())

    book = pytest.importorskip("openpyxl").load_workbook("saved/report.xlsx")
    assert not [c for sheet in book for row in sheet.rows for c in row if c.data_type == "f"]
    assert list(book["icers"].values)[1][2:5] == (NAMES[0], 0, 0)


def test_plots_of_a_psa_show_its_numbers():
    psa = hepabm.psa(scenario(), 400)
    ax = drawn(plots.scatter, psa)
    inside = Outline(ax.lines[0].get_xydata()).contains_points(ax.collections[0].get_offsets())
    assert inside.mean() == pytest.approx(0.95, abs=0.03)
    old, new, frontier = (line.get_ydata() for line in drawn(plots.acceptability, psa).lines[:3])
    np.testing.assert_allclose(old + new, 1)
    assert (frontier[0], frontier[-1]) == (old[0], new[-1])
    old, new = (line.get_ydata() for line in drawn(plots.expected_loss, psa).lines[:2])
    np.testing.assert_allclose(drawn(plots.evpi, psa).lines[0].get_ydata(), np.minimum(old, new))
    assert drawn(plots.evppi, psa).get_yticklabels()[0].get_text() == "gain"


def test_other_plots_show_their_numbers():
    result = hepabm.run(scenario())
    assert [bar.get_height() for bar in drawn(plots.spillover, result).patches] == [2, -0.25, 1.75]
    assert drawn(plots.plane, result.icers).lines[0].get_xydata().tolist() == [[0, 0], [1.75, 150]]
    sweep = hepabm.sweep(scenario(), {"gain": [3, 1], "price": [1, 2]})
    assert drawn(plots.sweep, sweep).lines[0].get_xydata().tolist() == [[1, 0.75], [3, 2.75]]
    tornado = hepabm.tornado(scenario())
    assert [bar.get_width() for bar in drawn(plots.tornado, tornado).patches] == [
        -300,
        50,
        100,
        -10,
    ]
    assert drawn(plots.tornado, tornado, "icer").texts[0].get_text().strip() == "low: dominated"
    crossing = drawn(plots.threshold, hepabm.threshold(scenario(), "gain")).lines[-1]
    assert crossing.get_xdata()[0] == pytest.approx(1.75)
