"""The shipped cohort models, against the published figures and independent rebuilds of them."""

import numpy as np
import pytest
from pytest import approx
from state_models import total

import hepabm


def icers(result):
    table = result.icers
    return table[(table.perspective == "all") & (table.measure == "qalys")].set_index("strategy")


def icer(scenario):
    return icers(hepabm.run(scenario)).icer["semaglutide"]


def test_sick_sicker_gives_every_published_digit(cli):
    rows = cli("run", "sick-sicker", "--json").json()["icers"]
    rows = [row for row in rows if (row["perspective"], row["measure"]) == ("all", "qalys")]
    assert [(r["strategy"], round(r["cost"], 1), round(r["effect"], 5)) for r in rows] == [
        ("soc", 151_579.9, 20.71133),
        ("b", 259_100.4, 22.18447),
        ("a", 284_804.5, 21.49866),
        ("ab", 378_875.2, 23.13684),
    ]
    assert [r["icer"] and round(r["icer"], 2) for r in rows] == [None, 72_987.64, None, 125_763.79]
    assert rows[2]["status"] == "dominated"


@pytest.mark.parametrize(
    ("weights", "b", "ab"),
    [("simpson", 73_278.57, 125_302.34), ("trapezoid", 73_133.59, 125_531.58)],
)
def test_sick_sicker_under_other_weights(weights, b, ab):
    table = icers(hepabm.run(hepabm.load("sick-sicker").with_changes({"weights": weights})))
    assert list(table.icer[["b", "ab"]]) == approx([b, ab], abs=0.005)


def test_sick_sicker_psa_is_within_sampling_error():
    draws = 10_000
    psa = hepabm.psa("sick-sicker", draws)
    # Three standard errors, of these draws and of the 100,000 behind each expected figure.
    spread = 3 * np.sqrt(1000 / draws + 1000 / 100_000)
    switches = icers(psa).icer
    assert switches["b"] == approx(75_800, abs=454 * spread)
    assert switches["ab"] == approx(120_160, abs=794 * spread)
    for wtp, evpi, sd in [(50_000, 47, 17), (100_000, 2_772, 218), (120_000, 10_159, 309)]:
        benefit = psa.benefit(wtp)
        gain = benefit.max(axis=1).mean() - benefit.mean(axis=0).max()
        assert gain == approx(evpi, abs=sd * spread)
    best = np.bincount(psa.benefit(100_000).argmax(axis=1)) / draws
    assert list(best) == approx([0.038, 0, 0.774, 0.189], abs=0.0133 * spread)


def test_masld_with_the_short_table():
    result = hepabm.run("masld")
    assert list(total(result, "cost_discounted")) == approx([480_983.42, 595_521.12], abs=0.005)
    assert list(total(result, "qalys_discounted")) == approx([21.540698, 22.622206], abs=5e-7)
    durations = [result.scenario.with_values(treatment_years=y) for y in (72 / 52, 5, 20, 80)]
    expected = [129_125.75, 115_131.70, 97_004.46, 105_905.53]
    assert list(map(icer, durations)) == approx(expected, abs=0.005)


@pytest.fixture(scope="module")
def masld_as_published(reference):
    file = str(reference("data/masld_age_table.csv"))
    tables = {
        "mortality": {"file": file, "column": "overall_mortality_avg"},
        "background_cost": {"file": file, "column": "background_cost_2025"},
    }
    return hepabm.load("masld").with_changes({"tables": tables}).with_values(dead_pay_for_drug=1)


def test_masld_gives_every_published_digit(masld_as_published):
    result = hepabm.run(masld_as_published)
    assert list(total(result, "cost_discounted").round(1)) == [481_796.3, 622_976.2]
    assert list(total(result, "qalys_discounted").round(5)) == [21.56018, 22.64214]
    assert list(total(result, "life_years_discounted").round(5)) == [25.81150, 26.71296]
    assert round(icers(result).icer["semaglutide"], 1) == 130_485.5


@pytest.mark.parametrize(
    ("parameter", "expected"),
    [
        ("treatment_years", {72 / 52: 128_942, 5: 115_097, 20: 98_817}),
        ("drug_cost", {4200: 56_007}),
        ("progression_scale", {0.75: 220_470, 1.25: 76_227}),
        ("discount_rate", {0: 84_954, 0.05: 199_282}),
        ("utility_scale", {0.9: 144_984, 1.1: 118_623}),
        ("treatment_effect", {1.17: 387_771, 1.95: 93_433}),
        ("start_age", {7: 116_238, 17: 146_554}),
        ("state_cost_scale", {0.75: 148_683, 1.25: 112_288}),
    ],
)
def test_masld_one_way_analyses(masld_as_published, parameter, expected):
    found = {v: round(icer(masld_as_published.with_values(**{parameter: v}))) for v in expected}
    assert found == expected


@pytest.mark.parametrize(
    ("group", "cost", "months"),
    [("all", 1_474_790, 39.073), ("young", 1_184_170, 33.203), ("elderly", 290_620, 5.869)],
)
def test_aml_is_within_two_percent_of_a_rebuild(group, cost, months):
    result = hepabm.run("aml")
    assert total(result, "cost_discounted", group) == approx(cost, rel=0.02)
    assert 12 * total(result, "life_years", group) == approx(months, rel=0.02)


def test_aml_psa_draws_correlated_coefficients_and_whole_branches():
    aml = hepabm.load("aml")
    draws = aml.draw(2000, 1)
    correlation = np.corrcoef(draws["relapse_age"], draws["relapse_constant"])[0, 1]
    assert correlation == approx(-0.981, abs=0.003)
    cost, years = hepabm.psa(aml, 300, measure="life_years").samples()
    first = hepabm.run(aml.with_values(**{name: x[0] for name, x in draws.items()}))
    assert cost[0] == approx(total(first, "cost_discounted"))
    assert years[0] == approx(total(first, "life_years_discounted"))
    assert cost.mean() == approx(1_474_790, rel=0.03)
