import json
import tomllib

import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

import hepabm
from hepabm.files.toml import dumps
from hepabm.scenario.files import shipped

LEAVES = st.booleans() | st.integers(-9, 9) | st.floats(allow_nan=False) | st.text(max_size=4)
KEYS = st.text('ab ."=\n#é', max_size=3)
TREES = st.recursive(LEAVES, lambda own: st.lists(own) | st.dictionaries(KEYS, own), max_leaves=12)


def in_order(data):
    return {section: json.dumps(value) for section, value in data.items()}


@given(st.dictionaries(KEYS, TREES, max_size=4))
def test_what_is_written_is_read_back_in_the_same_order(data):
    assert in_order(tomllib.loads(dumps(data))) == in_order(data)


@pytest.mark.parametrize("name", shipped())
def test_a_shipped_scenario_is_written_in_its_own_order(name):
    scenario = hepabm.load(name)
    again = hepabm.Scenario(tomllib.loads(scenario.to_toml()))
    assert in_order(again.to_dict()) == in_order(scenario.to_dict())


def test_a_saved_run_reopens_with_a_formula_among_its_drawn_traits(tmp_path):
    traits = {"x": {"chance": 0.5}, "twice": "2 * x", "y": {"chance": "twice / 2"}}
    changes = {"livers": {"traits": traits}, "burn_in": 0, "counted_years": 1}
    result = hepabm.run(hepabm.load("centres").with_changes(changes), 2, out=tmp_path)
    assert (hepabm.rerun(tmp_path).totals == result.totals).all()


def test_a_run_saved_in_the_layout_of_format_1_is_still_the_same_run(tmp_path, monkeypatch):
    norway = hepabm.load("norway")
    with monkeypatch.context() as patch:
        patch.setattr("hepabm.files.toml.dumps", tomli_w.dumps)
        hepabm.run(norway, 2, out=tmp_path)
    before = (tmp_path / "scenario.toml").read_bytes()
    assert before != norway.to_toml().encode()
    hepabm.run(norway, 2, out=tmp_path)
    assert (tmp_path / "scenario.toml").read_bytes() == before
