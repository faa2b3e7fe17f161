"""One reader for every CSV and xlsx table that users supply."""

from epaopt.tables.reader import Column, Row, Table, TableSource, read_table

__all__ = ["Column", "Row", "Table", "TableSource", "read_table"]
