"""Replay, against an oracle that walks the calendar a day at a time."""

from itertools import product
from pathlib import Path
from random import Random

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from transplant.programmes import BLOODS, RULES

import hepabm
from hepabm import InputError
from hepabm.scenario.files import SHIPPED

POLICIES = list(product(("waiting_time", "score"), RULES))
FILES = [SHIPPED / f"replay-{name}.csv" for name in ("candidates", "livers", "updates")]


def oracle(candidates, livers, updates, ranking, abo):
    def may_have(liver, p):
        if abo == "identical":
            return liver == p["blood"]
        if abo == "restricted_o" and liver == "O":
            return p["blood"] == "O" or (p["blood"] == "B" and (p["urgent"] or p["score"] >= 30))
        return liver == "O" or set(liver) <= set(p["blood"])

    def priority(liver, p):
        other_group = abo == "identical_first" and p["blood"] != liver
        return not p["urgent"], other_group, -p["score"] if ranking == "score" else 0

    waiting, matches = {}, {}  # in order of listing, which `min` keeps among equals
    days = {row["date"] for row in livers + updates}
    for day in sorted(days | {p[key] for p in candidates for key in ("listed", "removed")} - {""}):
        waiting |= {p["id"]: dict(p) for p in candidates if p["listed"] == day}
        for update in updates:
            if update["date"] == day and update["id"] in waiting:
                waiting[update["id"]]["score"] = update["score"]
        for liver in (liver for liver in livers if liver["date"] == day):
            suitable = [p for p in waiting.values() if may_have(liver["blood"], p)]
            first = min(suitable, key=lambda p: priority(liver["blood"], p), default=None)
            matches[liver["id"]] = first and waiting.pop(first["id"])["id"]
        waiting = {name: p for name, p in waiting.items() if p["removed"] != day}
    return matches


def matched(found):
    rows = found.matches.itertuples()
    return {row.liver: None if pd.isna(row.patient) else row.patient for row in rows}


def records(rng, span, patients, organs):
    """Unsorted, and crowded into a few days so that events coincide."""
    scores = [6, 15, 15.5, 29, 30, 40, 55]

    def date(day):
        return f"2024-02-{day + 1:02}"

    candidates = [
        {
            "id": f"P{i}",
            "listed": date(day := rng.randrange(span)),
            "blood": rng.choice(BLOODS),
            "score": rng.choice(scores),
            "urgent": rng.random() < 0.2,
            "removed": rng.choice(["", date(day + rng.randrange(span))]),
        }
        for i in range(patients)
    ]
    livers = [
        {"id": f"L{i}", "date": date(rng.randrange(span)), "blood": rng.choice((*BLOODS, "O"))}
        for i in range(organs)
    ]
    updates = [
        {"id": p["id"], "date": date(rng.randrange(span)), "score": rng.choice(scores)}
        for p in rng.choices(candidates, k=patients)
    ]
    return candidates, livers, updates


@pytest.mark.parametrize(("ranking", "abo"), POLICIES)
def test_every_policy_matches_the_oracle(ranking, abo):
    for span in (2, 12):
        tables = records(Random(f"{ranking} {abo} {span}"), span, 120, 90)
        found = hepabm.replay(*map(pd.DataFrame, tables), ranking=ranking, abo=abo)
        assert matched(found) == oracle(*tables, ranking, abo)


@pytest.mark.slow
@settings(max_examples=12)
@given(
    st.builds(records, st.randoms(use_true_random=True), *(st.integers(1, n) for n in (12, 50, 30)))
)
def test_every_policy_matches_the_oracle_on_generated_cases_and_in_python(tables):
    for (ranking, abo), policy in product(POLICIES, (None, lambda organ, patients: patients[0])):
        found = hepabm.replay(*map(pd.DataFrame, tables), ranking=ranking, abo=abo, policy=policy)
        assert matched(found) == oracle(*tables, ranking, abo)


def test_the_command_replays_the_shipped_files(cli):
    files = [word for file in FILES for word in (f"--{file.stem.split('-')[1]}", file)]
    command = ["replay", *files, "--ranking", "score", "--abo", "restricted_o"]
    printed = cli(*command, "--json", "--out", "matches.csv").json()
    tables = [pd.read_csv(file, keep_default_na=False).to_dict("records") for file in FILES]
    tables[0] = [row | {"urgent": row["urgent"] == "yes"} for row in tables[0]]
    expected = oracle(*tables, "score", "restricted_o")
    assert {row["liver"]: row["patient"] for row in printed["matches"]} == expected
    assert None in expected.values()
    assert list(pd.read_csv("matches.csv").liver) == list(expected)

    used = sum(map(bool, expected.values()))
    assert f"{used} of 49 livers were used, for 90 candidates" in cli(*command).out
    assert "already exists" in cli(*command, "--out", "matches.csv").err
    assert "files to be read" in cli(*command, "--out", FILES[0], "--overwrite").err


@pytest.fixture
def replay(tmp_path, monkeypatch):
    """Replay files that are given as text, with / between their lines."""
    monkeypatch.chdir(tmp_path)

    def call(candidates, livers="id,date,blood / L,2024-03-01,O", updates=None, **options):
        files = {"candidates": candidates, "livers": livers, "updates": updates}
        paths = {name: Path(f"{name}.csv") for name, text in files.items() if text}
        for name, path in paths.items():
            path.write_text(files[name].replace(" / ", "\n"), encoding="utf-8")
        return hepabm.replay(**paths, **options)

    return call


def test_a_score_that_rises_overtakes(replay):
    candidates = "id,listed,blood,score / A,2024-01-01,O,15 / B,2024-01-02,O,20"
    assert matched(replay(candidates, ranking="score")) == {"L": "B"}
    found = replay(candidates, updates="id,date,score / A,2024-02-01,30", ranking="score")
    assert found.matches.loc[0, ["patient", "score", "wait_days"]].tolist() == ["A", 30, 60]
    assert found.patients.outcome.tolist() == ["transplant", "censored"]
    assert found.patients.days.tolist() == [60, 59]


def test_a_day_runs_listings_then_updates_then_livers_then_removals(replay):
    candidates = "id,listed,blood,score,removed / old,2024-01-01,O,20, / new,DAY,O,10,DAY"
    updates = "id,date,score / new,2024-03-01,30"
    found = replay(candidates.replace("DAY", "2024-03-01"), updates=updates, ranking="score")
    assert matched(found) == {"L": "new"}


def test_times_of_day_count_only_where_every_column_has_them(replay):
    candidates = "id,listed,blood / P,2024-03-01 14:00,O"
    assert matched(replay(candidates, "id,date,blood / L,2024-03-01 09:00,O")) == {"L": None}
    assert matched(replay(candidates)) == {"L": "P"}


def test_times_may_be_numbers_of_days(replay):
    found = replay("id,listed,blood / 007,-3,O", "id,date,blood / 1,0,O / 2,5,O")
    assert matched(found) == {"1": "007", "2": None}
    assert found.matches.wait_days[0] == 3


def test_a_removal_in_9999_is_no_removal(replay):
    found = replay(
        "id,listed,blood,removed / P,2024-01-01,O,9999-12-31 / Q,2024-01-02,O,9999-12-31"
    )
    assert found.patients.outcome.tolist() == ["transplant", "censored"]


def test_blood_groups_are_read_as_people_type_them(replay):
    typed = {"0": "O", "a+": "A", "AB neg": "AB", "o Rh(D) pos": "O", "B−": "B", "A2B": "AB"}
    rows = "".join(f" / {i},2024-01-01,{blood}" for i, blood in enumerate(typed))
    assert replay("id,listed,blood" + rows).patients.blood.tolist() == list(typed.values())


def test_a_doubtful_date_is_refused_until_the_user_says_which(replay, cli):
    columns = {"candidates.id": "Patient", "candidates.blood": "ABO"}
    with pytest.raises(InputError, match=r"candidates.csv.*01/04/2024.*--day-first"):
        replay("Patient,listed,ABO / P,01/04/2024,O", columns=columns)
    command = ["replay", "--candidates", "candidates.csv", "--livers", "livers.csv", "--json"]
    command += ["--column", "candidates.id=Patient", "--column", "candidates.blood=ABO"]
    assert cli(*command).code == 2
    assert cli(*command, "--day-first").json()["matches"][0]["patient"] is None
    assert cli(*command, "--month-first").json()["matches"][0]["patient"] == "P"


@pytest.mark.parametrize(
    ("headings", "cells", "options", "formula", "score"),
    [
        ("bilirubin,inr,creatinine", "4.2,1.2,1.9", {}, "meld", 20),
        ("bilirubin,inr,creatinine", "71.82,1.2,168", {"units": "si"}, "meld", 20),
        ("Bilirubin (µmol/L),INR,Creatinine (mg/dL)", "71.82,1.2,1.9", {}, "meld", 20),
        ("bilirubin,inr,creatinine,dialysis", "1,1,1,yes", {}, "meld", 20),
        ("bilirubin,inr,creatinine,sodium", "4.2,1.2,1.9,125", {}, "meld_na", 28),
        ("bilirubin,inr,creatinine,sodium", "4.2,1.2,1.9,125", {"formula": "meld"}, "meld", 20),
        ("bilirubin,inr,creatinine,sodium,albumin,sex", "12,2.2,2.8,128,2,F", {}, "meld_3", 39),
        ("score,bilirubin,inr,creatinine", "33,4.2,1.2,1.9", {}, None, 33),
    ],
)
def test_scores_from_laboratory_values(replay, headings, cells, options, formula, score):
    found = replay(f"id,listed,blood,{headings} / P,2024-01-01,O,{cells}", **options)
    assert (found.formula, found.matches.score[0]) == (formula, score)


def test_a_heading_for_every_file_leaves_those_with_the_usual_one_alone(replay):
    updates = "id,date,bilirubin,inr,creatinine / P,2024-02-01,4.2,1.2,1.9"
    found = replay("id,listed,ABO / P,2024-01-01,A", updates=updates, columns={"blood": "ABO"})
    assert found.matches.loc[0, ["blood", "patient_blood", "score"]].tolist() == ["O", "A", 20]


@pytest.mark.slow
def test_one_workbook_may_hold_all_three_tables(tmp_path):
    with pd.ExcelWriter(book := tmp_path / "registry.xlsx") as writer:
        for file, date in zip(FILES, ("listed", "date", "date"), strict=True):
            pd.read_csv(file, parse_dates=[date]).to_excel(
                writer, sheet_name=file.stem, index=False
            )
    expected = hepabm.replay(*FILES, ranking="score").to_json()
    assert hepabm.replay(book, book, book, ranking="score").to_json() == expected


def test_a_first_score_may_come_from_an_update(replay):
    updates = "id,date,score / P,2023-12-01,12 / P,2023-12-20,18"
    found = replay("id,listed,blood / P,2024-01-01,O", updates=updates, ranking="score")
    assert found.matches.score[0] == 18


def test_a_python_policy_sees_each_row_of_the_files(replay):
    def same_centre(organ, patients):
        return next((p for p in patients if p.record["centre"] == organ.record["centre"]), None)

    candidates = "id,listed,blood,centre / late,2024-02-01,A,west / early,2024-01-01,A,east"
    livers = "id,date,blood,centre / 2,2024-03-02,A,west / 1,2024-03-01,A,north"
    assert matched(replay(candidates, livers, policy=same_centre)) == {"1": None, "2": "late"}
    with pytest.raises(InputError, match="must return one of the patients"):
        replay(candidates, livers, policy=lambda organ, patients: patients[0].id)


def test_what_looks_like_a_slip_is_warned_of(replay):
    found = replay("id,listed,blood,left,Urgency / P,2025-01-01,B,,1", abo="restricted_o")
    for words in ("left, say", "nobody is urgent", "with no score", "before the first listing"):
        assert words in " ".join(repr(found).split())


ONE = "id,listed,blood / P,2024-01-01,O"


@pytest.mark.parametrize(
    ("candidates", "options", "words"),
    [
        ("id,listed,ABO / P,2024-01-01,O", {}, "no column 'blood'.*--column candidates.NAME"),
        ("id,listed,blood", {}, "has no rows"),
        ("id,listed,blood / P,2024-01-01,C", {}, r"\(blood\): 'C' is not a blood group"),
        ("id,listed,blood / P,2024-01-01,", {}, "not a blood group"),
        ("id,listed,blood / P,2024-02-30,O", {}, "'2024-02-30' is not a date"),
        ("id,listed,blood / P,,O", {}, r"\(listed\): is missing"),
        ("id,listed,blood / P,45292,O", {}, r"livers.csv.*as other times are"),
        (ONE + " / P,2024-01-02,A", {}, "'P' is in row 2 too"),
        ("id,listed,blood,removed / P,2024-01-02,O,2024-01-01", {}, "before this patient was"),
        ("id,listed,blood,urgent / P,2024-01-01,O,maybe", {}, "yes or no"),
        ("id,listed,blood,score / P,2024-01-01,O,-100", {}, "from -99 to 100"),
        ("id,listed,blood,bilirubin,inr,creatinine / P,2024-01-01,O,70,1,160", {}, '"si"'),
        ("id,listed,blood,bilirubin,inr / P,2024-01-01,O,7,1", {"formula": "meld"}, "creatinine"),
        (ONE, {"ranking": "score"}, "'P' has no score when listed"),
        (ONE, {"updates": "id,date,score / Q,2024-01-01,9"}, "'Q' is not among the ids"),
        (ONE, {"updates": "id,date,score / P,2024-01-01,"}, "has no score"),
        (ONE, {"updates": "id,date,meld / P,2024-01-01,9"}, "no column 'score'.*--column"),
        (ONE, {"livers": "id,date,blood / L,12,O"}, "other times are dates"),
        (ONE, {"ranking": "sickest"}, "waiting_time"),
        (ONE, {"abo": "identicle"}, "identical"),
        (ONE, {"columns": {"blod": "ABO"}}, "blood"),
        (ONE, {"columns": {"blood": "ABO"}}, "'ABO', which no file has"),
        (ONE, {"dayfirst": True}, "day_first"),
        (ONE, {"policy": "oldest"}, "must be a function"),
    ],
)
def test_bad_input_names_the_place_and_the_cause(replay, candidates, options, words):
    with pytest.raises(InputError, match=words):
        replay(candidates, **options)
