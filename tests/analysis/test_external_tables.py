"""The headings of results and targets from elsewhere."""

from pathlib import Path

import pandas as pd
import pytest

import hepabm
from hepabm.experiments.calibration.targets import read_targets
from hepabm.files.warnings import listening

FIGURES = [[1000, 4.0, 9000, 4.6, 500, 0.7], [1200, 4.2, 9500, 4.3, 520, 0.8]]
PAIRS = "cost_old,effect_old,cost_new,effect_new"


def table(headings, rows=FIGURES):
    names = headings.split(",")
    return pd.DataFrame([row[: len(names)] for row in rows], columns=names)


def heard(function, *arguments, **keywords):
    with listening() as said:
        return function(*arguments, **keywords), " ".join(said)


@pytest.mark.parametrize(
    ("headings", "icer", "words"),
    [
        ("Strategy,Costs,QALYs", 4, ""),
        ("Treatment,Total cost (2023 US$),Life-years (discounted)", 4, ""),
        ("strategy,Cost (£000),effect", 4000, ""),
        ("strategy,cost [k€],effect", 4000, ""),
        ("strategy,Cost in millions,effect", 4e6, ""),
        ("strategy,cost (MNOK),effect", 4e6, ""),
        ("strategy,cost (per 1000 people),effect", 4, "'per 1000 people'"),
        ("strategy,cost,effect (DALYs)", 4, "more is better"),
        ("strategy,cost,effect (months)", 4, "'months'"),
        ("strategy,cost,QALYs,LYs", 4, "from 'QALYs', not 'LYs'"),
    ],
)
def test_each_word_of_a_heading_is_used_or_warned_of(headings, icer, words):
    found, said = heard(hepabm.icers, table(headings, [["a", 1, 1, 5], ["b", 9, 3, 6]]))
    assert found.icer[1] == icer
    assert words in said if words else not said


def test_a_multiple_in_a_title_is_warned_of(tmp_path):
    (path := tmp_path / "t.csv").write_text("Costs in millions\nstrategy,cost,effect\na,1,1\n")
    assert "a title says 'millions'" in heard(hepabm.icers, path)[1]


def test_two_currencies_are_warned_of():
    rows = [["a", "$100", 1], ["b", "€900", 3]]
    assert "$ and €" in heard(hepabm.icers, table("strategy,cost,effect", rows))[1]


@pytest.mark.parametrize(
    "headings",
    [
        "Cost old (£),Effect old (QALY),Cost new (£),Effect new (QALY)",
        "cost_OLD,Effect_old,cost.new,effect new",
        "old_cost,old_qalys,new_cost,new_qalys",
        "Cost (old),QALYs (old),Cost (new),QALYs (new)",
        "old (cost),old (effect),new (cost),new (effect)",
        PAIRS + ",cost_drug",
    ],
)
def test_strategies_are_paired_however_they_are_headed(headings):
    psa, said = heard(hepabm.read_psa, table(headings))
    assert (psa.strategies, said) == (("old", "new"), "")
    assert psa.icers.icer[1] == pytest.approx(8150 / 0.35)


def test_each_column_has_its_own_multiple():
    psa = hepabm.read_psa(table("cost_a (thousands),effect_a,cost_b,effect_b"))
    assert psa.cost[0, 0].tolist() == [1_000_000, 9000]


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("cost_surgery,efect_surgery", "is it 'efect_surgery'"),
        ("cots_surgery,effect_surgery", "is it 'cots_surgery'"),
        ("effect_size", "'effect_size' is taken for a parameter"),
    ],
)
def test_half_a_strategy_is_a_parameter_with_a_warning(more, words):
    psa, said = heard(hepabm.read_psa, table(f"{PAIRS},{more}"))
    assert (psa.strategies, list(psa.inputs)) == (("old", "new"), more.split(","))
    assert words in said


def test_the_strategies_can_be_named(cli):
    table(PAIRS + ",cost_drug,effect_drug").to_csv("t.csv", index=False)
    found = cli("voi", "t.csv", "--wtp", 1, "--strategy", "old", "--strategy", "New", "--json")
    assert [row["strategy"] for row in found.json()["icers"]] == ["old", "new"]
    assert {row["parameter"] for row in found.json()["evppi"]} == {"cost_drug", "effect_drug"}
    assert "did you mean 'old'" in cli("voi", "t.csv", "--strategy", "olde").err


def test_an_encoding_and_headings_can_be_given(cli):
    Path("t.csv").write_text("strategy;cost;Případy\nLéčba;1;1\n", "cp1250")
    command = ["icer", "t.csv", "--json", "--column"]
    found = cli(*command, "effect=Případy", "--encoding", "cp1250").json()
    assert (found["icers"][0]["strategy"], found["warnings"]) == ("Léčba", [])
    assert "guessed" in cli(*command, "effect=Pøípady").json()["warnings"][0]


@pytest.fixture(scope="module")
def result():
    return hepabm.run("meld", 2, people=True)


@pytest.mark.parametrize(("blood", "words"), [("o", ""), (0, ""), ("O+", "Rhesus")])
def test_a_target_is_read_as_people_type_it(result, blood, words):
    row = {"Table": "Waits", "Column": "Days", "Strategy": "Sickest first", "Group": "Candidates"}
    row |= {"Blood group": blood, "Value (days)": 45, "Notes": "from a report"}
    (target,), said = heard(read_targets, [row], None, None)
    own = result.waits.query("strategy == 'sickest_first' and group == 'candidates'")
    assert target.figure(result) == own.set_index("blood").days["O"]
    assert words in said if words else not said


def test_a_target_in_per_cent_is_a_share(result):
    row = {"table": "Shares", "by": "Blood", "level": "0", "column": "Transplant"}
    (target,), said = heard(read_targets, [row | {"value (%)": 45, "SE (%)": 2}], None, None)
    assert (target.value, target.se, said) == (pytest.approx(0.45), pytest.approx(0.02), "")
    shares = hepabm.fairness(result).shares
    assert target.figure(result) == shares[shares.level == "O"].transplant.iloc[0]
    assert "'weeks'" in heard(read_targets, [row | {"value (weeks)": 45}], None, None)[1]
