"""The value of research, against closed forms and exact sums; and priors of one's own draws."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from state_models import mortal

import hepabm


def psa_of(benefit, **inputs):
    table = {"cost_a": 0, "effect_a": 0, "cost_b": 0, "effect_b": benefit}
    return hepabm.read_psa(pd.DataFrame(table | inputs), wtp=1)


def normal_gain(mean, sd):
    return sd * stats.norm.pdf(mean / sd) - mean * stats.norm.sf(mean / sd)


@pytest.fixture(scope="module")
def normals():
    z = stats.qmc.MultivariateNormalQMC([0, 0], seed=1).random(2**13).T
    return psa_of(1 + z[0] - 2 * z[1], p1=1 + z[0], p2=2 * z[1])


def test_a_normal_study_is_worth_its_closed_form(normals):
    table = normals.with_research(normal={"p1": 1}, sizes=[1, 10, 100, 1000]).evsi
    exact = [normal_gain(1, 0.5**0.5), 0.072325, 0.082118, 0.083195]
    assert table.evsi.tolist() == pytest.approx(exact, rel=0.02)


@pytest.mark.slow
def test_two_arms_are_worth_theirs_and_both_are_paid_for(normals):
    study = {"normal": {"p1": 3, "p2": 8}, "sizes": 10, "patient_cost": 2, "fixed_cost": 5}
    row = normals.with_research(population=100, **study).evsi.iloc[0]
    assert row.evsi == pytest.approx(normal_gain(1, np.sqrt(1 / 1.9 + 16 / 10.4)), rel=0.02)
    assert row.enbs == pytest.approx(100 * row.evsi - 45)


@pytest.mark.parametrize("a, b, size", [(3, 7, 1), (3, 7, 40), (0.5, 30, 100)])
def test_a_binomial_study_is_worth_the_sum_over_its_results(a, b, size):
    p, counts = stats.beta(a, b).ppf((np.arange(2000) + 0.5) / 2000), np.arange(size + 1)
    bar = 1.05 * a / (a + b)
    exact = stats.betabinom(size, a, b).pmf(counts) @ ((a + counts) / (a + b + size) - bar).clip(0)
    found = psa_of(p - bar, p=p).with_research(binomial="p", sizes=size).evsi
    assert found.evsi[0] == pytest.approx(exact, rel=0.02)


@pytest.mark.slow
def test_the_chemotherapy_trial(reference):
    psa = hepabm.read_psa(reference("data/chemotherapy_psa.csv"), 20_000)
    found = psa.with_research(binomial="p_side_effects_t2", sizes=[10, 50, 100, 500, 1000]).evsi
    assert found.evsi.tolist() == pytest.approx([117.66, 195.80, 222.39, 252.39, 257.00], rel=0.01)


def test_people_are_discounted_by_year_and_miss_a_study_until_it_reports(normals):
    people = {"population": 1000, "years": 3.5, "discount": 0.1}
    psa = normals.with_research(**people, normal={"p1": 1}, sizes=5, delay=1.25)
    everyone = 1000 * (1 + 1 / 1.1 + 1 / 1.1**2 + 0.5 / 1.1**3)
    assert psa.population_evpi.population_evpi[0] == pytest.approx(everyone * psa.evpi.evpi[0])
    later = everyone - 1000 - 250 / 1.1
    assert psa.evsi.population_evsi[0] == pytest.approx(later * psa.evsi.evsi[0])


@pytest.mark.parametrize(
    "research, message",
    [
        ({"binomial": "p1"}, "is no probability"),
        ({"normal": {"p3": 1}}, "unknown uncertain parameter 'p3'"),
        ({"normal": {"p1": 0}}, "above 0"),
        ({"normal": {"p1": 1}, "sizes": [0]}, "sizes"),
        ({"normal": {"p1": 1}, "delay": 2}, "too late"),
        ({"patient_cost": 5}, "needs a study"),
        ({"discount": 3.5}, "write 5% as 0.05"),
        ({"populaton": 5}, "did you mean 'population'"),
    ],
)
def test_a_slip_is_refused(normals, research, message):
    with pytest.raises(hepabm.InputError, match=message):
        normals.with_research(**research)


def test_what_is_left_unsaid_is_warned_of():
    x = np.linspace(-1, 1, 50)
    psa = psa_of(x, x=x).with_research(years=5, normal={"x": 9}, sizes=[1, 2], patient_cost=1e-9)
    for phrase in ("not discounted", "one person's gain", "few draws", "try larger sizes"):
        assert phrase in " ".join(psa.warnings)


@pytest.mark.slow
def test_research_is_saved_repeated_and_revalued(cli):
    p = {"value": 0.3, "prior": {"beta": {"alpha": 3, "beta": 7}}}
    drug = {"parameters": {"used": 0.3}}
    parameters = {"p": p, "used": "p"}
    more = {"strategies": {"old": {}, "new": drug}, "discounting": {"rate": 0.25}}
    scenario = mortal({"probability": "used", "per": 1}, cycle=1, parameters=parameters, **more)
    Path("s.toml").write_text(scenario.to_toml())
    study = "--wtp 1 --binomial p --sizes 5,50 --population 10 --years 2 --patient-cost 0.01"
    found = cli("psa", "s.toml", "--draws", 200, *study.split(), "--out", "run", "--json").json()
    assert found["population_evpi"][0]["people"] == pytest.approx(18)
    assert hepabm.load_run("run").evsi.to_dict("records") == found["evsi"]
    assert cli("rerun", "run").code == 0
    doubled = cli("voi", "run", "--population", 20, "--json").json()["evsi"][1]
    assert doubled["population_evsi"] == pytest.approx(2 * found["evsi"][1]["population_evsi"])
    assert doubled["population_evsi"] > 0


def with_draws(folder, text, **more):
    (folder / "draws.csv").write_text(text)
    priors = {"own": {"draws": {"file": str(folder / "draws.csv"), **more}}}
    return mortal(
        {"rate": "a"}, {"cost": "b"}, cycle=1, parameters={"a": 2, "b": 20}, priors=priors
    )


def test_a_table_of_draws_is_drawn_by_whole_rows_and_each_once(tmp_path):
    rows = "".join(f"{i};{i},5;{10 * i}\n" for i in range(1, 41))
    scenario = with_draws(tmp_path, ".draw;a;b\n" + rows)
    drawn = hepabm.psa(scenario, 40).inputs
    assert sorted(drawn.b) == list(range(10, 401, 10)) != drawn.b.tolist()
    assert (drawn.a == drawn.b / 10 + 0.5).all()
    assert scenario.draw(7)["a"].tolist() == drawn.a[:7].tolist()
    with pytest.warns(hepabm.InputWarning, match="only 40 rows"):
        scenario.draw(41)


def test_a_table_of_draws_may_have_other_headings_and_its_slips_are_found(tmp_path):
    text = "rate[1],other\n-1,x\n-2,y\n"
    with pytest.warns(hepabm.InputWarning, match="a is 2, but its draws run from -2 to -1"):
        with_draws(tmp_path, text, parameters={"a": "rate[1]"}).draw(2)
    with pytest.raises(hepabm.InputError, match="unknown parameter 'c'"):
        with_draws(tmp_path, "a,c\n1,2\n")
    with pytest.raises(hepabm.InputError, match=r"B3.*is missing"):
        with_draws(tmp_path, "a,b\n1,2\n3,\n4,5\n")
