"""A column that nothing reads is named, a heading is not misread, and right files stay quiet."""

import pandas as pd
import pytest

import hepabm
from hepabm.files.errors import InputError
from hepabm.files.tabular import read_table, units
from hepabm.files.warnings import listening

BASE = """format = 1
model = "transplant"
counted_years = 1
livers.per_year = 5
{top}
[groups.p]
death_clock.exponential.mean = 2
graft_survival.exponential.mean = 10
{group}
"""
TWO = "centres = { a.at = [50, 8], b.at = [53, 10] }"
POPULATION = 'per_year = 5\npopulation.file = "t.csv"'
RECORDED = 'recorded.file = "t.csv"'


@pytest.fixture
def load(tmp_path):
    def loaded(table, top="", group=POPULATION):
        (tmp_path / "t.csv").write_text(table.replace(" | ", "\n"))
        (tmp_path / "s.toml").write_text(BASE.format(top=top, group=group))
        with listening():
            return hepabm.load(tmp_path / "s.toml")

    return loaded


def said(function, *arguments, **keywords):
    with listening() as warnings:
        function(*arguments, **keywords)
    return " ".join(warnings)


@pytest.mark.parametrize(
    ("table", "top", "words"),
    [
        ("ABO group,weight | A,70 | O,80", "", "abo_group: holds blood groups"),
        ("BG,weight | 0 pos,70 | AB-,80", "", "bg: holds blood groups"),
        ("Blutgruppe,weight | A,70 | 0,80", "", "columns.blood"),
        ("ABO code,weight | 1,70 | 2,80", "", "columns.blood"),
        ("Klinik,weight | a,70 | B,80", TWO, "klinik: holds the names of centres"),
        ("Transplant centre,weight | Oslo,70 | Bergen,80", TWO, "columns.centre"),
        ("Listing MELD,weight | 12,70 | 30,80", "", "columns.score"),
        ("blood,count | A,70 | O,3", "", "every row is as likely"),
        ("blood,high urgency | A,yes | O,no", "", "urgency comes from"),
        ("blood,steatosis | A,40% | O,5%", "", "'40%' is read as 0.4"),
    ],
)
def test_a_trait_that_looks_like_a_lacking_input_is_named(load, table, top, words):
    (warning,) = load(table, top).warnings
    assert words in warning


@pytest.mark.parametrize(
    ("table", "top"),
    [
        ("blood,weight,sex | A,70,f | O,80,m", ""),
        ("arm,grade | A,A | B,C", ""),
        ("ABO group | A | O", "allocation.suitable = \"abo_group == 'A'\""),
        ("blood,centre,hospital | A,a,x | O,b,y", TWO),
    ],
)
def test_other_traits_are_not(load, table, top):
    assert load(table, top).warnings == []


def test_places_whose_weights_may_be_under_other_headings_are_named(load):
    def warnings(more, cells):
        table = f"name,latitude,longitude,{more} | a,50,8,{cells[0]} | b,53,10,{cells[1]}"
        return load(table, 'centres.file = "t.csv"', "per_year = 5").warnings

    first, second = warnings("listings,donors", ["90,10", "10,90"])
    assert 'columns.referrals = "listings"' in first and 'columns.livers = "donors"' in second
    assert len(warnings("Spender 2018,Spender 2019", ["9,8", "3,4"])) == 1
    assert warnings("region,beds,referrals,livers", ["1,30,2,2", "2,50,3,3"]) == []
    assert warnings("region,flies", ["3,yes", "5,no"]) == []


def test_dropped_rows_name_the_columns_with_the_gaps(load):
    group = 'per_year = 5\npopulation = { file = "t.csv", missing = "drop" }'
    (warning,) = load("age,blood,rem_cd | 30,O,4 | 70,O,. | 71,A,.", group=group).warnings
    assert "2 in 'rem_cd'" in warning and "leave_out" in warning


def test_percent_signs_under_a_percent_heading_change_nothing(load):
    scenario = load("Steatosis (%) | 5% | 40 | 7.3%")
    assert scenario.to_dict()["groups"]["p"]["population"]["columns"]["steatosis"] == [5, 40, 7.3]
    assert scenario.warnings == []


def test_records_name_what_they_cannot_use(load):
    table = (
        "id,listed,blood,weight,height,Delisted on,centre | P,0,O,70,,2024-01-01,a | Q,1,A,8,9,,b"
    )
    warnings = " ".join(load(table, group=RECORDED).warnings)
    assert "traits.weight: holds numbers" in warnings and "(height): is missing" in warnings
    assert "no column `removed`" in warnings
    quiet = RECORDED + '\nrecorded.leave_out = ["weight", "height", "Delisted on"]'
    assert load(table, group=quiet).warnings == []
    with pytest.raises(InputError, match="did you mean 'weight'"):
        load(table, group=RECORDED + '\nrecorded.leave_out = ["wieght"]')


PEOPLE = pd.DataFrame({"id": ["P", "Q"], "listed": [0, 1], "blood": "O", "score": [-4, -2]})
LIVERS = pd.DataFrame({"id": ["L"], "date": [9], "blood": "O"})


def test_a_replay_names_each_column_that_it_passes_over():
    updates = pd.DataFrame({"id": ["P"], "date": 3, "score": 3, "urgent": "yes", "active": "no"})
    warnings = said(hepabm.replay, PEOPLE, LIVERS, updates)
    assert "'urgent' is over yes and no" in warnings and "'active'" in warnings
    livers = LIVERS.assign(discarded="yes", centre="a", notes="none seen")
    assert "the column 'discarded' (yes and no);" in said(hepabm.replay, PEOPLE, livers)
    assert not said(hepabm.replay, PEOPLE, livers, leave_out=["Discarded"])
    assert not said(hepabm.replay, PEOPLE, livers, policy=lambda organ, patients: None)


def test_a_childs_negative_score_ranks_where_it_stands():
    assert list(hepabm.replay(PEOPLE, LIVERS, ranking="score").matches.patient) == ["Q"]


def test_results_from_elsewhere_name_theirs_too():
    table = pd.DataFrame({"strategy": ["a", "b"], "cost": [1, 2], "qalys": [1, 2]})
    assert "'drug cost' (numbers)" in said(hepabm.icers, table.assign(**{"drug cost": [4, 5]}))
    assert not said(hepabm.icers, hepabm.icers(table))


@pytest.mark.parametrize("names", [("<65", ">65"), ("HER2+", "HER2-"), ("-10%", "+10%")])
@pytest.mark.parametrize("layout", ["{0}_{1}", "{0} - {1}", "{1}_{0}", "{0} ({1})"])
def test_a_strategy_keeps_the_signs_in_its_name(names, layout):
    columns = {layout.format(kind, name): [1, 2] for name in names for kind in ("cost", "qalys")}
    assert hepabm.read_psa(pd.DataFrame(columns), 1000).strategies == names


def days(heading):
    return units.days_in(read_table(pd.DataFrame({heading: [1]})), heading)


@pytest.mark.parametrize(
    ("heading", "expected"),
    [
        ("5-year OS months", 365.25 / 12),
        ("Five-year follow-up in months", 365.25 / 12),
        ("Survival at 5 years, months", 365.25 / 12),
        ("1_year_surv_days", 1),
        ("Time to 90-day death (weeks)", 7),
        ("d_time_years", 365.25),
        ("WaitDays", 1),
    ],
)
def test_a_span_in_a_heading_is_not_its_unit(heading, expected):
    with listening() as warnings:
        assert days(heading) == expected
    assert not warnings


def test_a_heading_that_leaves_its_unit_open_is_refused_or_warned_of():
    with pytest.raises(InputError, match="two units"):
        days("years or months")
    assert "only a span" in said(days, "5-year OS")
    labs = PEOPLE.drop(columns="score").assign(inr=1, creatinine=1)
    with pytest.raises(InputError, match="two units"):
        hepabm.replay(labs.assign(**{"Bilirubin mg/dL (µmol/L)": 20}), LIVERS)
