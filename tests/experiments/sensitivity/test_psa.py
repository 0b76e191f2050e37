import json

import numpy as np
import pandas as pd
import pytest
import toy as toys
from toy import toy

import hepabm

PARAMETERS = {
    "gain": {"value": 1, "prior": {"normal": {"se": 1}}},
    "price": {"value": 90, "prior": {"gamma": {"se": 10}}},
}


def scenario(noise=0, solver="exact"):
    new = {"cost": "price", "effect": "gain", "spillover": -0.25, "noise": noise}
    return toy(PARAMETERS, {"old": {}, "new": new}, solver)


def test_each_draw_is_a_run_with_replications_of_its_own():
    noisy = scenario(2, "noisy")
    psa = hepabm.psa(noisy, draws=3, replications=60, seed=5)
    run = hepabm.run(noisy.with_values(**psa.inputs.iloc[2]), replications=180, seed=5)
    for perspective in psa.perspectives:
        expected = run.samples("net_benefit", perspective)[120:].mean(axis=0)
        np.testing.assert_allclose(psa.benefit(100, perspective)[2], expected)


def test_threads_change_nothing():
    one, two = (hepabm.psa(scenario(2, "noisy"), 20, 10, threads=t) for t in (1, 2))
    assert one.to_json() == two.to_json()
    rows = json.loads(one.to_json())["evpi"]
    assert [(row["perspective"], row["wtp"]) for row in rows] == [
        (perspective, 100) for perspective in ("patients", "others", "all")
    ]


def test_a_solver_that_takes_arrays_gives_the_same(monkeypatch):
    in_turn = hepabm.psa(scenario(), 10)

    def solve_draws(self, known):
        totals = np.zeros((len(known["gain"]), 2, 2, 2))
        totals[:, 1, 0, 0], totals[:, 1, 0, 1] = known["price"], known["gain"]
        totals[:, 1, 1, 1] = -0.25
        return totals

    monkeypatch.setattr(toys.Exact, "solve_draws", solve_draws, raising=False)
    monkeypatch.delattr(toys.Exact, "solve")
    pd.testing.assert_frame_equal(hepabm.psa(scenario(), 10).draws, in_turn.draws)


def test_the_noise_share_is_that_of_theory_and_earns_a_warning():
    psa = hepabm.psa(scenario(2, "noisy"), draws=250, replications=4)
    # Parameters give net benefit a variance of 100² + 10², and simulation 200² / 4.
    assert psa.evpi.noise_share.iloc[-1] == pytest.approx(1e4 / 2.01e4, abs=0.07)
    assert "Counting everyone, simulation noise is" in psa.warnings[0]
    assert "at least" in repr(psa)
    assert not hepabm.psa(scenario(0.1, "noisy"), draws=20, replications=4).warnings
    once = hepabm.psa(scenario(2, "noisy"), draws=5, replications=1)
    assert json.loads(once.to_json())["evpi"][0]["noise_share"] is None
    assert "one replication" in once.warnings[0]


def test_a_fixed_parameter_is_not_drawn():
    psa = hepabm.psa(scenario().with_values(price=7), 5, fixed=["price"], wtp=[1, 2])
    assert (psa.samples()[0][:, 1] == 7).all()
    assert psa.evppi.parameter.unique().tolist() == ["gain"]


def test_a_prior_that_strays_out_of_bounds_is_refused():
    wide = scenario().with_changes({"parameters": {"price": {"prior": {"normal": {"se": 90}}}}})
    with pytest.raises(hepabm.InputError, match=r"cost: 'price' is -.*draw from the priors"):
        hepabm.psa(wide, 100)
    with pytest.raises(hepabm.InputError, match="no parameter is uncertain"):
        hepabm.psa(toy({}, {"a": {}}))
