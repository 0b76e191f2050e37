"""What the oracle takes on trust: when livers and people come. Also a liver's cost under clocks."""

import random

import pytest
from transplant.journeys import journey
from transplant.test_journey_rules import small
from transplant.test_journeys import run_oracle
from transplant.test_snapshots import check_same

import hepabm

pytestmark = pytest.mark.filterwarnings("ignore::hepabm.InputWarning")

TAKEN = "offers.accepted = 1\nlivers.traits.age.uniform = { low = 0, high = 1 }\n"


def test_an_extra_stream_leaves_the_other_livers_their_dates_and_their_luck():
    def usual(rate):
        livers = []

        class Noted(hepabm.Organ):
            def on_event(self, event):
                if event.kind == "offered" and self.source == "usual":
                    livers.append(
                        (self.model.now, self.blood, str(self.centre), self.traits["age"])
                    )

        scenario = small(f"{TAKEN}livers.extra.older.per_year = {rate}")
        hepabm.TransplantModel(scenario, rng=1, organ_class=Noted).run_until(3)
        return livers

    assert usual(0) == usual(50) != []


@pytest.mark.parametrize(
    "key", ["livers.per_year", "livers.extra.older.per_year", "groups.g.per_year"]
)
@pytest.mark.parametrize("later", [5, 90])
def test_a_rate_that_changes_on_a_date_is_a_rate_with_a_step(key, later):
    steps = f"{{ starts = [0, 0.6], values = [30, {later}] }}"
    dated = small(f"{key} = 30\n[strategies.s]\nstarts = 0.6\n{key} = {later}")
    dated, stepped = (hepabm.run(x, 2).totals for x in (dated, small(f"{key} = {steps}")))
    assert dated == pytest.approx(stepped, rel=1e-12)


def test_a_liver_on_the_day_of_the_start_comes_under_the_new_rules():
    data = small("strategies.s = { starts = 0.5, offers.accepted = 0 }\n" + TAKEN).to_dict()
    data["livers"] = {"recorded": {"time": [1.4, 1.5, 1.5, 1.6], "blood": ["O"] * 4}}
    livers = hepabm.run(hepabm.Scenario(data), 1).livers.iloc[-1]
    assert (livers.arrived, livers.used, livers.discarded) == (4, 1, 3)


def test_a_livers_cost_falls_on_a_recipient_with_clocks():
    programmes = (journey(random.Random(seed)) for seed in range(999))
    data = next(
        x for x in programmes if [*x["groups"]] == ["y"] and "pathway" not in x["groups"]["y"]
    )
    data |= {"burn_in": 1, "horizon": 3}
    data["offers"] = {"accepted": 0.4, "most": 2, "split": 0.5}
    results = []
    for data["livers"]["cost"] in (0, "organ.age"):
        results.append(hepabm.run(hepabm.Scenario(data), 1, years=True))
    costs = run_oracle(data, "base", 1, data["burn_in"] + data["horizon"]).liver_costs
    for group in ("y", "discarded_livers"):
        for outcome in ("cost", "cost_discounted"):
            free, paid = (x.samples(outcome, group)[0, 0] for x in results)
            assert paid - free == pytest.approx(costs[group][outcome])
            assert paid > free


@pytest.mark.parametrize("adds", [True, False])
def test_offers_are_counted_on_both_sides_of_a_date_that_adds_or_removes_them(adds):
    data, offers = small().to_dict(), {"offers": {"accepted": 0.5}}
    del data["offers"]
    data["strategies"] = {"s": {"starts": 1} | (offers if adds else {"remove": ["offers"]})}
    result = hepabm.run(hepabm.Scenario(data if adds else data | offers), 1, spells=True)
    livers = result.livers.iloc[-1]
    assert livers.offers >= result.spells.offer.sum() > livers.used


def test_a_strategy_alone_still_shows_what_only_its_past_had():
    dropped = '["offers", "statistics", "livers.extra"]'
    scenario = small(f"strategies.base = {{}}\nstrategies.s = {{ starts = 1, remove = {dropped} }}")
    both, alone = (
        hepabm.run(scenario, 1, strategies=x, years=True, spells=True) for x in (None, ["s"])
    )
    check_same(both, alone, "s")
    assert alone.livers.discarded.iloc[-1] > 0
