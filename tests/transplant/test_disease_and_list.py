"""surveillance-and-the-list and masld-and-the-list."""

import runpy

import pytest
from matplotlib import pyplot

import hepabm
from hepabm.scenario.files import SHIPPED

STUDIES = {"surveillance-and-the-list": -1, "masld-and-the-list": 1}  # the spillover's sign


def spillover(scenario, livers, replications):
    result = hepabm.run(scenario.with_values(livers_per_year=livers), replications)
    return result.estimate(result.contrasts("qalys_discounted", "others")[:, 0])


@pytest.mark.parametrize(("name", "sign"), STUDIES.items())
def test_the_others_feel_a_treatment_only_while_livers_are_scarce(name, sign):
    scenario = hepabm.load(name)
    assert scenario.warnings == []
    scarce, error = spillover(scenario, 35, 6)
    assert sign * scarce > 3 * error
    # Even now, a patient waits some hours for the next liver.
    assert abs(spillover(scenario, 2000, 2)[0]) < abs(scarce) / 1000


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "uncertain"),
    [("surveillance-and-the-list", "early_survival"), ("masld-and-the-list", "treatment_effect")],
)
def test_each_goes_through_a_psa_and_a_report(name, uncertain, cli, tmp_path):
    small = hepabm.load(name).with_values(entrants_per_year=100)
    assert {"listing_probability", uncertain} <= small.draw(2).keys()
    found = hepabm.psa(small, draws=2, replications=2, out=tmp_path / "saved")
    assert [text for text in found.warnings if "simulation noise" not in text] == []
    assert cli("report", tmp_path / "saved").code == 0


@pytest.mark.slow
def test_the_scarcity_script(tmp_path, capsys, monkeypatch):
    main = runpy.run_path(SHIPPED / "scarcity.py")["main"]
    monkeypatch.setitem(main.__globals__, "LIVERS", (30,))
    main(2, tmp_path / "plot.svg")
    pyplot.close("all")
    assert "others' QALYs" in capsys.readouterr().out
    assert (tmp_path / "plot.svg").exists()
