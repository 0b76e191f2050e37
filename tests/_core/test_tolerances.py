from pytest import approx
from state_models import scenario, total

import hepabm
from hepabm._core.formulas import TIME_TOLERANCE
from hepabm.scenario.language.units import SAME_TIME


def test_python_and_the_core_take_the_same_times_as_equal():
    assert SAME_TIME == TIME_TOLERANCE


def test_very_fast_moves_compete_fairly():
    fast = {"rate": 1e8}
    states = {"a": {"to": {"b": fast, "c": fast}}, "b": {"utility": 1}, "c": {"utility": 0}}
    model = scenario(states, solver="agents", horizon=1, cohort_size=20_000)
    assert total(hepabm.run(model, replications=2), "qalys") == approx(0.5, abs=0.01)  # 4 se
