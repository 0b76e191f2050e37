"""An Excel workbook: the decision, then every table. No text is ever stored as a formula."""

import math
from collections.abc import Iterable
from io import BytesIO
from textwrap import wrap
from typing import Any

import pandas as pd

from hepabm.files.errors import InputError
from hepabm.files.warnings import warn
from hepabm.report.numbers import printable
from hepabm.report.summaries import summary_of

MAX_ROWS = 1_048_575  # Excel's, less the heading
MAX_COLUMNS, MAX_CHARACTERS = 16_384, 32_767
CUT = " [cut: a cell holds no more]"
WIDEST = 100  # characters, of a column
READ_BY_EYE = 300  # rows: a longer table's numbers are not formatted, which would be slow
SHEETS = {"history": "search_history"}  # Excel keeps "History" for itself


def workbook(findings: Any) -> bytes:
    try:
        from openpyxl import Workbook
    except ImportError:
        raise InputError("a workbook needs openpyxl: install hepabm's extra `excel`") from None
    brief, tables = summary_of(findings), findings.frames()
    if (scenario := findings.scenario) and not brief.chapters:
        values, labels = scenario.input_values, scenario.labels.parameters
        rows = [(n, values[n], p.basis, p.source, labels[n]) for n, p in scenario.inputs.items()]
        columns = ["parameter", "value", "basis", "source", "label"]
        tables["scenario"] = pd.DataFrame(rows, columns=columns)
    notes, left_out = [], []
    for name, table in tables.items():
        if len(table) > MAX_ROWS or table.shape[1] > MAX_COLUMNS:
            size = "long" if len(table) > MAX_ROWS else "wide"
            notes.append(f"The table {name} is too {size} for a sheet; see its CSV file.")
            left_out.append(name)
        elif any(map(_too_long, [*table, *table.select_dtypes(exclude="number").to_numpy().flat])):
            notes.append(f"In {name}, text is cut at the {MAX_CHARACTERS:,} characters of a cell.")
    warn(*notes)

    book = Workbook(write_only=True)
    book.properties.creator = "hepabm"
    said = [*brief.verdict, brief.caveat, *brief.warnings, brief.method, *notes]
    for part in (chapter.summary for chapter in brief.chapters):
        verdict = " ".join([f"{part.title}.", *part.verdict])
        said.append(
            f"{part.title}. {part.method}" if verdict in said else f"{verdict} {part.method}"
        )
    lines = filter(None, said)
    _add_sheet(book, "decision", [brief.title], [[x] for line in lines for x in _parts(line)])
    for name, table in tables.items():
        if name not in left_out:
            rows = table.astype(object).where(table.notna(), None).to_numpy().tolist()
            _add_sheet(book, SHEETS.get(name, name)[:31], table.columns, rows)
    book.save(file := BytesIO())
    return file.getvalue()


def _too_long(value: Any) -> bool:
    """Excel counts a character beyond the basic plane, such as an emoji, as two."""
    return isinstance(value, str) and len(value.encode("utf-16-le", "replace")) > 2 * MAX_CHARACTERS


def _parts(text: str) -> list[str]:
    """A paragraph, on as many rows as it needs."""
    return wrap(text, MAX_CHARACTERS // 2) if _too_long(text) else [text]


def _fitting(text: str) -> str:
    if not _too_long(text):
        return text
    kept = text.encode("utf-16-le")[: 2 * (MAX_CHARACTERS - len(CUT))]
    return kept.decode("utf-16-le", "ignore") + CUT


def _add_sheet(book: Any, name: str, headings: Iterable[str], rows: list[list[Any]]) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    def cell(value: Any) -> Any:
        if isinstance(value, float) and not math.isfinite(value):
            return None
        if isinstance(value, str):
            styled = WriteOnlyCell(sheet, _fitting(printable(value)))
            styled.data_type = "s"
            if len(value) > WIDEST:
                styled.alignment = Alignment(wrap_text=True, vertical="top")
        elif isinstance(value, float) and len(rows) <= READ_BY_EYE and abs(value) >= 0.01:
            styled = WriteOnlyCell(sheet, value)  # it is shown rounded, and keeps every digit
            styled.number_format = "#,##0" if abs(value) >= 1e4 else "#,##0.0###"
        else:
            return value
        return styled

    sheet = book.create_sheet(name)
    sheet.freeze_panes = "A2"
    top = [cell(str(heading)) for heading in headings]
    for i, heading in enumerate(top):
        heading.font = Font(bold=True)
        texts = [heading.value, *(row[i] for row in rows[:READ_BY_EYE] if isinstance(row[i], str))]
        width = min(max(12, *map(len, texts)), WIDEST) + 2
        sheet.column_dimensions[get_column_letter(i + 1)].width = width
    sheet.append(top)
    for row in rows:
        sheet.append([cell(value) for value in row])
