import numpy as np
import pytest
from pytest import approx
from state_models import mortal, occupancy, total

import hepabm
from hepabm.scenario.distributions import Distribution, Piecewise
from hepabm.scenario.fields import validate
from hepabm.scenario.table_files import with_tables_read

BY_SEX = """Table 4: a made-up life table;;;;
;Males;;Females;
;lx;qx;lx;qx
Age;no.;rate;no.;rate
0;1000;0,1;1000;0,05
1;900;0,5;950;0,2
2+;450;1;760;1
"""
BY_YEAR = """Nowhere, Death rates (period 1x1)

  Year   Age   Female   Male   Total
  2000     0     0.02   0.04    0.03
  2000    96     0.20   0.40    0.30
  2000   110+       .      .       .
  2001     0     0.01   0.03    0.02
  2001    96     0.10   0.30    0.20
  2001   110+       .      .       .
"""


def read(path, **options):
    return with_tables_read({"life_table": {"file": str(path), **options}})["life_table"]


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_text(text, encoding=encoding)
        return tmp_path / "table.csv"

    return save


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_sexes_side_by_side_under_titles(saved, encoding):
    table = read(saved(BY_SEX, encoding), column="female")
    assert table["ages"] == [0, 1]
    assert table["death_rates"] == approx(-np.log([0.95, 0.8]))


@pytest.mark.parametrize("year", ["2001", "2001.0"])
def test_rates_by_year_end_at_the_first_gap_among_the_very_old(saved, year):
    table = read(saved(BY_YEAR.replace("2001", year)), where={"year": 2001})
    assert table == {"ages": [0, 96], "death_rates": [0.02, 0.2]}


def test_an_abridged_table_spreads_each_probability_over_its_band(saved):
    table = read(saved("Age,q(x)\n<1,0.01\n1-4,0.04\n5-9,0.1\n10 and over,1\n"))
    assert table["ages"] == [0, 1, 5]
    assert table["death_rates"] == approx(-np.log([0.99, 0.96, 0.9]) / [1, 4, 5])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (BY_SEX, {}, "several columns would do.*'Males qx rate', 'Females qx rate'"),
        (BY_SEX, {"column": "males lx", "holds": "rates"}, "cell B5.* is not a rate per person"),
        (BY_SEX, {"column": "persons"}, "has no column 'persons'"),
        (BY_YEAR, {}, r'ages must rise.*where = \{ Year = "2001" \}'),
        (BY_YEAR, {"where": {"year": 1999}}, "no row has year 1999; they run from 2000 to 2001"),
        ("age,deaths\n0,0.1\n", {}, "could hold death rates or probabilities"),
        ("age,mx\n0,0.1\n1,\n2,0.1\n", {}, "cell B3.* is missing"),
        ("age\n0\n1\n", {}, "has ages, but no column of values"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_way_out(saved, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(saved(text), **options)


def test_a_file_is_found_beside_its_scenario_and_then_not_needed(tmp_path):
    (tmp_path / "costs.csv").write_text("Age,Price\n10,100\n20,200\n")
    (tmp_path / "model.toml").write_text(
        'format = 1\nmodel = "states"\nhorizon = 10\nage = 10\nstart = "a"\n'
        'tables.price.file = "costs.csv"\nstates.a.cost = "price"\n'
    )
    text = hepabm.load(tmp_path / "model.toml").to_toml()
    (tmp_path / "costs.csv").unlink()
    with pytest.raises(hepabm.InputError, match=r"tables\.price: .*costs\.csv: no such file"):
        hepabm.load(tmp_path / "model.toml")
    (tmp_path / "model.toml").write_text(text)
    assert total(hepabm.run(tmp_path / "model.toml"), "cost") == approx(1500)


def test_a_transplant_model_takes_background_mortality_from_a_file(saved):
    table = {"file": str(saved("Age,mx\n0,0.9\n50,0.01\n60,0.1\n")), "age": 55}
    patients = {
        "per_year": 100,
        "death_clock": {"fixed": 1},
        "graft_survival": {"life_table": table, "hazard_ratio": 2},
    }
    body = {"counted_years": 1, "livers": {"per_year": 5000}, "groups": {"patients": patients}}
    result = hepabm.run(hepabm.Scenario({"model": "transplant"} | body), 100)
    years = result.samples("life_years") / result.samples("people")
    # Five years at a rate of 0.02, and the rest at 0.2.
    expected = -np.expm1(-0.1) / 0.02 + np.exp(-0.1) / 0.2
    assert years.mean() == approx(expected, abs=4 * years.std(ddof=1) / np.sqrt(100))


@pytest.mark.parametrize("age", [0, 5, 10, 25.5, 90])
def test_a_life_table_is_a_piecewise_hazard_from_its_age(age):
    table = {"ages": [5, 10, 30], "death_rates": [0.1, 0.2, 0.4], "age": age}
    family = validate(Distribution, {"life_table": table}).family
    plain = validate(Piecewise, {"starts": family.starts, "rates": family.rates})
    t = np.linspace(0, 50, 11)
    assert family.cumulative_hazard(t) == approx(plain.cumulative_hazard(t))
    assert family.rates[0] == (0.1 if age < 10 else 0.2 if age < 30 else 0.4)


@pytest.mark.parametrize(
    ("sex", "survivors", "years"), [("males", 1430, 81.07), ("females", 3674, 85.11)]
)
def test_the_australian_workbook_gives_its_own_survivors(reference, sex, survivors, years):
    table = read(reference("data/life_table_australia.xlsx"), sheet="Table 9", column=sex)
    result = hepabm.run(mortal({"survival": {"life_table": table}}, age=0, horizon=130))
    assert 100_000 * occupancy(result).alive[100] == approx(survivors, abs=1)
    assert total(result, "life_years") == approx(years, abs=0.02)


@pytest.mark.parametrize(
    ("file", "options", "years"),
    [
        ("death_rates_norway.txt", {"where": {"year": 2023}}, 83),
        ("life_table_usa_2015.csv", {}, 79),
    ],
)
def test_published_death_rates_give_the_country_s_life_expectancy(reference, file, options, years):
    table = read(reference(f"data/{file}"), **options)
    result = hepabm.run(mortal({"survival": {"life_table": table}}, age=0, horizon=130))
    assert round(total(result, "life_years")) == years
