"""No row, mark or date of a table is misread without a word."""

from datetime import date, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hepabm.files.errors import InputError
from hepabm.files.tabular import read_table
from hepabm.files.tabular.cells import as_number
from hepabm.files.tabular.dates import as_date
from hepabm.files.warnings import listening


@pytest.fixture
def read(tmp_path):
    """A column's values and the warnings, from lines with " / " between them."""

    def call(text, column="cost", kind="numbers", **options):
        (path := tmp_path / "t.csv").write_text(text.replace(" / ", "\n"), "utf-8")
        with listening() as said:
            values = getattr(read_table(path, [column], **options), kind)(column)
        return values.tolist(), " ".join(said)

    return call


TWO = "strategy,cost,effect,comment / a,10,4,usual / b,30,7,new"
DRAWS = "draw,cost,effect / 1,10,4 / 2,30,7 / 3,50,4"


@pytest.mark.parametrize(
    "name", ["#3", "* c", "source control", "Note-taking", "Total hepatectomy"]
)
def test_a_closing_row_with_values_is_data(read, name):
    assert read(f"{TWO} / {name},70,5,") == ([10, 30, 70], "")


@pytest.mark.parametrize("note", ["Source: ONS, 2020", " / Made by us in May", "Note: none"])
def test_a_plain_note_is_skipped(read, note):
    assert read(f"{TWO} / {note}") == ([10, 30], "")


def test_a_row_that_may_be_a_note_is_named(read):
    assert "row 4 ('#3')" in read(f"{TWO} / #3,,,")[1]
    with pytest.raises(InputError, match=r"cell B4.*is missing"):
        read(f"{TWO} / #3,,5,")


@pytest.mark.parametrize(
    "text",
    [
        DRAWS + " / Mean,30,5 / SD,20,1.73 / 97.5%,49,6.9",
        DRAWS + " / Totalt,90,15",
        DRAWS + " / Yhteensä,90,15",
        DRAWS + " / ,, / ,90,15",
        DRAWS + " / ,30,5.0 / ,20,1.73",
        DRAWS.replace("1,10", "Average,30,5 / 1,10"),
        "cost,effect / 10,4 / 30,7 / 50,4 /  / 90,15",
        "strategy,cost,effect / a,10,4 / b,30,7 / c,50,4 / Total (all),90,15",
        "strategy,cost,effect / a,10,4 / b,30,7 / c,50,4 / Mean,30,5 / Source: us",
    ],
)
def test_summaries_are_left_out_with_a_warning(read, text):
    values, said = read(text)
    assert values == [10, 30, 50]
    assert "left out as summaries" in said


def test_a_row_that_only_may_be_a_summary_is_kept_with_a_warning(read):
    for text, last in [(f"{TWO} / SD,70,5,", 70), ("cost,effect / 10,4 / 30,7 / 50,4 / 90,15", 90)]:
        values, said = read(text)
        assert values[-1] == last
        assert "is read as data" in said
    assert "is read as data" in read("cost,a,b,c / 1,2,3,4 / 2,2,6,1 / 6,5,6,1 / 3,3,5,2")[1]
    assert read("strategy,cost,effect / a,1,1 / b,2,2 / c,3,3") == ([1, 2, 3], "")


@pytest.mark.parametrize(
    ("text", "column", "values", "warned"),
    [
        ("s,cost / a,€900 / b,€21.000", "cost", [900, 21000], True),
        ("s;cost / a;€900 / b;€21.000", "cost", [900, 21000], False),
        ("s,cost / a,900 / b,21.000", "cost", [900, 21], True),
        ("s,days / a,900 / b,1.200", "days", [900, 1.2], True),
        ("s,cost / a,1000.125 / b,21.000", "cost", [1000.125, 21], False),
        ('cost,effect / "$21,000",4.125', "cost", [21000], False),
        ('cost,effect / "21,000",4.125', "cost", [21000], False),
        ('cost,effect / "$21,000",4.125', "effect", [4.125], False),
        ("cost\teffect / 21000\t4.125", "effect", [4.125], False),
        ("cost;effect / 21000;4,125", "effect", [4.125], False),
        ("cost;effect / 900;4,125", "effect", [4.125], True),
        ("s,cost,effect,note / a,900,4, / b,21,500,4.5", "cost", [900, 21], True),
        ("s,cost,centre / a,900,001 / b,21,007", "cost", [900, 21], False),
    ],
)
def test_a_mark_before_three_digits_is_settled_or_doubted(read, text, column, values, warned):
    got, said = read(text, column)
    assert (got, bool(said)) == (values, warned)


def test_the_user_settles_a_mark(read):
    assert read("s,cost / b,€21.000", decimal=",") == ([21000], "")
    assert read("s,cost / b,€21.000", decimal=".") == ([21], "")


def test_a_number_that_its_comma_has_cut_in_two_is_refused(read):
    with pytest.raises(InputError, match=r"cell B3.*'21' and the 000"):
        read("s,cost,effect,note / a,900,4.0 / b,21,000,4.5")


def test_amounts_of_money():
    amounts = {"$-": 0, "- €": 0, "US$1000": 1000, "NOK1000": 1000, "kr 1 000,-": 1000}
    amounts |= {"1000kr": 1000, "-$ 5": -5, "$(5.50)": -5.5, "₹1,00,000": 1e5, "12:-": 12}
    assert {text: as_number(text) for text in amounts} == amounts
    for text in ("ABC123", "$", "5 kg", "21 MIL", "$5€"):
        with pytest.raises(ValueError, match="not a number"):
            as_number(text)


LAYOUTS = ["%m/%d/%y", "%d-%b-%y", "%d.%m.%y", "%d%b%Y", "%d%b%y:00:00:00", "%A, %B %d, %Y"]
LAYOUTS += ["%Y-%m-%d 00:00:00 UTC", "%Y-%m-%dT00:00+02:00", "%Y/%m/%d 12:00 AM"]


@settings(max_examples=40, derandomize=True)
@given(st.dates(date(1969, 1, 1), date(2068, 12, 31)))
def test_a_date_reads_back(day):
    for layout in LAYOUTS:
        moment = as_date(day.strftime(layout), day_first=layout.startswith("%d"))
        assert (moment.date(), moment.hour) == (day, 0)


def test_a_heading_may_give_the_order_of_a_date(read):
    assert read("id,day (mm/dd/yy) / a,01/02/24", "day", "dates") == ([datetime(2024, 1, 2)], "")


def test_a_short_year_that_may_come_first_is_doubted(read):
    assert "year last" in read("id,day / a,24-01-20 / b,24-02-11", "day", "dates")[1]
    assert not read("id,day / a,20-01-24 / b,11-02-24", "day", "dates")[1]


def test_text_as_r_writes_it(read):
    assert read('"s" "cost" / "usual care" 10 / "a \\"b\\"" 30') == ([10, 30], "")
    assert read('"s" "cost" / "1" "usual care" 10 / "2" "b" 30') == ([10, 30], "")


def test_a_second_row_of_headings_joins_the_first(tmp_path):
    (path := tmp_path / "t.csv").write_text("age,Males,\n,mx,qx\n0,0.1,0.2\n")
    table = read_table(path, ["age"])
    assert (table.columns, len(table)) == (("age", "Males (mx)", "Males (qx)"), 1)


def test_units_rules_and_wide_digits_are_no_obstacle(read):
    assert read("``` / draw,cost / -,$ / 1,１０ / ```") == ([10], "")
    assert read("draw,cost / --,---- / 1,10") == ([10], "")


def test_the_limit_on_title_rows_is_named(read, tmp_path):
    assert read("title / " * 200 + DRAWS)[0] == [10, 30, 50]
    with pytest.raises(InputError, match="row 202, but the limit is 200"):
        read("title / " * 201 + DRAWS)
    with pytest.raises(InputError, match="limit is 200"):
        read_table(tmp_path / "t.csv")
