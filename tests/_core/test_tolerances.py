from hepabm._core.formulas import TIME_TOLERANCE
from hepabm.scenario.language.units import SAME_TIME


def test_python_and_the_core_take_the_same_times_as_equal():
    assert SAME_TIME == TIME_TOLERANCE
