"""Units, time zones and children in registry files."""

import pandas as pd
import pytest

import hepabm
from hepabm.files.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::hepabm.files.warnings.InputWarning")

PATIENT = {"id": "P", "listed": "2024-01-01", "blood": "O"}
LABS = {"INR": 1.0, "Creatinine (µmol/L)": 80}


def replay(*patients, date="2024-05-01", **options):
    livers = pd.DataFrame([{"id": "L", "date": date, "blood": "O"}])
    return hepabm.replay(pd.DataFrame([PATIENT | own for own in patients]), livers, **options)


@pytest.mark.parametrize(
    ("heading", "value"),
    [
        ("Bilirubin (µM)", 60),
        ("Bilirubin [umol/l]", 60),
        ("Total bilirubin, μmol/L", 60),
        ("bilirubin_umol_l", 60),
        ("BilirubinSI", 60),
        ("Bilirubin (micromoles per litre)", 60),
        ("Bilirubin (mmol/L)", 0.06),
        ("Bilirubin (mg/L)", 35),
        ("Bilirubin (total, mg%)", 3.5),
        ("Bilirubin (mg/100 mL)", 3.5),
    ],
)
def test_a_unit_in_a_heading_is_used(heading, value):
    found = replay({heading: value} | LABS)
    assert (found.patients.score[0], found.warnings) == (11, [])  # 6.43 + 3.78 ln 3.5


@pytest.mark.parametrize("unit", ["IU/L", "nmol", "direct", "%"])
def test_an_unknown_unit_is_refused(unit):
    with pytest.raises(InputError, match=r"cell D1.*mg/dL or µmol/L"):
        replay({f"Bilirubin ({unit})": 6} | LABS)


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ({"bilirubin": "<0.2"}, "'<0.2' is read as the limit"),
        ({"Bilirubin (direct, mg/dL)": 0.2}, "says 'direct'"),
        ({"bilirubin": 0.2, "urgent (1 = no)": 1}, "says '1 no'"),
        ({"bilirubin": 0.2, "Na": 125}, "--column sodium="),
        ({"bilirubin": 0.2, "Age (months)": 30}, "is a child's"),
    ],
)
def test_what_a_score_leaves_out_is_warned_of(cells, words):
    found = replay(cells | LABS)
    assert found.patients.score[0] == 6
    assert words in " ".join(found.warnings)


def test_only_those_who_need_a_formula_must_suit_it():
    labs = {"bilirubin": 2, "inr": 1, "creatinine": 1, "sodium": 135, "albumin": 3, "sex": "f"}
    adult, child = labs | {"age": 50}, labs | {"id": "C", "age": 3}
    scores = replay(adult, child | {"score": 22}).patients.score
    assert scores.tolist() == [hepabm.meld_3(**adult), 22]
    with pytest.raises(InputError, match=r"cell J3.*PELD"):
        replay(adult, child)


def test_a_date_keeps_its_day_in_any_time_zone():
    assert replay({"removed": "2024-05-01T00:00+02:00"}).matches.patient[0] == "P"


def test_times_in_several_zones_are_put_in_order():
    patient = {"listed": "2024-05-01T11:00+02:00"}
    assert replay(patient, date="2024-05-01T10:30Z").matches.wait_days[0] == pytest.approx(1.5 / 24)
    assert replay(patient, date="2024-05-01T11:30+04:00").matches.patient.isna().all()


@pytest.mark.parametrize(("heading", "days"), [("Wait (weeks)", 14), ("years_waited", 730.5)])
def test_a_wait_is_read_in_its_own_unit(heading, days):
    extract = pd.DataFrame({heading: [2], "outcome": ["death"]})
    assert hepabm.fairness(extract=extract, columns={"days": heading}).shares.wait_days[0] == days


def test_an_encoding_can_be_given(cli, tmp_path):
    (tmp_path / "t.csv").write_text("id,listed,date,blood\nČech,0,1,O\n", "cp1250")
    files = ["--candidates", "t.csv", "--livers", "t.csv"]
    found = cli("replay", *files, "--encoding", "cp1250", "--json").json()
    assert found["matches"][0]["patient"] == "Čech"
