"""One reader for every CSV and xlsx table that users supply."""

from epaopt.tables.quantities import PERCENT, POWER, SHARE, Column
from epaopt.tables.reader import Row, Table, TableSource, read_table

__all__ = ["PERCENT", "POWER", "SHARE", "Column", "Row", "Table", "TableSource", "read_table"]
