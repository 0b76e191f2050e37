"""A table may be read at any value, as in `years_alive(log_risk)`."""

import numpy as np
import pytest
from pytest import approx
from state_models import mortal, total

import hepabm

LINE = {"ages": [-2, 0, 400], "values": [10, 20, 420]}
STEPS = {"ages": [0, 3.3, 7], "values": [100, 10, 1], "between": "steps"}


def in_a_programme(cost, table, **group):
    states = {"alive": {"cost": cost, "to": {"dead": {"survival": {"fixed": 10}}}}}
    group |= {"per_year": 50, "start": "alive", "states": states | {"dead": {"dead": True}}}
    sections = {"livers": {"per_year": 0}, "tables": {"t": table}, "groups": {"g": group}}
    return hepabm.Scenario({"model": "transplant", "counted_years": 1, **sections})


@pytest.mark.parametrize("where", ["sojourn", "agents", "programme"])
@pytest.mark.parametrize(
    ("cost", "table", "exact"),
    [
        ("t(-1)", LINE, 150),
        ("t(time)", LINE, 250),
        ("t(time_in_state)", STEPS, 330 + 37 + 3),
        ("t(2 * time + 1)", STEPS, 115 + 18.5 + 7),
        ("t(t(time))", STEPS, 7 + 300),
        ("t + t(time)", STEPS, 10 + 370),
    ],
)
def test_a_table_is_read_at_its_argument(where, cost, table, exact):
    if where == "programme":
        scenario = in_a_programme(cost, table, age=50)
        result = hepabm.run(scenario, 1)
        mean = total(result, "cost") / total(result, "people")
    else:
        scenario = mortal({"rate": 0}, {"cost": cost}, tables={"t": table}, solver=where, age=50)
        mean = total(hepabm.run(scenario, 1) if where == "agents" else hepabm.run(scenario), "cost")
    assert mean == approx(exact, rel=1e-6)
    assert [text for text in scenario.warnings if "t +" not in cost] == []


def test_each_person_reads_it_at_their_own_value():
    traits = {"risk": {"normal": {"mean": 0, "sd": 3}}}
    people = hepabm.run(in_a_programme("t(risk)", LINE, traits=traits), 1, people=True).people
    assert people.risk.min() < -2
    assert people.cost.to_numpy() == approx(10 * np.interp(people.risk, *LINE.values()))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"state": {"cost": "sqr(time)"}}, r"sqr\(...\) as a function .* did you mean 'sqrt'"),
        ({"state": {"cost": "p(1 + time)"}, "parameters": {"p": 1}}, r"cannot read p\(...\)"),
        ({"parameters": {"p": "round(2.5)"}}, r"parameters.p: cannot read round\(...\)"),
        ({"state": {"entry_cost": "t(3)"}, "tables": {"t": LINE}}, "is one fixed number"),
    ],
)
def test_what_is_no_table_is_refused(settings, words):
    with pytest.raises(hepabm.InputError, match=words):
        mortal({"rate": 0}, **settings)


def from_file(tmp_path, text, **keys):
    (path := tmp_path / "risks.csv").write_text(text)
    scenario = in_a_programme("t(-1)", {"file": str(path), **keys})
    return scenario.to_dict()["tables"]["t"]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("log_risk,days\n400,420\n-2,10\n0,20\n", {}),
        (
            "Days alive\n\nLog risk;a;days\n-2,0;1;5,0\n0;1;10\n400;1;210",
            {"column": "days", "per": 0.5},
        ),
        ("sex,log_risk,days\nf,-2,10\nf,0,20\nf,400,420\nm,0,1\n", {"where": {"sex": "f"}}),
    ],
)
def test_a_file_may_be_by_any_number(tmp_path, text, keys):
    assert from_file(tmp_path, text, by="log_risk", **keys) == LINE


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("risk,days\n-2,10\n0,20\n", {}, "if the table is not by age, set by"),
        ("risk,days\n-2,10\n0,20\n-2,3\n", {"by": "risk"}, "A4.* is there twice"),
        ("risk,a,b\n-2,10,1\n", {"by": "risk"}, "set column to one of a, b"),
        ("risk\n-2\n", {"by": "risk"}, "0 columns of values"),
        ("risk,a\n-2,1\n", {"by": "risk", "age_column": "risk"}, "not both"),
    ],
)
def test_a_file_by_a_number_must_be_plain(tmp_path, text, keys, words):
    with pytest.raises(hepabm.InputError, match=words):
        from_file(tmp_path, text, **keys)
