"""What `cascade` returns."""

from dataclasses import dataclass
from typing import Any

from epaopt.results.result import ModelResult


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CascadeResult(ModelResult):
    """`cost` is that of the `cost_model` which was minimised.

    `epanet_cost` and `energy_kwh` are EPANET's on the written file, and `baseline_cost` on the unchanged model.
    """

    cost: float
    epanet_cost: float
    energy_kwh: float
    priced: bool
    cost_model: str
    _first_lines: tuple[str, ...]
    baseline_cost: float
    _baseline: ModelResult

    def _figures(self) -> dict[str, Any]:
        figures = {
            name: getattr(self, name)
            for name in ("cost", "epanet_cost", "baseline_cost", "energy_kwh", "engine", "cost_model")
        }
        return figures | {"flows_m3s": self.tables["flows"].to_dict("list"), "tanks": self.tables["tanks"]}
