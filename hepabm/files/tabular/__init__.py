"""The one reader of the tables that users bring: CSV, TSV, columns of text, and xlsx."""

from hepabm.files.tabular.grid import Grid, read_grid
from hepabm.files.tabular.table import AbsentColumn, Table, TableSource, read_table

__all__ = ["AbsentColumn", "Grid", "Table", "TableSource", "read_grid", "read_table"]
