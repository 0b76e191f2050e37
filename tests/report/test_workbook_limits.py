"""What Excel cannot hold is named, and the rest is written."""

from dataclasses import replace

import pandas as pd
import pytest
from openpyxl import load_workbook

import hepabm


def test_long_text_and_wide_tables(tmp_path):
    scenario = hepabm.load("sick-sicker").with_changes({"caveat": "word " * 10_000})
    result = hepabm.run(scenario)
    tables = {"wide": pd.DataFrame([range(16_385)]), "text": pd.DataFrame({"x": ["😀" * 20_000]})}
    with pytest.warns(hepabm.InputWarning) as said:
        hepabm.write_report(replace(result, tables=result.tables | tables), tmp_path / "a.xlsx")
    assert [str(warning.message)[:28] for warning in said] == [
        "The table wide is too wide f",
        "In text, text is cut at the ",
    ]
    book = load_workbook(tmp_path / "a.xlsx", read_only=True)
    assert "wide" not in book
    assert " ".join(row[0] for row in book["decision"].values).count("word") == 10_000
    text = book["text"]["A2"].value
    assert text.endswith("no more]")
    assert len(text.encode("utf-16-le")) <= 2 * 32_767
