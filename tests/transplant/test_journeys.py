"""Timed offers, rescue, extra livers, statistics and dated strategies, against the naive oracle."""

import random
from math import ceil, inf

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from transplant.journeys import ADAPTING_OFFERS, journeys, laid_over, reforms
from transplant.oracle_formulas import label
from transplant.programme_oracle import Oracle
from transplant.test_whole_programmes import ROUNDS, check_spells, check_totals, step_plan
from transplant.whole_programmes import OFFERS, SEEDS

import hepabm
from hepabm.transplant.plan.strategies import Asked, Strategies

pytestmark = pytest.mark.filterwarnings("ignore::hepabm.InputWarning")


def arrivals(plan, data, seed, until):
    """The core's offers under a plan, and the people and livers that it draws."""
    _, offers, people, livers = step_plan(plan, seed, until, lists=False)
    names = {label(f"livers.extra.{name}"): name for name in data["livers"].get("extra", ())}
    for liver in livers:
        liver["stream"] = names.get(plan.livers[liver["source"]].label, "usual")
    return offers, people, livers


def run_oracle(data, strategy, seed, until):
    changes = dict(data.get("strategies", {}).get(strategy, {}))
    # Alone, since beside a dated strategy its plan would hold only the rules after that date
    strategies = Strategies(hepabm.Scenario(data | {"strategies": {strategy: dict(changes)}}))
    starts = changes.pop("starts", inf)
    later = laid_over(data, changes)
    offers, people, livers = arrivals(strategies.plan(strategy, Asked()), later, seed, until)
    if starts == inf:
        oracle = Oracle(later, seed).run(people, livers, until)
        assert offers == oracle.offers
        return oracle
    date = data["burn_in"] + starts
    _, _, earlier = arrivals(strategies.plan_past(Asked()), data, seed, date)
    livers = [x for x in earlier if x["arrives"] < date] + [
        x for x in livers if x["arrives"] >= date
    ]
    return Oracle(data, seed, 0, later, starts).run(people, livers, until)


def check_statistics(table, oracle):
    places = {str(place): place for place in oracle.centres}
    for row in table.itertuples():
        end = min(oracle.present + row.year + 1, oracle.counted_until)
        statistics = oracle.every_statistic[end > oracle.switch]
        if row.statistic in statistics.definitions:
            expected = statistics.value(row.statistic, places[row.centre], end)
            assert row.mean == pytest.approx(expected, abs=1e-7), row
    for year in range(ceil(oracle.data["counted_years"])):
        end = min(oracle.present + year + 1, oracle.counted_until)
        names = oracle.every_statistic[end > oracle.switch].definitions
        assert {*names} <= {*table.statistic[table.year == year]}


def check_batch(data, seed):
    """Return the oracle of the last strategy."""
    scenario = hepabm.Scenario(data)
    result = hepabm.run(scenario, 1, seed, people=True, years=True, spells=True)
    last = max(result.people.died.max() - data["burn_in"], result.spells.end.max(), 2) + 0.01
    for strategy in result.strategies:
        oracle = run_oracle(data, strategy, seed, data["burn_in"] + data.get("horizon", last))
        check_spells(result.spells.query("strategy == @strategy"), oracle)
        check_totals(result, oracle, strategy)
        check_statistics(result.statistics.query("strategy == @strategy"), oracle)
    # With no tables to fill, the core takes more short cuts.
    plain = hepabm.run(scenario, 1, seed)
    np.testing.assert_allclose(plain.totals, result.totals, 1e-10, 1e-9)
    pd.testing.assert_frame_equal(plain.livers, result.livers)
    return result, oracle


def check_agents(data, seed, oracle):
    questions = []

    class Asked(hepabm.Patient):
        def accepts(self, offer):
            now, taken = self.model.now, offer.luck < offer.chance
            questions.append((now, offer.number, taken, offer.hours, offer.rescue))
            return taken

    strategy = [*data.get("strategies", ["base"])][-1]
    model = hepabm.TransplantModel(hepabm.Scenario(data), strategy, seed, patient_class=Asked)
    model.run_until(1.4)
    expected = [question for question in oracle.questions if question[0] <= model.now]
    np.testing.assert_allclose(np.array(questions, float), np.array(expected, float), 0, 1e-9)
    statistics = oracle.every_statistic[model.now >= oracle.switch]
    for place in oracle.centres:
        expected = {x: statistics.value(x, place, model.now) for x in statistics.definitions}
        assert dict(model.centres[place].statistics) == pytest.approx(expected)


def check(data, seed):
    _, oracle = check_batch(data, seed)
    check_agents(data, seed, oracle)


@settings(max_examples=3 * ROUNDS, phases=["generate"])
@given(journeys, SEEDS)
def test_every_journey_is_the_oracles(data, seed):
    check(data, seed)


@pytest.mark.slow
@settings(max_examples=6 * ROUNDS, phases=["generate"])
@given(reforms, SEEDS)
def test_a_dated_strategy_is_the_oracle_changing_its_rules(data, seed):
    check(data, seed)


@pytest.mark.slow
@settings(max_examples=2 * ROUNDS, phases=["generate"])
@given(journeys, SEEDS)
def test_many_centres_may_be_asked_before_their_turn(data, seed):
    rng = random.Random(seed)
    for i in range(rng.choice([20, 70])):
        traits = {"country": rng.choice(["no", "se"]), "bold": rng.random()}
        data["centres"][f"c{i}"] = {
            "at": [rng.uniform(55, 64), rng.uniform(5, 17)],
            "traits": traits,
        }
    considered = rng.choice([*OFFERS["considered"], ADAPTING_OFFERS["considered"][1]])
    check_batch(data | {"offers": {"considered": considered, "accepted": 0.3, "split": 0.4}}, seed)


@pytest.mark.slow
def test_two_other_simulators_agree(reference):
    expected = pd.read_csv(reference("models/programmes/rescue.csv"))
    result = hepabm.run(hepabm.load(reference("models/programmes/rescue.toml")), 200, 1, years=True)
    livers = result.livers.set_index(["strategy", "blood"])
    years = result.years.set_index(["strategy", "year", "outcome"])
    errors = []
    for row in expected.itertuples():
        if row.table == "livers":
            mean = livers.loc[row.strategy, "all"][row.outcome]
        elif row.table == "years":
            mean = years.loc[row.strategy, int(row.of), row.outcome]["mean"]
        else:
            samples = result.samples(row.outcome, row.of)
            mean = samples[:, result.strategies.index(row.strategy)].mean()
        errors.append((mean - row.mean) / (row.sd * np.sqrt(1 / 200 + 1 / row.replications)))
    expected["error"] = errors
    assert expected.error.abs().max() < 4, expected[expected.error.abs() >= 4]
