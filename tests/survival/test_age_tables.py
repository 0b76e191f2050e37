import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from state_models import mortal, occupancy, scenario, total

import hepabm
from hepabm.files.warnings import listening
from hepabm.scenario.inputs.table_files import with_tables_read
from hepabm.scenario.language.fields import validate
from hepabm.scenario.sections.distributions import Distribution, Piecewise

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
    table, _ = heard(read, saved(BY_SEX, encoding), column="female")
    assert table["ages"] == [0, 1]
    assert table["death_rates"] == approx(-np.log([0.95, 0.8]))


@pytest.mark.parametrize("year", ["2001", "2001.0"])
def test_rates_by_year_end_at_the_first_gap_among_the_very_old(saved, year):
    table = read(saved(BY_YEAR.replace("2001", year)), where={"year": 2001})
    assert table == {"ages": [0, 96], "death_rates": [0.02, 0.2]}


def test_an_abridged_table_spreads_each_probability_over_its_band(saved):
    table, _ = heard(read, saved("Age,q(x)\n<1,0.01\n1-4,0.04\n5-9,0.1\n10 and over,1\n"))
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
        heard(read, saved(text), **options)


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
    table = quietly(read, reference("data/life_table_australia.xlsx"), sheet="Table 9", column=sex)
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
    table = quietly(read, reference(f"data/{file}"), **options)
    result = hepabm.run(mortal({"survival": {"life_table": table}}, age=0, horizon=130))
    assert round(total(result, "life_years")) == years


def heard(reader, path, **options):
    with listening() as said:
        return reader(path, **options), "\n".join(said)


def quietly(reader, path, **options):
    table, said = heard(reader, path, **options)
    assert not said
    return table


def values(path, **options):
    return with_tables_read({"tables": {"t": {"file": str(path), **options}}})["tables"]["t"]


RATES = np.array([0.004, 0.006, 0.009])


def dying(years):
    return -np.expm1(-RATES * np.asarray(years))


@pytest.mark.parametrize(
    ("heading", "column"),
    [
        ("Death rate per 1,000", 1000 * RATES),
        ("Deaths per 100 000 population", 1e5 * RATES),
        ("Mortality rate (/1000 person-years)", 1000 * RATES),
        ("rate_per_100k", 1e5 * RATES),
        ("Death rate per hundred thousand", 1e5 * RATES),
        ("Hazard × 10⁵", 1e5 * RATES),
        ("mx (‰)", 1000 * RATES),
        ("nMx", RATES),
        ("5mx", RATES),
        ("Monthly hazard", RATES / 12),
        ("Deaths per 1000 person-months", 1000 * RATES / 12),
        ("DeathRate 2019", RATES),
        ("qx (%)", 100 * dying(5)),
        ("qx (%)", [f"{100 * q}%" for q in dying(5)]),
        ("1000qx", 1000 * dying(5)),
        ("1,000 q(x)", 1000 * dying(5)),
        ("ₙqₓ", dying(5)),
        ("q_x", dying(5)),
        ("Probability of dying between ages x and x+n", dying(5)),
        ("Probability of dying between ages x and x + 1", dying(1)),
        ("Annual probability of death", dying(1)),
        ("1qx", dying(1)),
        ("Six-monthly risk", dying(0.5)),
        ("Semi-annual probability of death", dying(0.5)),
        ("Risk of death within the next year, per cent", 100 * dying(1)),
        ("10-year risk of death", dying(10)),
        ("Probability of death per month", dying(1 / 12)),
        ("Probability of surviving (px)", 1 - dying(5)),
        ("One-year survival (%)", 100 - 100 * dying(1)),
    ],
)
def test_every_way_to_head_the_same_rates(saved, heading, column):
    rows = "".join(f"{age},{x}\n" for age, x in zip((50, 55, 60), column, strict=True))
    table = quietly(read, saved(f'Age,"{heading}"\n{rows}'))
    assert table == {"ages": [50, 55, 60], "death_rates": approx(RATES)}


@pytest.mark.parametrize(
    ("text", "options", "ages"),
    [
        ("Age,mx\n<1 year,A\n1-4 years,B\n5+ years,C", {}, [0, 1, 5]),
        ("Age group,mx\nUnder 5,A\n5 to 84,B\n85 years and over,C", {}, [0, 5, 85]),
        ("Age,mx\n≤4,A\n5–84,B\n≥85,C", {}, [0, 5, 85]),
        ("Age,mx\n0-4,A\n5-84,B\n>84,C", {}, [0, 5, 85]),
        ("Age,mx\n0-4,A\n5-84,B\n>85,C", {}, [0, 5, 85]),
        ("Age,mx\n0-5,A\n5-85,B\nover 85,C", {}, [0, 5, 85]),
        ('Age,mx\n"[0,5)",A\n5 to <85,B\n85 or older,C', {}, [0, 5, 85]),
        ("age,mx\nY_LT1,A\nY1,B\nY_GE2,C", {}, [0, 1, 2]),
        ("Age,mx\n0-5 months,A\n6-11 months,B\n1+,C", {}, [0, 0.5, 1]),
        ("Age (months),mx\n0,A\n6,B\n12,C", {}, [0, 0.5, 1]),
        ("Age,mx\n70,C\n60,B\n50,A", {}, [50, 60, 70]),
        ("Age (years),Death rate,Deaths\n,mx,dx\n0,A,9\n1,B,9\n2,C,9", {}, [0, 1, 2]),
        (
            "Age,Men,,Women,\nx,lx,mx,lx,mx\n0,9,1,9,A\n1,8,1,8,B\n2,7,1,7,C",
            {"column": "women"},
            [0, 1, 2],
        ),
        (
            ",Males,,,Females\nage,mx,,age,mx\n0,1,,5,A\n1,1,,6,B\n,,,7,C",
            {"column": "females"},
            [5, 6, 7],
        ),
        (
            "Males,,Females,\nage,mx,age,mx\n0,A,5,1\n1,B,6,1\n2,C,7,1\n,,8,1",
            {"column": "males"},
            [0, 1, 2],
        ),
        (
            ",,Males,,,Females\nage,mx,lx,age,mx,lx\n0,1,9,5,A,9\n1,1,9,6,B,9\n2,1,9,7,C,9",
            {"column": "females"},
            [5, 6, 7],
        ),
        ("Male age,mx,Female age,mx\n0,1,5,A\n1,1,6,B\n2,1,7,C", {"column": "female"}, [5, 6, 7]),
        ("Deaths by age\n\nAge mx\n0 A\n1 B\n2 C", {}, [0, 1, 2]),
    ],
)
def test_every_way_to_lay_out_the_same_rates(saved, text, options, ages):
    text = re.sub(r"\b[ABC]\b", lambda cell: str(RATES["ABC".index(cell[0])]), text)
    table = quietly(read, saved(text), **options)
    assert table == {"ages": approx(ages), "death_rates": approx(RATES)}


@pytest.mark.parametrize(
    ("bands", "widths"),
    [("0–1 1–2 2–3", [1, 1, 1]), ("50-54 55-59 60-69", [5, 5, 10]), ("0 1-4 5-9", [1, 4, 5])],
)
def test_a_band_s_probability_is_for_its_own_width(saved, bands, widths):
    rows = "".join(f"{b},{q}\n" for b, q in zip(bands.split(), dying(widths), strict=True))
    assert quietly(read, saved(f"Age,nqx\n{rows}"))["death_rates"] == approx(RATES)


def test_survivors_give_the_rates_between_them(saved):
    alive = 100_000 * np.exp(-5 * np.cumsum([0, *RATES]))
    rows = "".join(f"{50 + 5 * i},{x},20\n" for i, x in enumerate(alive))
    table = quietly(read, saved(f"Age,lx,ex\n{rows}"), column="lx")
    assert table["death_rates"] == approx([*RATES, 1 / 20])


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("Age,qx,ex\n80-84,0.26,8.8\n85+,1,6.0", None),
        ('Age,qx,"mx per 1,000"\n80-84,0.26,60.2\n85+,1,166.67', "qx"),
        (",Men,,Women,\nAge,qx,ex,qx,ex\n80-84,0.3,7,0.26,8.8\n85+,1,5,1,6", "women"),
    ],
)
def test_those_in_an_open_band_live_as_long_as_the_table_says(saved, text, column):
    table = quietly(read, saved(text), **({"column": column} if column else {}))
    result = hepabm.run(mortal({"survival": {"life_table": table}}, age=85, horizon=100))
    assert total(result, "life_years") == approx(6, abs=0.02)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("Age,qx\n80-84,0.26\n85+,1", {}, "cell B3.* how soon those aged 85 die"),
        ("Age,Male qx,Female ex\n80-84,0.26,9\n85+,1,6", {}, "how soon those aged 85 die"),
        ("Age,qx\n75-79,0.1\n80-84,0.26\n85+,0.5", {}, "no end, and is taken to be for 5 years"),
        ("Age,Excess death rate per cycle\n50,0.1", {}, "has 'cycle', 'exces"),
        ("Age,Death rate\n50,3.4\n60,8.1", {}, "death rate of 3.4 a year at age 50"),
        ("Deaths per 1000\nAge,rate\n20,0.4\n30,0.8", {}, "the file says 'per 1000'"),
        ("Age,rate\n20,0.4\n30,0.8\nNote: per 1000 people", {}, "the file says 'per 1000'"),
        ("Age,Unit,rate\n20,‰,0.4\n30,‰,0.8", {}, "the file says '‰'"),
        ("Annual risk\nAge,qx\n20,0.01\n25,0.02", {}, "each whole band .* says 'annual'"),
        ("Age,5-year death rate\n50,0.01", {}, "is read as yearly"),
        ("Age,qx\n50,0.01", {"holds": "rates"}, "suggests probabilities"),
        ("Age,qx (%)\n50,0.01", {"per": 1}, "is read by per = 1"),
        ("Age,Probability of surviving\n50,1\n51,0.99", {}, "share still alive"),
        ("Age,mx\n1-4,0.001\n85+,0.1", {}, "leaves a gap after '1-4'"),
        ("Age,mx\n15-24,0.001\n20-24,0.1", {}, "overlaps '15-24'"),
        ("Age,mx\n10-14,0.1\n15-19,0.1\n5-9,0.1", {}, "cell A4.* sorted by age"),
        ("Age,mx\nAll ages,0.01\n0+,0.01", {}, "'All ages' is no one age"),
        ("Age,mx\n94,0.2\n95,\n96,0.3", {}, "later rows are left out"),
        ("Year,Age,mx\n2020,0,0.1\n,1,0.1", {"where": {"year": 2020}}, "cell A3.* left out"),
        (",Men,Women\nAge,qx,qx\n0,0.1,0.2", {"column": "qx"}, "first is read, not 'Women qx'"),
    ],
)
def test_what_may_be_misread_is_warned_of(saved, text, options, message):
    assert re.search(message, heard(read, saved(text), **options)[1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Age,Survival\n50,0.95\n51,0.94", "say which, with holds"),
        ("Age,Cumulative probability of death\n50,0.05\n51,0.06", "say which, with holds"),
        ("Age,Rate per 1000 (%)\n50,0.05", "says 'per 1000' and '%'"),
        ("Age,Annual risk per month\n50,0.05", "name one period"),
        ("Age,mx\n0,0.1\n04-Jan,0.1", "cell A3.* is a date"),
        ("Age,qx\n<0,0.1", "cell A2.* is not an age"),
        ("Age,mx\n0,0.1\nfifty,0.1", "cell A3.* is not an age"),
        ("Age,qx\n0,0.1\n1,1\n2,0.1", "cell B3.* leaves nobody alive"),
    ],
)
def test_what_cannot_be_told_is_refused(saved, text, message):
    with pytest.raises(ValueError, match=message):
        read(saved(text))


def test_the_keys_that_settle_a_doubt(saved):
    path = saved("Věk;Úmrtnost\n50;4,000\n55;6,000\n60;9,000\n", "cp1250")
    keys = {"encoding": "cp1250", "age_column": "věk", "column": "úmrtnost"}
    table = quietly(read, path, **keys, decimal=",", holds="rates", per=1000)
    assert table["death_rates"] == approx(RATES)
    assert quietly(values, path, **keys, decimal=".")["values"] == [4000, 6000, 9000]


def test_a_band_s_cost_holds_throughout_it(saved):
    path = saved("age,cost\n40-49,1000\n50-59,2000\n60+,4000\n")
    tables = {"care": {"file": str(path)}}
    model = scenario({"a": {"cost": "care"}}, tables=tables, age=40, horizon=20, solver="sojourn")
    assert total(hepabm.run(model), "cost") == approx(30_000, rel=1e-3)
    assert "has bands of age" in heard(values, path, between="linear")[1]
    assert "between" not in quietly(values, saved("age,cost\n<1,1\n1,2\n50,3\n60+,4\n"))
    assert "starts of bands" in heard(values, saved("Age group,cost\n40,1\n50,2\n"))[1]


@pytest.mark.parametrize(
    "heading", ["Share (%)", "Cost (£000s)", "Cost in thousands", "Monthly cost"]
)
def test_a_unit_of_another_table_is_left_to_the_user(saved, heading):
    path = saved(f"Age,{heading}\n40,12\n50,15\n")
    table, said = heard(values, path)
    assert table["values"] == [12, 15]
    assert "used as they stand" in said
    assert quietly(values, path, per=100)["values"] == [0.12, 0.15]


@settings(max_examples=30)
@given(st.lists(st.integers(2, 10), min_size=2, max_size=8), st.booleans(), st.booleans())
def test_survival_to_each_band_s_end_is_the_table_s_own(tmp_path_factory, widths, meeting, falling):
    ends, chances = np.cumsum(widths), np.linspace(0.01, 0.3, len(widths))
    bands = zip(ends - widths, ends - (not meeting), chances, strict=True)
    rows = [f"{first}-{last},{q}" for first, last, q in bands][:: -1 if falling else 1]
    path = tmp_path_factory.getbasetemp() / "bands.csv"
    path.write_text("\n".join(["Age,qx", *rows]))
    family = validate(Distribution, {"life_table": quietly(read, path)}).family
    assert np.exp(-family.cumulative_hazard(ends)) == approx(np.cumprod(1 - chances))
