import gc

import pytest

import hepabm


@pytest.mark.parametrize("own", [0, 123])
def test_a_batch_leaves_the_collector_as_the_user_set_it_even_after_a_fault(own):
    seen = []

    def policy(organ, patients):
        seen.append(gc.get_threshold()[0])
        raise KeyError

    scenario = hepabm.load("norway").with_changes({"allocation": {"policy": policy}})
    usual = gc.get_threshold()
    gc.set_threshold(own)
    try:
        with pytest.raises(KeyError):
            hepabm.run(scenario, 2, threads=1)
        assert gc.get_threshold() == (own, *usual[1:])
    finally:
        gc.set_threshold(*usual)
    assert (seen[0] > own) == (own > 0)
