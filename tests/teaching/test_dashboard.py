"""What the dashboard counts and draws, and what it refuses. None of this needs a browser."""

import re
import socket
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from transplant.programmes import fixed, programme, small_scenarios

import hepabm
from hepabm.teaching.dashboard import server
from hepabm.teaching.dashboard.averages import averages
from hepabm.teaching.dashboard.comparison import Comparison
from hepabm.teaching.dashboard.controls import SLIDER, controls
from hepabm.teaching.dashboard.drawing import draw
from hepabm.teaching.dashboard.lists import MAX_DOTS
from hepabm.teaching.dashboard.marks import clicked


def stepped(steps, *arguments, **keywords):
    model = Comparison(*arguments, **keywords)
    for _ in range(steps):
        model.step()
    return model


def test_who_waited_longer_is_what_the_batch_runners_life_histories_say():
    changes = {"burn_in": 2, "counted_years": 3}
    scenario = hepabm.load("norway").with_changes(changes).with_values(ncrlm_per_year=10)
    model = stepped(12, scenario, "palliative", "deceased", 4, 365.25 / 4, skip_burn_in=True)

    result = hepabm.run(scenario, 1, seed=4, people=True)
    people = result.people.query("group != 'donors' and strategy != 'living'")
    for group, own in people.groupby("group", observed=True):
        lived = (own.died.clip(upper=5) - own.referred).groupby(own.strategy, observed=True).sum()
        alive = (own.died > 5).groupby(own.strategy, observed=True).sum()
        assert model.extra_years(group) == pytest.approx(lived.deceased - lived.palliative)
        assert model.extra_alive(group) == alive.deceased - alive.palliative
    assert f"metastases have lived {model.extra_years('ncrlm'):.1f} years more" in draw(model)

    # Waits count from the present, whenever they began. Without a burn-in, the table has all.
    whole = scenario.with_changes({"burn_in": 0, "counted_years": 5})
    people = hepabm.run(whole, 1, seed=4, people=True).people.query("fate != 'never_listed'")
    people = people.query("group != 'donors' and strategy != 'living'")
    until = people.operated.fillna(people.died).clip(2, 5)
    people = people.assign(days=(until - people.referred.clip(lower=2)) * 365.25)
    days = people.pivot(index=["group", "blood", "person"], columns="strategy", values="days")
    extra = (days.deceased - days.palliative)[days.max(axis=1) > 0].dropna()

    gap = model.gap()
    assert gap["longer"] == (extra > 0).sum() > 50
    assert (gap["people"], gap["shorter"]) == (len(extra), (extra < 0).sum())
    assert model.gap("status_quo", "O")["days"] == pytest.approx(extra.xs("O", level=1).sum())
    assert f"{gap['longer']} waited longer" in draw(model)
    for side, notes in zip(model.sides, model.notes, strict=True):
        for group, own in people[people.strategy == side.strategy].groupby("group", observed=True):
            dates = own.referred, own.operated, own.died[own.operated.isna()]
            listed, transplanted, died = (date.between(2, 5).sum() for date in dates)
            expected = Counter(listed=listed, transplanted=transplanted, died=died)
            assert notes.tallies[group] == expected


def opened(name):
    scenario = hepabm.load(name)
    return Comparison(scenario, **{key: x["value"] for key, x in controls(scenario, 1).items()})


def test_it_opens_on_a_life_gained_and_says_so_in_plain_words():
    model = opened("norway")
    assert model.extra_years("ncrlm") >= 1 and 0 < model.year < 5
    assert re.search("Gains:</b> [^<]*metastases have lived.*Harms:.*waited longer", draw(model))
    assert not re.search("ncrlm|status_quo", draw(model))


def test_the_burn_in_is_not_counted():
    model = Comparison(hepabm.load("meld"), "waiting_time", "sickest_first", skip_burn_in=True)
    assert min(side.waitlist_deaths for side in model.sides) > 100
    assert draw(model).count("<td>0 → 0</td>") == 3 and "Year 0.00<" in draw(model)


def test_norway_opens_on_who_really_pays_although_this_run_says_otherwise():
    model = opened("norway")
    page = draw(model, averages=True)
    gains, harms = re.search('"gains">(.*?)</span>.*?"harms">(.*?)</span>', page).groups()
    assert "metastases +" in gains and "usual" not in gains and "usual patients" in harms
    loss = averages(model).life_years["status_quo"]
    assert abs(loss.mean + 14.4) < 2 * loss.se < 6  # as 2,000 replications have it
    assert model.extra_years("status_quo") > 0 and "on average they lose" in page

    clicked(model, re.search(r'overtaken[^>]*data-who="(.*?)"', page)[1])
    assert "counted from the operation" in draw(model)


def test_the_averages_are_the_batch_runners_and_only_of_the_model_on_show():
    scenario = hepabm.load("meld").with_changes({"burn_in": 0, "counted_years": 0.5})
    model = Comparison(scenario, "sickest_first", "waiting_time")
    means = averages(model)
    years = -hepabm.run(scenario, means.replications).contrasts("life_years")[:, 0].mean()
    assert means.life_years["candidates"].mean == pytest.approx(years)

    class Mine(hepabm.TransplantModel): ...

    model.set_supply(80)
    mine = Comparison(scenario, "sickest_first", "waiting_time", model_class=Mine)
    assert averages(model) is averages(mine) is None
    assert "Your model Mine is running" in draw(mine) and "Your model" not in draw(model)


def test_any_attribute_of_a_students_agents_can_be_charted():
    class Counter(hepabm.Centre):
        deaths = 0
        mood = property(lambda self: "sad" if self.deaths else "glad")
        broken = property(lambda self: 1 / 0)

        def on_event(self, event):
            self.deaths += event.kind == "died"

    class Noting(hepabm.Patient):
        def accepts(self, offer):
            self.offers = [*getattr(self, "offers", []), offer.number]
            return super().accepts(offer)

    class Mine(hepabm.TransplantModel):
        patient_class, alarm = Noting, True

        def __init__(self, strategy, **settings):
            centres = Counter if strategy == "national" else None
            super().__init__(strategy=strategy, centre_class=centres, **settings)

    model = stepped(2, hepabm.load("centres"), "local", "national", 1, 200, model_class=Mine)
    names = {title.partition(",")[0] for title in model.attributes}
    assert names == {"deaths", "mood is sad", "mood is glad", "length of offers", "alarm"}
    left, right = model.datacollector.model_vars["attributes"][-1]
    model.charted = "deaths, mean of centres"
    dead = sum(not patient.alive for patient in model.notes[1].people.values())
    assert right[model.charted].mean * len(model.sides[1].centres) == pytest.approx(dead)
    assert dead > 0 and model.charted not in left
    page = draw(model)
    assert (
        page.count("side1 faint") == 5 and "right, patients are Noting, centres are Counter" in page
    )


def test_a_price_in_a_life_of_states_has_no_slider():
    sliders = controls(hepabm.load("centres"), 1)
    assert SLIDER + "keenness" in sliders and SLIDER + "cost_per_km" not in sliders
    sliders = controls(hepabm.load("masld-and-the-list"), 1)  # borrowed, and in named formulas
    assert SLIDER + "treatment_effect" in sliders and SLIDER + "drug_cost" not in sliders


def test_supply_changes_at_once_and_keeps_each_strategys_own_course():
    steps = {"livers": {"per_year": {"starts": [0, 2], "values": [40, 80]}}}
    scenario = programme(60, strategies={"a": {}, "b": steps}, death_clock=fixed(9))
    model = stepped(1, scenario, "a", "b", step_days=400)
    model.set_supply(0)
    before = [side.transplants for side in model.sides]
    model.step()
    assert [side.transplants for side in model.sides] == before
    model.set_supply(50)
    assert [side.supply for side in model.sides] == [30, 40]


def test_a_click_foretells_the_lives_that_follow_and_disturbs_nothing():
    scenario = hepabm.load("meld").with_changes({"burn_in": 0})
    model = stepped(2, scenario, "waiting_time", "sickest_first", step_days=365)
    who = re.search(r'overtaken[^>]*data-who="(.*?)"', draw(model))[1]
    clicked(model, who)
    people = hepabm.run(scenario, 1, people=True).people.query(f"person == {who.split()[1]}")
    for life, row in zip(model.lives, people.itertuples(), strict=False):
        assert life.history[-1] == (pytest.approx(row.died), "died")
        assert f"dies after {row.died - row.referred:.1f} years" in draw(model)
    assert model.year == pytest.approx(2, abs=0.01)
    clicked(model, "")
    assert "dies after" not in draw(model)


def test_the_map_has_each_recent_liver_and_north_is_up():
    model = stepped(3, hepabm.load("centres"), "national", step_days=100)
    page, side = draw(model), model.sides[0]
    recent = [o for o in model.notes[0].latest_livers if o.history[0].time > 200 / 365.25]
    assert page.count('path class="travelled"') == sum(bool(o.recipient) for o in recent) > 0
    assert page.count('text class="cross"') == sum(o.state == "discarded" for o in recent) > 0
    places = re.findall(r'cx="(.*?)" cy="(.*?)".*?<title>(\w+): (\d+)', page)
    assert sum(int(place[3]) for place in places) == side.waiting
    assert min(places, key=lambda place: float(place[1]))[2] == "island"
    assert max(places, key=lambda place: float(place[0]))[2] == "moors"


def test_a_slip_in_a_students_agent_is_shown_on_the_page():
    class Slip(hepabm.TransplantModel):
        class patient_class(hepabm.Patient):
            def accepts(self, offer):
                return self.scroe > 20

    model = stepped(1, hepabm.load("single-queue"), step_days=365, model_class=Slip)
    assert not model.running and "AttributeError" in draw(model) and "scroe" in draw(model)


@settings(max_examples=15)
@given(small_scenarios(), st.integers(0, 99))
def test_a_strategy_does_not_differ_from_itself_and_each_dot_is_a_patient(scenario, seed):
    name = scenario.strategies[0]
    model = stepped(4, scenario, name, name, seed, step_days=100)
    assert (model.gap()["longer"], model.gap()["shorter"], model.gap()["days"]) == (0, 0, 0)
    states = re.findall(r'dot patient[^>]*title="[^"]*, (waiting|relisted),', page := draw(model))
    assert len(states) == 2 * model.sides[0].waiting
    assert not re.search(r"dot patient[^>]*overtaken|\bnan\b", page)


def test_a_ring_marks_those_whom_the_other_strategy_has_served():
    strategies = {"some": {}, "none": {"livers": {"per_year": 0}}}
    scenario = programme(strategies=strategies, death_clock=fixed(9))
    model = stepped(2, scenario, "some", "none", step_days=365)
    left, right = draw(model).split("</section>")[:2]
    assert right.count("overtaken") == model.sides[0].transplants > 0 == left.count("overtaken")


def test_a_long_list_is_cut_short_and_says_so():
    model = stepped(1, programme(0, per_year=300, death_clock=fixed(9)), step_days=365)
    assert draw(model).count("dot patient") == MAX_DOTS
    assert f"and {model.sides[0].waiting - MAX_DOTS} more" in draw(model)


def test_sliders_are_for_parameters_that_change_events_and_rest_at_their_exact_values():
    scenario = hepabm.load("single-queue").with_changes(
        {
            "parameters": {"price": 5, "death_rate": {"value": 0.51234}},
            "groups": {"patients": {"payoffs": {"transplant_cost": "price"}}},
        }
    )
    sliders = {key: own["value"] for key, own in controls(scenario, 1).items() if SLIDER in key}
    names = ["patients_per_year", "livers_per_year", "death_rate"]
    assert list(sliders) == [SLIDER + name for name in names]
    moved = Comparison(scenario, **sliders | {SLIDER + "livers_per_year": 60})
    assert moved.sides[0].scenario.values == scenario.values | {"livers_per_year": 60}


@pytest.mark.parametrize(
    "setting, message",
    [({"people": "<b>"}, "the seed is &#x27;&lt;b&gt;"), ({SLIDER + "death_rate": -1}, "rate")],
)
def test_a_refused_setting_is_explained_on_the_page(setting, message):
    model = stepped(1, hepabm.load("single-queue"), **setting)
    assert not model.running
    assert message in draw(model) and "press Reset" in draw(model)


def test_a_diagnosis_or_strategy_stays_text():
    name = '<i>"a"&'
    scenario = programme(5, strategies={name: {}, "b": {}}, diagnoses={name: {"share": 1}})
    page = draw(stepped(2, scenario, "b", name, step_days=365))
    assert "<i>" not in page and page.count("&lt;i&gt;&quot;a&quot;&amp;") > 3


def test_without_the_extra_it_says_what_to_install(cli, monkeypatch):
    monkeypatch.setattr(server, "NEEDS", ("a_package_that_is_not_installed",))
    refused = cli("dashboard", "--no-browser")
    assert refused.code == 2 and 'pip install "hepabm[viz]"' in refused.err


def test_what_cannot_be_served_is_refused_at_once(cli, monkeypatch):
    monkeypatch.setattr(server, "NEEDS", ())
    with socket.create_server((server.HOST, 0)) as taken:
        for arguments, message in [
            (["sick-sicker"], "no waiting list"),
            (["--port", 70_000], "--port"),
            (["--port", taken.getsockname()[1]], "in use; choose another"),
        ]:
            refused = cli("dashboard", "--no-browser", *arguments)
            assert refused.code == 2 and message in refused.err


def test_it_shows_a_users_model_of_a_whole_programme(cli, monkeypatch):
    Path("mine.py").write_text(
        "import hepabm\n"
        "class Never(hepabm.Patient):\n"
        "    def accepts(self, offer): return False\n"
        "class Mine(hepabm.TransplantModel):\n"
        "    def __init__(self, **given): super().__init__(patient_class=Never, **given)\n"
    )
    served = []
    monkeypatch.setattr(server, "serve", lambda *arguments: served.extend(arguments))
    assert "did you mean 'Mine'" in cli("dashboard", "centres", "--model", "mine.py:Mien").err
    cli("dashboard", "centres", "--model", "mine.py:Mine")
    model = stepped(3, served[0], "local", "national", model_class=served[-1], step_days=60)
    for side in model.sides:
        assert side.discarded > side.transplants == 0
    assert "<td>discarded, 6 declined</td>" in draw(model)
