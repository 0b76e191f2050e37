import tomllib
from pathlib import Path

import numpy as np
import pytest

import hepabm
from hepabm.files.warnings import listening
from hepabm.scenario.inputs.table_files import with_tables_read

PEOPLE = """Patient ID,ABO,Age (months),Body weight (kg),Sex,Diabetes,Listed,Score
1,0+,600,61.5,Female,yes,2020-01-03,12
2,A neg,720,90,male,No,2020-02-13,30
3,ab,480,55,female,no,2020-03-23,8
"""
PLACES = """Centre,Lat,Longitude (W),Listings 2018,Listings 2019,Listings 2020,Region,Boldness
007,40.5,74.25,10,20,30,east,0.5
NA,34.25,118.5,5,0,5,west,
"""
CLOCKS = {"death_clock": {"fixed": 1}, "graft_survival": {"fixed": 5}}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("people.csv").write_text(PEOPLE)
    Path("places.csv").write_text(PLACES)


def read(key, **keys):
    with listening() as said:
        return with_tables_read({key: keys})[key], " ".join(said)


def test_a_population_s_columns_become_traits():
    found, said = read("population", file="people.csv")
    assert found["columns"] == {
        "blood": ["O", "A", "AB"],
        "age": pytest.approx([50, 60, 40]),
        "score": [12, 30, 8],
        "body_weight": [61.5, 90, 55],
        "sex": ["Female", "male", "Female"],
        "diabetes": [1, 0, 0],
    }
    assert "'Patient ID' is over identifiers" in said and "'Listed' is over dates" in said
    assert read("population", file="people.csv", leave_out=["patient id", "Listed"]) == (found, "")


def test_rows_are_chosen_and_columns_renamed():
    own = {"where": {"sex": "FEMALE"}, "columns": {"kg": "Body weight (kg)"}}
    columns = read("population", file="people.csv", **own)[0]["columns"]
    assert columns["kg"] == [61.5, 55] and "body_weight" not in columns


def test_codes_stay_as_they_are_written():
    Path("codes.csv").write_text("size,ward\n1,007\n2,12\n3,NA\n")
    assert read("population", file="codes.csv", labels=["ward"])[0]["columns"]["ward"] == [
        "007",
        "12",
        "NA",
    ]


def test_laboratory_values_give_the_score():
    Path("labs.csv").write_text("Bilirubin (µmol/L),INR,creatinine\n51.3,2,1.5\n", "utf-8")
    score = read("population", file="labs.csv")[0]["columns"]["score"]
    assert score == [hepabm.meld(bilirubin=3, inr=2, creatinine=1.5)]


def test_a_gap_is_refused_or_its_row_dropped_aloud():
    Path("people.csv").write_text(PEOPLE.replace(",90,", ",NA,"))
    with pytest.raises(ValueError, match=r"cell D3.*1 of 3 rows have a gap"):
        read("population", file="people.csv")
    found, said = read("population", file="people.csv", missing="drop")
    assert found["columns"]["blood"] == ["O", "AB"] and "1 of 3 rows" in said


@pytest.mark.parametrize(
    ("key", "text", "keys", "cause"),
    [
        ("population", PEOPLE.replace(",90,", ",heavy,"), {}, "D3.*'heavy' is not a number"),
        ("population", PEOPLE.replace("ab", "C"), {}, "B4.*not a blood group"),
        ("population", PEOPLE, {"leave_out": ["Lsted"]}, "leave_out.*did you mean"),
        ("population", "size (cm),Size (kg)\n1,2\n", {}, "both be the trait `size`"),
        ("centres", PLACES.replace("NA", "007"), {}, "A3.*earlier row"),
        ("centres", PLACES.replace("40.5", "140.5"), {}, "B2.*from -90 to 90"),
        ("centres", PLACES.replace(",0,", ",,"), {"columns": {"referrals": "listings"}}, "write 0"),
        ("centres", PLACES, {"columns": {"livers": "donors"}}, "columns.livers: unknown column"),
        ("centres", "lat,lon,zone\n1,2,1-2\n3,4,5-6\n", {}, "read as arithmetic"),
        ("centres", PLACES, {"shet": "a"}, "did you mean 'sheet'"),
        ("centres", "lat,lon,livers\n1,2,3\n", {"livers": 0}, "so does the scenario"),
    ],
)
def test_faults_are_named(key, text, keys, cause):
    Path("bad.csv").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read(key, file="bad.csv", **keys)


def test_centres_have_weights_by_year_and_may_lack_a_trait():
    found, said = read("centres", file="places.csv", columns={"referrals": "listings"}, start=2019)
    assert found["007"] == {
        "at": [40.5, -74.25],
        "referrals": {"starts": [0, 1], "values": [20, 30]},
        "traits": {"region": "east", "boldness": 0.5},
    }
    assert found["NA"]["traits"] == {"region": "west"}
    assert "'Listings 2018' is before `start`" in said


def test_a_scenario_stands_alone_and_draws_what_its_files_say():
    Path("donors.csv").write_text("latitude;longitude;livers\n40,5;-75,5;3\n35,5;-118;1\n")
    hospitals = {"file": "places.csv", "columns": {"referrals": "listings"}, "livers": 0}
    population = {"file": "people.csv", "leave_out": ["patient_id", "listed"]}
    scenario = hepabm.Scenario(
        {
            "model": "transplant",
            "counted_years": 2,
            "centres": {
                "files": [hospitals, {"file": "donors.csv", "referrals": 0}],
                "NA": {"traits": {"boldness": 1}},
            },
            "livers": {"per_year": 400},
            "groups": {"adults": {"per_year": 600, "population": population, **CLOCKS}},
        }
    )
    for file in Path().glob("*.csv"):
        file.unlink()
    assert hepabm.Scenario(tomllib.loads(scenario.to_toml())) == scenario
    spells = hepabm.run(scenario, 4, spells=True).spells
    assert set(zip(spells.blood, spells.body_weight, strict=True)) == {
        ("O", 61.5),
        ("A", 90),
        ("AB", 55),
    }
    first, second = (spells.centre[np.floor(spells.start) == year] == "NA" for year in (0, 1))
    assert first.mean() == pytest.approx(1 / 3, abs=0.04) and not second.any()
    assert (spells.organ_centre.dropna() == "donors_1").mean() == pytest.approx(0.75, abs=0.04)
