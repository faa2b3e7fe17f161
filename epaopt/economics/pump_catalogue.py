"""A catalogue of pump models, and what each can do for a duty."""

from dataclasses import dataclass

import numpy as np

from epaopt.base.errors import Faults, bad_input
from epaopt.economics.datasheet import datasheet_of, read_pump_table, rows_by_pump
from epaopt.engine.curves import kilowatts
from epaopt.tables import POWER, Column, TableSource

LEAST_TRIM = 0.8  # of the full impeller
_RATED_POWER = Column("rated_power", units={**POWER, "": 1}, aliases=("rated_kw", "motor_kw"))


@dataclass(frozen=True, eq=False)
class PumpModel:
    """Points by rising flow, in SI, with the efficiency of pump and motor as a fraction. `cost` is for one pump.

    The motor's `rated_power` is in kW, and 0 if it is not given.
    """

    name: str
    flow: np.ndarray
    head: np.ndarray
    efficiency: np.ndarray
    cost: float
    least_flow: float
    drive_efficiency: float = 1.0
    rated_power: float = 0.0

    @property
    def curves(self) -> tuple[np.ndarray, np.ndarray]:
        """Rows of flow and head, and of flow and efficiency, that EPANET joins by lines: it would fit three."""
        flows = np.union1d(self.flow, self.flow[:2].mean()) if len(self.flow) == 3 else self.flow
        head, efficiency = (np.interp(flows, self.flow, values) for values in (self.head, self.efficiency))
        return np.column_stack([flows, head]), np.column_stack([flows, efficiency])

    def mean_power(self, flows: np.ndarray, trims: np.ndarray) -> np.ndarray:
        """By trim: the kW of a pump that rides its curve through these flows."""
        full = flows / trims[:, None]
        head, efficiency = (np.interp(full, self.flow, values) for values in (self.head, self.efficiency))
        return (kilowatts(flows, trims[:, None] ** 2 * head) / np.maximum(efficiency, 0.01)).mean(axis=1)

    def trimmed_for(self, flow: float, heads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The impeller trim that gives each head at this flow by the affinity laws, and the efficiency; NaN if none."""
        trims = np.linspace(LEAST_TRIM, 1, 401)
        trims = trims[(max(self.flow[0], self.least_flow) <= flow / trims) & (flow / trims <= self.flow[-1])]
        if len(trims) < 2:
            return np.full(len(heads), np.nan), np.full(len(heads), np.nan)
        reach = trims**2 * np.interp(flow / trims, self.flow, self.head)
        trim = np.interp(heads, reach, trims, left=np.nan, right=np.nan)
        return trim, np.interp(flow / trim, self.flow, self.efficiency)


def read_pump_catalogue(source: TableSource, what: str = "pump catalogue") -> list[PumpModel]:
    table, faults, models = read_pump_table(source, what, None, [_RATED_POWER]), Faults(), []
    for name, rows in rows_by_pump(table).items():
        with faults.gather():
            sheet = datasheet_of(name, rows, table.name)
            if (np.diff(sheet.head) >= 0).any() or not (sheet.efficiency <= 1).all():
                remedy = "Give each row an efficiency, or a power that is enough, and let head fall as flow rises"
                raise bad_input(f"model '{name}' has no usable curve", remedy, table.name, rows[0].line)
            efficiency = sheet.efficiency * sheet.motor_efficiency
            rated_power = max(row.values.get(_RATED_POWER.name, 0.0) for row in rows)
            facts = sheet.cost, sheet.least_flow, sheet.drive_efficiency, rated_power
            models.append(PumpModel(name, sheet.flow, sheet.head, efficiency, *facts))
    faults.raise_any()
    return models
