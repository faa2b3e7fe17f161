"""What every command returns."""

import csv
import dataclasses
import html
import io
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from epaopt.base.errors import Faults, Violation, bad_input
from epaopt.base.files import PathLike, make_folder, refuse_to_replace, write_bytes
from epaopt.base.notes import note
from epaopt.engine.model import Model
from epaopt.inp.document import Document
from epaopt.inp.wntr_bridge import to_wntr
from epaopt.report.layout import Report
from epaopt.results.presentation import charts_of, layout_of
from epaopt.results.search_line import search_line
from epaopt.search.budget import SearchSummary
from epaopt.study.origin import Origin

if TYPE_CHECKING:
    from plotly.graph_objects import Figure
    from wntr.network import WaterNetworkModel

Writer = Callable[[PathLike], object]

_CURVES = ("history", "convergence")  # of a search, which are not printed


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """`tables` are DataFrames in SI, with the unit at the end of each column's name."""

    violations: tuple[Violation, ...]
    warnings: tuple[str, ...]
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    search: SearchSummary | None = None
    _origin: Origin | None = None
    _on_the_files: tuple[str, ...] = ()  # those of the warnings, which a short answer must not leave out
    _output_ending: ClassVar[str] = ".inp"

    @property
    def feasible(self) -> bool:
        return not self.violations

    def _with_notes(self, notes: Sequence[str]) -> Self:
        """On the files that were read or written."""
        return dataclasses.replace(self, warnings=(*self.warnings, *notes), _on_the_files=(*notes, *self._on_the_files))

    def _figures(self) -> dict[str, Any]:
        """The command's own JSON keys."""
        raise NotImplementedError

    def _writers(self) -> dict[str, Writer]:
        """By the option that names the file or folder."""
        return {"report": self.write_report, "csv": self.write_csv}

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        content = {"feasible": self.feasible, **self._figures()}
        if self.search:
            summary = dataclasses.asdict(self.search)
            content |= {key: value for key, value in summary.items() if value is not None and key not in _CURVES}
        return plain(content | {"violations": self.violations, "warnings": self.warnings})

    @property
    def _inputs(self) -> dict[str, str]:
        return self._origin.inputs if self._origin else {}

    def write_csv(self, folder: PathLike) -> list[Path]:
        """One file for each table. If some cannot be written, or would replace an input, the others still are."""
        paths, faults = [make_folder(folder) / f"{name}.csv" for name in self.tables], Faults()
        for path, table in zip(paths, self.tables.values(), strict=True):
            with faults.gather():
                self._write_table(table, path, "table of results")
        faults.raise_any()
        return paths

    def _write_table(self, table: pd.DataFrame, path: PathLike, role: str) -> None:
        text = io.StringIO()
        csv.writer(text).writerow([table.index.name, *map(_csv_cell, table.columns)])
        csv.writer(text).writerows([_csv_cell(cell) for cell in row] for row in table.itertuples())
        content = text.getvalue()
        refuse_to_replace(path, role, self._inputs)
        write_bytes(path, content.encode("utf-8" if content.isascii() else "utf-8-sig"))  # the mark is for Excel

    def write_report(self, path: PathLike) -> None:
        """One HTML file that opens offline."""
        refuse_to_replace(path, "report", self._inputs)
        write_bytes(path, self._page().encode("utf-8", "replace"))

    def plot(self) -> dict[str, "Figure"]:
        """The report's charts as plotly figures, by title."""
        from epaopt.results.search_charts import search_charts

        return dict([*charts_of(self), *search_charts(self.tables.get("front"), self.search)])

    def _report(self) -> Report:
        messages = [violation.message for violation in self.violations]
        closing_lines = [f"Search: {search_line(self.search)}"] if self.search else []
        warnings = sorted(self.warnings, key=lambda warning: warning not in self._on_the_files)
        return Report(layout_of(self), messages, warnings, closing_lines)

    def _page(self) -> str:
        from epaopt.report.page import render

        return render(self._page_content())

    def _page_content(self) -> dict[str, Any]:
        from epaopt.report.page import content_of
        from epaopt.results.provenance import facts_of, file_changes

        title = self._origin.title if self._origin else "epaopt report"
        model = self._model if isinstance(self, ModelResult) else None
        changes, facts = file_changes(self._origin, model), facts_of(self._origin, model, self.search)
        return content_of(title, self._report(), self.plot(), changes, facts)

    def _repr_html_(self) -> str:
        """In a frame, so that the page's styles and a notebook's leave each other alone."""
        return f'<iframe srcdoc="{html.escape(self._page())}" style="width: 100%; height: 720px; border: 0"></iframe>'

    def __repr__(self) -> str:
        figures = (f"{key}={value!r}" for key, value in self.to_dict().items() if not isinstance(value, dict | list))
        return f"{type(self).__name__}({', '.join(figures)})"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ModelResult(Result):
    """A result whose figures come from a run of one input file."""

    _model: Model
    _points: Sequence[Document] = ()

    @property
    def engine(self) -> str:
        """The version of EPANET that gave the figures."""
        return self._model.version

    def write_inp(self, path: PathLike, point: int | None = None) -> None:
        """Write the very bytes that were run; or those of a `point` of `tables["front"]`."""
        if point is not None and not 0 <= point < len(self._points):
            raise bad_input(
                f"the front has no point {point}", "Ask for one with pareto=True, and take a row of its table"
            )
        refuse_to_replace(path, "output", {file: name for file, name in self._inputs.items() if name != "model"})
        write_bytes(path, (self._model.document if point is None else self._points[point]).to_bytes())

    def _writers(self) -> dict[str, Writer]:
        return super()._writers() | {"output": self.write_inp} | ({"front": self._write_front} if self._points else {})

    def _write_front(self, folder: PathLike) -> None:
        made, faults = make_folder(folder), Faults()
        for point in range(len(self._points)):
            with faults.gather():
                refuse_to_replace(path := made / f"point_{point:03d}.inp", "front's file", self._inputs)
                self.write_inp(path, point)
        faults.raise_any()

    def to_wntr(self) -> "WaterNetworkModel":
        network = self._model.network
        return to_wntr(self._model.document, network.units, self.engine, network.specific_gravity)


def plain(value: Any) -> Any:
    """`value` in the types that JSON has. What is not finite becomes None."""
    if isinstance(value, float):  # as nearly all are
        return float(value) if math.isfinite(value) else None
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return plain(dataclasses.asdict(value))
    if isinstance(value, pd.DataFrame):
        return plain(value.to_dict("index"))
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _csv_cell(cell: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")):
        note("In CSV files, a name that starts like a formula has a quote (') before it, so that it is not run.")
        return f"'{cell}"
    return float(f"{cell:.10g}") if isinstance(cell := plain(cell), float) else cell
