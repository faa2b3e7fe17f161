"""The results of `check` and `schedule`."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from epaopt.base.files import PathLike
from epaopt.base.units import HOUR
from epaopt.economics.charges import Charge
from epaopt.engine.replay import Replay
from epaopt.results.result import Writer
from epaopt.results.water import WaterResult
from epaopt.scheduling.problem.policy import Row
from epaopt.scheduling.solvers.continuous.estimate import Estimate


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CheckResult(WaterResult):
    """`cost` is for the whole run: energy, the demand charge, starts, water that is drawn or lost, and `own_costs`.

    `delivered_m3` is what the customers' demands get, and `sources` has a row for each reservoir.
    `leakage_m3` is lost through emitters and pipes, and `overflow_m3` from tanks.
    `meters` break the energy and the demand charges down, and `prices` say how each dated table was read.
    """

    cost: float
    energy_cost: float
    demand_cost: float
    start_cost: float
    water_cost: float
    leakage_cost: float
    own_cost: float
    energy_kwh: float
    peak_kw: float
    starts: dict[str, int]
    priced: bool
    carbon_kg: float | None
    delivered_m3: float
    leakage_m3: float
    overflow_m3: float
    sources: pd.DataFrame
    pump_audit: pd.DataFrame
    meters: dict[str, dict[str, Any]]
    prices: list[dict[str, Any]]
    _charges: tuple[Charge, ...]

    def _totals(self) -> dict[str, Any]:
        names = ("cost", "energy_kwh", "energy_cost", "demand_cost", "start_cost", "peak_kw", "starts", "carbon_kg")
        of_water = ("water_cost", "leakage_cost", "delivered_m3", "leakage_m3", "overflow_m3", "water_age_h", "quality")
        return {name: getattr(self, name) for name in (*names, *of_water, "own_cost", "sources", "meters")}

    def _figures(self) -> dict[str, Any]:
        tables = {name: self.tables[name] for name in ("pumps", "tanks")} | {"pump_audit": self.pump_audit}
        hours = self._model.network.times.duration / HOUR
        return {**self._totals(), "engine": self.engine, "horizon_h": hours, "prices": self.prices, **tables}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ScheduleResult(CheckResult):
    """`borrowed_m3` is how much less water the unchanged model ends with, and `borrowed_value` its worth.

    `saving` counts that worth in, and is in kWh where nothing has a price. It is None where the unchanged
    model halts or leaves demand unmet, and so is nothing to compare with.

    A standing policy has a `long_run` of so many `days`: whether it `holds`, the `cost_per_day` of its second half
    beside today's `baseline_cost_per_day`, and the `saving_per_year`, which counts in any drift in storage.
    `week` has the first seven days. `control` is "time", "level" or "mixed", or None where today's operation is kept.
    """

    baseline: CheckResult
    borrowed_m3: float
    borrowed_value: float
    saving: float | None
    kept_todays_operation: bool
    uncertainty: dict[str, float] | None
    control: str | None
    long_run: dict[str, Any] | None
    week: dict[str, Any] | None
    guards: pd.DataFrame
    _long_runs: tuple[Replay, ...]  # today's and the answer's
    _settled: tuple[float, ...]  # likewise, the cost of a day, or its kWh; none unless they compare
    _opening: str  # why today's operation is no answer
    _first_lines: tuple[str, ...]  # what got worse, or why there is no plan
    commands: pd.DataFrame
    _rows: dict[str, Row]  # by link, those of the policy
    _judged_water: tuple[str, ...]  # what of the water's quality was held to limits
    _is_held_back: bool  # by a limit on the water, which the estimate does not know
    _step: int  # between switch times
    _make_estimate: Callable[[], Estimate | None]

    def write_commands(self, path: PathLike) -> None:
        """Each scheduled pump's state at the start and each change of it, with their timestamps, as CSV."""
        self._write_table(self.commands, path, "list of commands")

    def _writers(self) -> dict[str, Writer]:
        return super()._writers() | {"commands": self.write_commands}

    @cached_property
    def _estimate(self) -> Estimate | None:
        return self._make_estimate()

    @property
    def estimated_least_cost(self) -> float | None:
        """The cost if pumps could switch at any time and as often, on a linear model. An estimate, and no bound."""
        return self._estimate.least_cost if self._estimate and self.priced else None

    @property
    def binding_limits(self) -> list[dict[str, Any]]:
        """The limits that cost most on that model: easing `limit` at `element` by one `unit` saves about `saving`."""
        return [asdict(limit) for limit in self._estimate.binding] if self._estimate else []

    def _figures(self) -> dict[str, Any]:
        baseline = self.baseline._totals() | {"feasible": self.baseline.feasible}
        names = (
            "saving",
            "borrowed_m3",
            "borrowed_value",
            "kept_todays_operation",
            "control",
            "long_run",
            "week",
            "estimated_least_cost",
            "binding_limits",
        )
        extras = {
            name: self.tables[name].reset_index().to_dict("records")
            for name in ("front", "triggers")
            if name in self.tables
        }
        extras["guards"] = self.guards.reset_index().to_dict("records")
        extras |= {"uncertainty": self.uncertainty} if self.uncertainty else {}
        return super()._figures() | {"baseline": baseline} | extras | {name: getattr(self, name) for name in names}
