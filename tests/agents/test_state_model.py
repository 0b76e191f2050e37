"""Keyed people, the table of their stays, and the Mesa model."""

import re

import mesa
import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx
from state_models import mortal, occupancy, total

import hepabm


@pytest.fixture(scope="module")
def small():
    return hepabm.load("sick-sicker").with_changes({"solver": "agents", "cohort_size": 40})


def test_threads_and_chunks_change_nothing(small, monkeypatch):
    together = hepabm.run(small, 10, seed=3, threads=1)
    monkeypatch.setattr("hepabm.states.solvers.agents.PEOPLE_IN_A_CHUNK", 120)
    monkeypatch.setattr("hepabm.states.solvers.agents.NUMBERS_IN_A_BATCH", 1000)
    apart = hepabm.run(small, 10, seed=3, threads=2)
    assert np.array_equal(together.totals, apart.totals)
    assert together.trace.equals(apart.trace)
    assert len(np.unique(together.samples("cost")[:, 0])) == 10


def test_a_person_is_the_same_under_every_strategy(small):
    result = hepabm.run(small, 2, people=True)
    stays = {
        name: rows.drop(columns="strategy")
        for name, rows in result.stays.groupby("strategy", observed=True)
    }
    assert np.array_equal(stays["soc"], stays["a"])  # treatment A changes only payoffs
    first = {
        name: rows.groupby(["replication", "person"]).end.first() for name, rows in stays.items()
    }
    assert first["soc"].equals(first["b"])
    people = result.people[result.people.strategy == "b"]
    assert len(people) == 80
    assert people.cost_discounted.mean() == approx(total(result, "cost_discounted")[2])
    assert (stays["b"].end - stays["b"].start).sum() == approx(80 * 75)


def test_the_mesa_model_is_a_replication_of_the_batch(small):
    model = hepabm.StateModel(small, "b", rng=7, replication=2, step_days=365.25)
    assert all(isinstance(person, mesa.Agent) for person in model.agents_by_type[hepabm.Person])
    model.run_model()
    assert model.result().totals[0, 0] == approx(hepabm.run(small, 3, seed=7).totals[2, 2])
    collected = model.datacollector.get_model_vars_dataframe().set_index("year")
    assert collected.to_numpy() == approx(occupancy(model.result()).to_numpy())


def test_an_agent_knows_its_own_past(small):
    seen = []

    class Witness(hepabm.Person):
        def on_move(self, left):
            seen.append((self.model.now, self.time_in_state, left != self.state))

    model = hepabm.StateModel(small, rng=1, step_days=3652.5, person_class=Witness, death_rate=0.05)
    model.step()
    assert len(seen) == sum(len(person.history) - 1 for person in model.agents) > 0
    assert seen == sorted(seen) and {row[1:] for row in seen} == {(0, True)}
    assert {p.age == 35 for p in model.agents if p.alive} == {True}
    assert {25 < p.age < 35 for p in model.agents if not p.alive} == {True}


def test_an_intervention_changes_the_future_and_the_result():
    scenario = mortal({"survival": {"fixed": 3}}, {"entry_cost": 1}, cohort_size=2)
    model = hepabm.StateModel(scenario, rng=1, step_days=365.25)
    model.step()
    saved, other = model.agents
    saved.move_to("alive")
    model.run_model()
    assert (saved.history[-1], other.history[-1]) == ((4, "dead"), (3, "dead"))
    result = model.result()
    assert [total(result, o) for o in ("life_years", "cost", "entered_alive")] == [3.5, 1.5, 0.5]
    with pytest.raises(hepabm.InputError, match="only the living"):
        saved.move_to("alive")


def test_plots_show_the_trace_and_the_density():
    result = hepabm.run("sojourn-example")
    lines = hepabm.plots.trace(result, ax=Figure().subplots()).lines
    assert [line.get_label() for line in lines] == list("ABCD")
    assert lines[0].get_ydata()[-1] == approx(np.exp(-2))
    assert len(hepabm.plots.incidence(result, ax=Figure().subplots()).lines) == 3
    assert "in B" in hepabm.plots.density(result, ax=Figure().subplots()).get_title("left")


def test_the_summary_has_each_state():
    text = repr(hepabm.run("sojourn-example"))
    assert re.search(rf"  A +{-np.expm1(-2) / 0.4:.4f}\n", text)
