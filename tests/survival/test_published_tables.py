"""Life tables with the quirks of their publishers' own files."""

import numpy as np
import pandas as pd
import pytest

from hepabm.files.errors import InputError
from hepabm.files.warnings import listening
from hepabm.survival.life_tables import LifeTableFile

AGES = np.arange(120)
RATES = np.minimum(0.0005 + 0.00003 * np.exp(0.095 * AGES), 2)
Q = 1 - np.exp(-RATES)
ALIVE = 1e5 * np.append(1, np.cumprod(1 - Q)[:-1])
COMMUTATION = np.cumsum((ALIVE * Q / 1.023 ** (AGES + 1))[::-1])[::-1]


@pytest.fixture
def read(tmp_path):
    def rates(table, title="", **keys):
        text = table if isinstance(table, str) else pd.DataFrame(table).to_csv(index=False)
        (tmp_path / "t.csv").write_text(title + text)
        with listening() as warnings:
            return LifeTableFile(file="t.csv", **keys).read(tmp_path)["death_rates"], [*warnings]

    return rates


@pytest.mark.parametrize("radix", [1, 1e5])
@pytest.mark.parametrize("beside", [{"q(x)": Q, "l(x)": ALIVE}, {"l(x)": ALIVE}])
def test_an_actuarys_commutation_column_is_no_death_rate(read, radix, beside):
    table = {"x": AGES, **beside, "M(x)": COMMUTATION / 1e5 * radix}
    rates, warnings = read(table, "Functions at 2.3 percent interest\n")
    assert rates[:119] == pytest.approx(RATES[:119]) and not warnings


def test_a_scale_that_was_meant_for_that_column_is_not_applied_to_another(read):
    rates, (warning,) = read({"x": AGES, "q(x)": Q, "M(x)": COMMUTATION}, per=1e5)
    assert rates == pytest.approx(RATES) and "without `per`" in warning


def test_an_mx_that_disagrees_with_qx_gives_way(read):
    rates, (warning,) = read({"age": AGES, "mx": RATES / 10, "qx": Q})
    assert rates == pytest.approx(RATES) and "disagrees" in warning
    assert read({"age": AGES, "mx": RATES * 1.01, "qx": Q}) == (pytest.approx(RATES * 1.01), [])
    assert read({"age": AGES, "mx": RATES * 1e3, "qx": Q}, per=1e3) == (pytest.approx(RATES), [])


def test_a_table_ends_at_the_first_of_its_closing_ones(read):
    assert read({"x": AGES, "q(x)": np.where(AGES < 117, Q, 1)}) == (pytest.approx(RATES[:117]), [])


def test_an_age_may_be_escaped_as_on_a_web_page(read):
    assert read("Age Group,nMx\n &lt;1 year,0.01\n1-84 years,0.02\n85+,0.2\n")[0][0] == 0.01


def test_the_advice_for_several_tables_picks_one(read):
    rows = [
        {"Year": year, "Sex": sex, "Age": age, "mx": (year - 2000 + age) / 1000, "ax": ax}
        for year in (2019, 2020, 2021)
        for sex in "fm"
        for age, ax in ((0, 0.14), (1, 0.5), (60, 0.5), (85, 0.5))
    ]
    with pytest.raises(InputError, match=' Sex = "m", Year = "2021" '):
        read(rows)
    assert read(rows, where={"Sex": "m", "Year": "2021"})[0][0] == 0.021
