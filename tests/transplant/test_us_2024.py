"""The United States to 2024, and its score. scenarios/calibrate_us_2024.py checks every target."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hepabm

LABS = Path(__file__).parents[3] / "shared" / "data" / "leipzig_labs.csv"
SHORTENED = "ignore:.*has a step in year"


@pytest.fixture(scope="module")
def us():
    return hepabm.load("us-2024")


def stopped(scenario, years, burn_in, starts, **changes):
    dates = {name: {"starts": starts} for name in scenario.strategies}
    times = {"burn_in": burn_in, "counted_years": years, "horizon": years}
    return scenario.with_changes(times | {"strategies": dates} | changes)


def test_the_wider_circle_is_for_patients_listed_on_the_islands(us):
    assert all(parameter.basis for parameter in us.parameters.values())
    rule = us.definitions["meld_na"].context.match.rank[0]
    facts = {"urgent": 0, "cancer": 0, "prompt": 0, "grafts": 0, "waited": 1, "rescue": 0}
    facts |= {"year": 3, "distance": 4000, "organ.dcd": 0, "organ.age": 40}
    facts |= {"score": np.array([37, 36, 37]), "centre.reach": np.array([4445, 4445, 926])}
    unread = dict.fromkeys(rule.tree.names, 0)
    sickest, less_sick, mainland = rule.tree({**unread, **rule.numbers, **facts})
    assert sickest > less_sick == mainland


@pytest.mark.slow
@pytest.mark.filterwarnings(SHORTENED)
def test_2018_and_2019_meet_their_main_targets(us):
    short = stopped(us, 2, burn_in=6, starts=1).alone("meld_na")
    result = hepabm.run(short, 1, years=True, spells=True)
    years, spells = result.years.set_index(["outcome", "year"])["mean"], result.spells
    grafts = spells[spells.outcome == "transplant"]
    assert len(grafts) == pytest.approx(7348 + 7900, rel=0.05)
    assert years["waiting", 1] == pytest.approx(12_562, rel=0.05)
    assert grafts.distance.median() == pytest.approx(136, rel=0.12)
    assert grafts.rescue[grafts.end >= 1].mean() == pytest.approx(0.05, abs=0.02)
    listed = spells[spells.start.between(0, 1)]
    soon = (listed.outcome == "transplant") & (listed.end - listed.start <= 30 / 365.25)
    assert soon.mean() == pytest.approx(0.198, abs=0.024)


@pytest.mark.slow
@pytest.mark.filterwarnings(SHORTENED)
def test_meld_3_moves_livers_to_women_from_its_date(us):
    spells = hepabm.run(stopped(us, 1.2, burn_in=0, starts=0.4), 1, spells=True).spells
    women = spells.query("outcome == 'transplant' and sex == 'female'")
    counts = pd.crosstab(women.end >= 0.4, women.strategy)
    assert counts.meld_3[False] == counts.meld_na[False]
    assert counts.meld_3[True] > counts.meld_na[True]


@pytest.mark.slow
@pytest.mark.filterwarnings(SHORTENED)
def test_a_weight_on_distance_shortens_journeys_under_points():
    points = hepabm.load("us-points")
    km = {"km": {"table": "spells", "column": "distance"}}
    short = stopped(points, 0.3, burn_in=0, starts=0, remove=["measures"], measures=km)
    near, far = (
        hepabm.run(short.with_values(km_per_point=weight), 1).measures.set_index("strategy")["mean"]
        for weight in (20, 400)
    )
    assert near["circles"] == far["circles"]
    assert near["points"] < far["points"] / 1.5


@pytest.mark.skipif(not LABS.exists(), reason="the data are not shipped")
@pytest.mark.filterwarnings(SHORTENED)
@pytest.mark.slow
def test_the_gains_under_meld_3_are_those_of_real_patients(us):
    labs = pd.read_csv(LABS).dropna(
        subset=["BILI_S", "INR_C", "CRE_S", "NA_S", "ALB_S", "Dialysis"]
    )
    values = {"bilirubin": labs.BILI_S, "inr": labs.INR_C, "creatinine": labs.CRE_S}
    values |= {"sodium": labs.NA_S, "dialysis": labs.Dialysis == 1, "units": "si"}
    old = hepabm.meld_na(**values)
    gain = hepabm.meld_3(**values, albumin=labs.ALB_S, sex=labs.Sex) - old
    bands = pd.cut(old, [5, 14, 24, 40], labels=["gain_to_14", "gain_to_24", "gain_to_40"])
    spells = hepabm.run(stopped(us, 0.5, 0, 0).alone("meld_na"), 1, spells=True).spells
    for (sex, band), real in gain.groupby([labs.Sex, bands], observed=True).mean().items():
        assert spells[band][spells.sex == sex].mean() == pytest.approx(real, abs=0.1)
