"""The chemical or the trace that a model follows through its pipes."""

import ctypes
from dataclasses import dataclass

import numpy as np

from epaopt.engine import codes
from epaopt.engine.project import Project

_LONGEST_NAME, _DECIMALS = 64, 4


@dataclass(frozen=True, eq=False)
class Substance:
    """`tolerance` is the difference that EPANET does not tell apart. `dosing` has patterns' IDs, by the source node."""

    name: str
    unit: str
    is_trace: bool
    tolerance: float
    dosing: dict[int, str]

    def show(self, value: float) -> str:
        if self.is_trace:
            return f"{value:.1f}{self.unit}"
        return f"{round(value, _DECIMALS):.3g} {self.unit}" if value < 100 else f"{value:,.0f} {self.unit}"


def read_substance(project: Project, node_ids: list[str], patterns: list[str | None]) -> Substance | None:
    """None also where a chemical is named that the file neither doses nor starts with."""
    kind, traced = ctypes.c_int(), ctypes.c_int()
    name, unit = (ctypes.create_string_buffer(_LONGEST_NAME) for _ in range(2))
    project.call("getqualinfo", ctypes.byref(kind), name, unit, ctypes.byref(traced))
    tolerance = project.get("option", codes.TOLERANCE)
    if kind.value == codes.TRACE:
        return Substance(f"water from {node_ids[traced.value - 1]}", "%", True, tolerance, {})
    if kind.value != codes.CHEMICAL:
        return None
    named = {record.tokens[0] for record in project.document.records("SOURCES")}
    sources = np.array([at for at, node in enumerate(node_ids) if node in named], np.int64)
    sources = sources[project.node_values(sources, codes.SOURCEQUAL) > 0]
    if not len(sources) and not project.node_values(np.arange(len(node_ids)), codes.INITQUAL).any():
        return None
    indices = project.node_values(sources, codes.SOURCEPAT).astype(int)
    dosing = {int(node): pattern for node, at in zip(sources, indices, strict=True) if (pattern := patterns[at])}
    words = (text.value.decode(project.document.encoding, "replace") for text in (name, unit))
    return Substance(next(words), next(words), False, tolerance, dosing)
