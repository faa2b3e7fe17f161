"""How a result is shown is said beside it: in `layout.py`, and in `charts.py`, which is slow to load.

Those files register a function for each kind of result here, so that a result needs to know neither.
"""

import importlib
from collections.abc import Iterable
from functools import singledispatch
from typing import TYPE_CHECKING

from epaopt.report.layout import Layout

if TYPE_CHECKING:
    from epaopt.report.charts import Chart


@singledispatch
def layout_of(result: object) -> Layout:
    _load(result, "layout")
    return layout_of.registry[type(result)](result)


@singledispatch
def charts_of(result: object) -> Iterable["Chart"]:
    _load(result, "charts")
    return charts_of.registry[type(result)](result)


def _load(result: object, module: str) -> None:
    importlib.import_module(f"{type(result).__module__.rpartition('.')[0]}.{module}")
