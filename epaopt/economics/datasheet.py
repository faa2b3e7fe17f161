"""A pump as its maker prints it: points of flow, head or pressure, and power or efficiency."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epaopt.base.errors import InputError, bad_input
from epaopt.base.units import FACTORS
from epaopt.engine.curves import kilowatts
from epaopt.tables import PERCENT, POWER, SHARE, Column, Row, Table, TableSource, read_table

UNNAMED = "1"  # the name of the pump in a table that gives none
_HEADS = FACTORS["pressure"] | FACTORS["length"]
_SHARES = ("efficiency", "motor_efficiency", "drive_efficiency")
_OVERSHOOT = 0.01  # of a curve's range, between two points
_SAMPLES = 16  # between two points


@dataclass(frozen=True, eq=False)
class Datasheet:
    """By rising flow, at full speed, in SI. `power` is at the shaft, in kW. What is not printed is NaN.

    `cost` is for one pump.
    """

    name: str
    flow: np.ndarray
    head: np.ndarray
    power: np.ndarray
    efficiency: np.ndarray
    npsh: np.ndarray
    least_flow: float
    motor_efficiency: float
    drive_efficiency: float
    cost: float

    def curve(self, values: np.ndarray, flow: np.ndarray) -> np.ndarray:
        """One of its columns at other flows. It passes through the points, and goes on as the three at each end do."""
        from scipy.interpolate import CubicSpline, PchipInterpolator

        x, y = self.flow[np.isfinite(values)], values[np.isfinite(values)]
        if len(x) < 2:
            return np.full(len(flow), y[0] if len(x) else np.nan)
        spline, between = CubicSpline(x, y), np.linspace(x[:-1], x[1:], _SAMPLES)
        inside, slack = spline(between), _OVERSHOOT * np.ptp(y)
        overshoots = (inside > np.maximum(y[:-1], y[1:]) + slack) | (inside < np.minimum(y[:-1], y[1:]) - slack)
        rises_anew = (np.diff(inside, axis=0) > 0).any() and (np.diff(y) <= 0).all()
        found = (PchipInterpolator(x, y) if overshoots.any() or rises_anew else spline)(flow)
        for is_beyond, end in ((flow < x[0], slice(3)), (flow > x[-1], slice(-3, None))):
            found[is_beyond] = np.polynomial.Polynomial.fit(x[end], y[end], len(x[end]) - 1)(flow[is_beyond])
        return found


def read_pump_table(source: TableSource, what: str, bare_flow: float | None, more: Sequence[Column] = ()) -> Table:
    """Without a `bare_flow`, flows and heads need their units. With one, a bare head is in metres."""
    flows, heads = FACTORS["flow"] | ({"": bare_flow} if bare_flow else {}), _HEADS | ({"": 1} if bare_flow else {})
    columns = [
        Column("pump", "text", aliases=("model", "name", "id")),
        Column("flow", units=flows, aliases=("capacity", "q", "flow_rate")),
        Column("head", units=heads, aliases=("tdh", "total_head", "total_dynamic_head", "pressure")),
        Column("power", units={**POWER, "": 1}, aliases=("shaft_power", "brake_power")),
        Column("bhp", units={"": POWER["hp"], "hp": POWER["hp"]}, aliases=("brake_horsepower",)),
        Column("efficiency", units=SHARE, aliases=("eff", "eta", "pump_efficiency")),
        Column("min_flow", units=flows, aliases=("minimum_flow", "least_flow", "mcsf")),
        Column("npsh", units=heads, aliases=("npshr", "npsh_required", "npsh3")),
        Column("motor_efficiency", units=SHARE, aliases=("motor_eff",)),
        Column("drive_efficiency", units=SHARE, aliases=("vfd_efficiency", "drive_eff")),
        Column("cost", "money", aliases=("price",)),
    ]
    table = read_table(source, what, [*columns, *more])
    for name in _SHARES:
        bare = [row for row in table.rows if row.units.get(name, PERCENT) != PERCENT]
        for row in bare if any(row.values[name] > 1 for row in bare) else ():
            row.values[name] /= 100
    return table


def rows_by_pump(table: Table) -> dict[str, list[Row]]:
    """A name holds for the rows under it. A table without names is of one pump."""
    rows, name = defaultdict(list), UNNAMED
    for row in table.rows:
        rows[name := row.values.get("pump", name)].append(row)
    return rows


def datasheet_of(name: str, rows: list[Row], file: str) -> Datasheet:
    """Of power and efficiency, each follows from the other."""

    def refuse(message: str, remedy: str) -> InputError:
        return bad_input(f"pump '{name}' {message}", remedy, file, rows[0].line)

    def column(key: str) -> np.ndarray:
        return np.array([row.values.get(key, np.nan) for row in in_order])

    def single(key: str, default: float) -> float:
        return max((row.values[key] for row in rows if key in row.values), default=default)

    in_order = sorted(rows, key=lambda row: row.values.get("flow", 0.0))
    flow, head, efficiency = column("flow"), column("head"), column("efficiency")
    power = np.where(np.isnan(column("power")), column("bhp"), column("power"))
    if len(rows) < 2 or not (np.diff(flow) > 0).all() or not flow[0] >= 0 or not head.min() >= 0 or head[-1] >= head[0]:
        raise refuse("has no usable curve", "Give two or more rows for it, with head falling as flow rises")
    with np.errstate(divide="ignore", invalid="ignore"):
        taken_up = kilowatts(flow, head)
        power = np.where(np.isnan(power) & (taken_up * efficiency > 0), taken_up / efficiency, power)
        efficiency = np.where(np.isnan(efficiency), taken_up / power, efficiency)
    if not np.isfinite(power).any():
        raise refuse("has neither a power nor an efficiency", "Add a column for one of them")
    motor, drive, cost = single("motor_efficiency", 1.0), single("drive_efficiency", 1.0), single("cost", 0.0)
    shares = [*column("efficiency"), motor, drive]
    if np.nanmin([*shares, *power, cost]) < 0 or np.nanmax(shares) > 1 or not (motor and drive):
        remedy = "Give efficiencies from 0 to 100, and a power and a cost of zero or more"
        raise refuse("has an impossible efficiency, power or cost", remedy)
    if single("min_flow", 0.0) >= flow[-1]:
        raise refuse("has a least flow beyond its curve", "Check that column's unit")
    return Datasheet(name, flow, head, power, efficiency, column("npsh"), single("min_flow", 0.0), motor, drive, cost)
