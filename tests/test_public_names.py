import pickle
from importlib import import_module

import pytest

import hepabm
from hepabm._moved import MOVED


@pytest.mark.parametrize("name", hepabm.__all__)
def test_every_public_name_is_there(name):
    assert getattr(hepabm, name).__name__.endswith(name)


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_a_released_path_leads_to_the_same_module(old, new):
    assert import_module(f"hepabm.{old}") is import_module(f"hepabm.{new}")


def test_a_released_pickle_finds_its_class():
    assert pickle.loads(b"chepabm.calibration.targets\nTarget\n.") is hepabm.Target


def test_a_released_path_has_its_released_names():
    from hepabm.economics.daybooks import Daybook
    from hepabm.scenario.doubts import Doubt

    assert (Daybook.__name__, Doubt.__name__) == ("Breakdown", "Lint")
    result = hepabm.run("sick-sicker")
    assert result.doubts() == result.extra_warnings()
