"""A catalogue of pump models, and what each can do for a duty."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from epaopt.base.errors import Faults
from epaopt.base.units import FACTORS
from epaopt.tables import PERCENT, SHARE, Column, Row, TableSource, read_table

LEAST_TRIM = 0.8  # of the full impeller


@dataclass(frozen=True, eq=False)
class PumpModel:
    """Points by rising flow, in SI, with efficiency as a fraction. `cost` is for one pump."""

    name: str
    flow: np.ndarray
    head: np.ndarray
    efficiency: np.ndarray
    cost: float

    def trimmed_for(self, flow: float, heads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The impeller trim that gives each head at this flow by the affinity laws, and the efficiency; NaN if none."""
        trims = np.linspace(LEAST_TRIM, 1, 401)
        trims = trims[(self.flow[0] <= flow / trims) & (flow / trims <= self.flow[-1])]
        if len(trims) < 2:
            return np.full(len(heads), np.nan), np.full(len(heads), np.nan)
        reach = trims**2 * np.interp(flow / trims, self.flow, self.head)
        trim = np.interp(heads, reach, trims, left=np.nan, right=np.nan)
        return trim, np.interp(flow / trim, self.flow, self.efficiency)


def read_pump_catalogue(source: TableSource) -> list[PumpModel]:
    columns = [
        Column("model", "text", required=True, aliases=("pump", "name")),
        Column("flow", required=True, units=FACTORS["flow"]),
        Column("head", required=True, units=FACTORS["length"]),
        Column("efficiency", required=True, units=SHARE),
        Column("cost", "money", aliases=("price",)),
    ]
    table = read_table(source, "pump catalogue", columns)
    by_name: dict[str, list[Row]] = defaultdict(list)
    for row in table.rows:
        by_name[row.values["model"]].append(row)
    bare = [row for row in table.rows if row.units["efficiency"] != PERCENT]
    for row in bare if any(row.values["efficiency"] > 1 for row in bare) else ():
        row.values["efficiency"] /= 100
    faults, models = Faults(), []
    for name, rows in by_name.items():
        points = sorted((row.values["flow"], row.values["head"], row.values["efficiency"]) for row in rows)
        flow, head, efficiency = np.array(points).T
        cost = max(row.values.get("cost", 0.0) for row in rows)
        if len(rows) < 2 or flow[0] < 0 or head[-1] < 0 or (np.diff(flow) <= 0).any() or (np.diff(head) >= 0).any():
            remedy = "Give two or more rows for it, with head falling as flow rises"
            faults.add(table.fault(rows[0], f"model '{name}' has no usable curve", remedy))
        elif efficiency.min() < 0 or efficiency.max() > 1 or cost < 0:
            remedy = "Give efficiencies from 0 to 100, and a cost of zero or more"
            faults.add(table.fault(rows[0], f"model '{name}' has an impossible efficiency or cost", remedy))
        models.append(PumpModel(name, flow, head, efficiency, cost))
    faults.raise_any()
    return models
