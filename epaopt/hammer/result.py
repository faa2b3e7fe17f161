"""The results of `surge` and `protect`."""

from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from epaopt.base.files import PathLike, refuse_to_replace, write_bytes
from epaopt.hammer.solver.simulation import Extreme
from epaopt.hammer.study import study_text
from epaopt.results.result import ModelResult, Writer


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SurgeResult(ModelResult):
    """`grid` says how the pipes were fitted to the time step, and `vapour_m` is the pressure at which water boils.

    Of several events, `nodes` and the violations are the envelope over all, and the other tables are the worst one's.
    `guesses` name what was assumed, and `other_ends` have the worst event's pressures with other values for some.
    Where cavities form, `step_sensitivity_m` is how the peak moves with another step.
    """

    grid_points: int
    steps: int
    time_step_s: float
    duration_s: float
    solve_seconds: float
    vapour_m: float
    grid: dict[str, float]
    inertias_kgm2: dict[str, float]
    events: list[dict[str, Any]]
    guesses: list[str]
    other_ends: list[dict[str, Any]]
    cavity_m3: float
    step_sensitivity_m: float | None
    _unsettled: tuple[str, ...]
    _lowest: Extreme
    _highest: Extreme

    @property
    def nodes(self) -> pd.DataFrame:
        return self.tables["nodes"]

    def _figures(self) -> dict[str, Any]:
        names = ("grid_points", "steps", "time_step_s", "solve_seconds", "engine", "grid", "inertias_kgm2", "nodes")
        more = ("duration_s", "events", "guesses", "other_ends", "cavity_m3", "step_sensitivity_m")
        return {name: getattr(self, name) for name in (*names, *more)} | {"devices": self.tables["devices"]}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ProtectResult(SurgeResult):
    """`protection` has the devices that were chosen, `vessels` those of them that are, and `cost` their price if known.

    The figures are those of the events with them.
    """

    vessels: list[dict[str, Any]]
    protection: list[dict[str, Any]]
    cost: float | None
    _study: dict[str, Any]
    _output_ending: ClassVar[str] = ".toml"

    def write_study(self, path: PathLike) -> None:
        """Write the events and the devices as a study, which `surge` runs to the same figures."""
        refuse_to_replace(path, "output", self._inputs)
        write_bytes(path, study_text(self._study, path).encode())

    def _writers(self) -> dict[str, Writer]:
        return super()._writers() | {"output": self.write_study}

    def _figures(self) -> dict[str, Any]:
        return {"vessels": self.vessels, "protection": self.protection, "cost": self.cost, **super()._figures()}
