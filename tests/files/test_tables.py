from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hepabm.files.errors import InputError
from hepabm.files.tabular import read_grid, read_table
from hepabm.files.tabular.cells import as_number

NEEDED = ["strategy", "cost"]


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "table.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "strategy,cost\nTromsø,1234.5\n007,2000\n",
        'Costs, by strategy\r\n\r\nSTRATEGY , Cost (NOK)\r\nTromsø,"1,234.5"\r\n007,"2,000"\r\n',
        "Strategy;Cost;\nTromsø;1.234,5;\n;;\n007;2.000;\n\nFrom the registry;;\n",
        "sep=;\nstrategy;cost\nTromsø;1\xa0234,50 €\n007;2 000 €\nSource: us\n",
        "cost\tstrategy\tnote\n1234,5\tTromsø\ta, b\n2E+03\t007\t\n",
        "Rates, as published\n\n  strategy   cost\n  Tromsø   1234.5\n  007   2000\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(saved, text, encoding):
    table = read_table(saved(text, encoding), NEEDED)
    assert table.text("strategy") == ["Tromsø", "007"]
    assert table.numbers("cost").tolist() == [1234.5, 2000]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("strategy;cost\na;5\nb;1.234\n", r"cell B3 \(cost\): '1.234' could mean 1.234 or 1234"),
        ('strategy,cost\na,"1,234"\n', "cell B2.*could mean"),
        ("strategy;cost\na;0,5\nb;0.5\nc;1,500\n", "cell B4.*could mean"),
        ("strategy,cost\na,1,5\nb,2\n", "row 2 has 3 cells under 2 headings"),
        ("strategy,cost\na,lots\n", "cell B2.*'lots' is not a number"),
        ("strategy,cost\na,1e999\n", "cell B2.*not a finite"),
        ("strategy,cost\na,1\nb,\n", "cell B3.*is missing"),
        ("strategy,price\na,1\n", "no column 'cost'.*row 1 has 'strategy', 'price'"),
        ("strategy,cost,Cost\na,1,2\n", "columns B and C are both 'cost'"),
        ('strategy,cost\n"a,1\nb,2\n', "quote on line 2"),
        ("strategy,cost\n", "no rows"),
        ("strategy,cost\na,1\nb,2\nTotal,4\n", "row 4 looks like a total"),
        ("\n\n", "is empty"),
    ],
)
def test_a_doubtful_table_is_refused_by_place(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(text), NEEDED).numbers("cost")


def test_another_scripts_code_page_is_not_guessed_at(saved):
    with pytest.raises(InputError, match="line 2 is in an unknown encoding"):
        read_table(saved("strategy,cost\nлечение,1\n", "cp1251"), NEEDED)


def test_columns_can_be_mapped_optional_or_unasked(saved):
    path = saved("ABO,Age,Other\nA,110+,NA\n")
    table = read_table(path, ["blood"], ["age", "sex"], columns={"blood": "abo"})
    assert table.columns == ("blood", "age", "Other")
    assert table.numbers("age", open_ended=True) == [110]
    assert np.isnan(table.numbers("Other", missing=True)).all()


@pytest.mark.parametrize(
    "days",
    [
        ("2024-02-01", "2024-12-31"),
        ("01/02/2024", "31/12/2024"),
        ("2/1/2024 12:00 AM", "12/31/2024"),
        ("1.2.2024", "31 Dec 2024"),
        ("2024-02-01T00:00:00+01:00", "20241231"),
    ],
)
def test_dates(saved, days):
    dates = read_table(saved("id,day\na,{}\nb,{}\n".format(*days)), ["day"]).dates("day")
    assert dates.tolist() == [datetime(2024, 2, 1), datetime(2024, 12, 31)]


def test_a_date_in_either_order_is_refused_unless_told(saved):
    table = read_table(saved("id,day\na,01/02/2024\n"), ["day"])
    with pytest.raises(InputError, match=r"cell B2.*day or the month"):
        table.dates("day")
    assert table.dates("day", day_first=False)[0] == np.datetime64("2024-01-02")


def test_a_workbook_is_searched_for_the_sheet_with_the_table(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Contents"])
    sheet = book.create_sheet("Data")
    for row in [["Title"], [], [None, "ID", "Listed"], [None, 17.0, datetime(2024, 2, 1)]]:
        sheet.append(row)
    book.save(path := tmp_path / "book.xlsx")
    table = read_table(path, ["id", "listed"])
    assert table.text("id") == ["17"]
    assert table.dates("listed")[0] == np.datetime64("2024-02-01")
    with pytest.raises(InputError, match="sheet 'Data': cell C4"):
        table.numbers("listed")
    with pytest.raises(InputError, match="several sheets"):
        read_grid(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="not a sound xlsx"):
        read_grid(path)


def test_a_dataframe_reads_like_a_file():
    frame = pd.DataFrame({"Strategy": ["a", "b"], "cost": [1.234, None]}).set_index("Strategy")
    table = read_table(frame, NEEDED)
    assert table.text("strategy") == ["a", "b"]
    np.testing.assert_array_equal(table.numbers("cost", missing=True), [1.234, np.nan])


def test_published_files(reference):
    rates = read_table(reference("data/death_rates_norway.txt"), ["year", "age", "total"])
    assert rates.numbers("age", open_ended=True).max() == 110
    assert rates.numbers("total", missing=True)[0] == 0.120036
    assert read_grid(reference("data/life_table_australia.xlsx"), "table 1").rows[7][2] == 0.00311


@settings(max_examples=50)
@given(st.floats(-1e12, 1e12), st.sampled_from([",.", ".,", " ,", "'."]))
def test_a_grouped_number_reads_back(number, marks):
    text = f"{number:,.2f}".translate(str.maketrans(",.", marks))
    assert as_number(text) == pytest.approx(number, abs=0.0051)
