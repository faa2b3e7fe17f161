"""A station's pumps, from coefficients, from measured points, or from a model's curves."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from epaopt.base.errors import Faults, bad_input
from epaopt.base.units import FACTORS, HOUR, ModelUnits
from epaopt.engine import codes
from epaopt.engine.curves import head_at, kilowatts, runout
from epaopt.engine.model import read_document, read_structure
from epaopt.engine.network import Network
from epaopt.tables import POWER, SHARE, Column, Row, Table, read_table

_POINTS = 8001
_COEFFICIENTS = ("h0", "h1", "h2", "p0", "p1", "p2")
_NO_SPEEDS = "The station table gives no min_speed, so pumps have fixed speed unless --variable-speed names them."
_TABLE_UNITS = ModelUnits("m3/h", "m")


@dataclass(frozen=True, eq=False)
class Unit:
    """One pump at full speed, along the falling part of its curve, in SI and kW.

    At a speed s the affinity laws move a point to s times the flow, s² the head and s³ the power. A
    model's pump has an `efficiency`, which EPANET lowers a little with speed.
    """

    name: str
    flow: np.ndarray
    head: np.ndarray
    power: np.ndarray
    speeds: tuple[float, float] = (1.0, 1.0)
    efficiency: np.ndarray | None = None
    last_point: float = np.inf  # the highest flow that its datasheet gives

    @cached_property
    def kind(self) -> object:
        return self.speeds, self.head.tobytes(), self.flow.tobytes(), self.power.tobytes()

    def at(self, head: np.ndarray | float, speed: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """Flow and power against a head, at each speed."""
        rated = np.interp(-head / speed**2, -self.head, self.flow)
        power = speed**3 * np.interp(rated, self.flow, self.power)
        if self.efficiency is not None:  # Sarbu and Borza's correction
            full = np.interp(rated, self.flow, self.efficiency)
            power = power * full / np.maximum(1 - (1 - full) / speed**0.1, 0.01)
        return speed * rated, power

    def speeds_for(self, head: float) -> np.ndarray:
        """Rising speeds at which it delivers against a head and stays on its curve; none if it cannot."""
        low = max(self.speeds[0], np.sqrt(head / self.head[0]))
        high = min(self.speeds[1], np.sqrt(head / max(self.head[-1], 1e-9)))
        if low > high or head >= self.head[0] * high**2:
            return np.zeros(0)
        return low + (high - low) * np.linspace(0, 1, 1500 if high > low else 1) ** 2  # flow climbs fast from shut-off


def read_units(source: Any, pumps: Any, engine: str) -> tuple[list[Unit], ModelUnits, tuple[str, ...], str]:
    """The pumps, the units that bare numbers are in, warnings, and the encoding of the names."""
    if hasattr(source, "itertuples") or (isinstance(source, str | Path) and Path(source).suffix.lower() != ".inp"):
        table = _read_station(source)
        fixed = [] if any("min_speed" in row.values for row in table.rows) else [_NO_SPEEDS]
        return _from_table(table), _TABLE_UNITS, tuple(fixed), "utf-8"
    document = read_document(source)
    network = read_structure(document, engine)
    chosen = network.pump_names().select(pumps or "all", "--pumps")
    _refuse_series(network, chosen, document.name)
    return [_from_model(network, at, document.name) for at in chosen], network.units, (), network.encoding


def _refuse_series(network: Network, chosen: list[int], file: str) -> None:
    """Flows add up only where pumps deliver into the same part of the network, and none feeds another."""
    zones, ends = network.components(network.link_kind != codes.PUMP), network.ends[network.pump_links[chosen]]
    stations: dict[tuple[int, bool], list[str]] = defaultdict(list)
    for at, (suction, discharge) in zip(chosen, ends, strict=True):
        stations[zones[discharge], suction in ends[:, 1]].append(network.pumps[at].id)
    if len(stations) > 1:
        names = "; ".join(",".join(pumps) for pumps in stations.values())
        message = f"the pumps are not one station in parallel, but {len(stations)} stations: {names}"
        raise bad_input(message, "Name one station's pumps with --pumps. For stations in series, see `cascade`", file)


def _read_station(source: Any) -> Table:
    columns = [
        Column("pump", "text", required=True, aliases=("name", "id")),
        *(Column(f"h{power}", units=_per_flow(FACTORS["length"], power)) for power in range(3)),
        *(Column(f"p{power}", units=_per_flow(POWER, power)) for power in range(3)),
        Column("min_speed", units=SHARE),
        Column("flow", units={**FACTORS["flow"], "": 1 / HOUR}),
        Column("head", units={**FACTORS["length"], "": 1}),
        Column("power", units={**POWER, "": 1}),
    ]
    return read_table(source, "station", columns)


def _per_flow(units: dict[str, float], power: int) -> dict[str, float]:
    """Of the coefficient of this power of a flow in m³/h, which its header need not spell out."""
    spelt = ("", "/m3/h", "/m3/h/2")[power]
    return {"": 1, **units, **{unit + spelt: factor for unit, factor in units.items()}}


def _coefficients(row: Row, letter: str, units: dict[str, float]) -> np.ndarray:
    """For a flow in m³/s. One that has no unit of its own is in that of the constant."""
    of_the_constant = units.get(row.units[f"{letter}0"], 1.0)
    names = [f"{letter}{power}" for power in range(3)]
    return np.array(
        [row.values[name] * (1 if row.units[name] else of_the_constant) for name in names]
    ) * HOUR ** np.arange(3)


def _from_table(table: Table) -> list[Unit]:
    rows: dict[str, list[Row]] = defaultdict(list)
    for row in table.rows:
        rows[row.values["pump"]].append(row)
    faults, units = Faults(), []
    for name, own in rows.items():
        with faults.gather():
            units.append(_from_rows(name, own, table.name))
    faults.raise_any()
    return units


def _from_rows(name: str, rows: list[Row], file: str) -> Unit:
    def refuse(message: str, remedy: str) -> Exception:
        return bad_input(f"pump '{name}' {message}", remedy, file, rows[-1].line)

    first, last_point = rows[0].values, np.inf
    if "h0" in first:
        if len(rows) > 1 or not first.keys() >= set(_COEFFICIENTS):
            raise refuse("needs one row, with its head and power coefficients", "Give h0, h1, h2, p0, p1 and p2 once")
        head, power = _coefficients(rows[0], "h", FACTORS["length"]), _coefficients(rows[0], "p", POWER)
    else:
        points = np.array([[row.values.get(key, np.nan) for key in ("flow", "head", "power")] for row in rows])
        if np.isnan(points).any() or len(set(points[:, 0])) < 3:
            raise refuse("has no curves", "Give h0 to p2, or three or more rows of measured flow, head and power")
        head, power = np.polynomial.polynomial.polyfit(points[:, 0], points[:, 1:], 2).T
        last_point = points[:, 0].max()
    least = min(row.values.get("min_speed", 1.0) for row in rows)
    if not 0 < least <= 1:
        raise refuse(f"has a min_speed of {least:g}", "Give a share of full speed, such as 0.75; 1 is fixed speed")
    turn = -head[1] / (2 * head[2]) if head[2] else -1.0
    ends = [root.real for root in np.roots(head[::-1]) if not root.imag and root.real > 0] + (
        [turn] if head[2] > 0 else []
    )
    start = max(turn, 0.0) if head[2] < 0 else 0.0
    flow = np.linspace(start, min(ends, default=0.0), _POINTS)
    heads, powers = (np.polynomial.polynomial.polyval(flow, curve) for curve in (head, power))
    if head[0] <= 0 or flow[-1] <= start or heads[0] <= heads[-1] or powers[: _POINTS // 2].min() < 0:
        raise refuse("has curves that no pump has", "Head must fall with flow and power stay above 0; flow is in m3/h")
    sound = np.cumprod(powers >= 0).astype(bool)
    return Unit(name, flow[sound], heads[sound], powers[sound], (least, 1.0), last_point=last_point)


def _from_model(network: Network, at: int, file: str) -> Unit:
    pump = network.pumps[at]
    if not len(pump.head_curve):
        raise bad_input(
            f"pump '{pump.id}' has a constant power and no curve", "Give it one, or leave it out of --pumps", file
        )
    flow = np.union1d(
        np.linspace(pump.head_curve[0, 0] * (len(pump.head_curve) > 1), runout(pump.head_curve), _POINTS),
        pump.head_curve[:, 0],
    )
    head, efficiency = head_at(pump.head_curve, flow), np.clip(np.interp(flow, *pump.efficiency_curve.T), 0.01, 1)
    power = kilowatts(flow, head) * network.specific_gravity / efficiency
    return Unit(pump.id, flow, head, power, efficiency=efficiency if pump.has_efficiency_curve else None)


def with_speeds(units: list[Unit], variable: list[int], speeds: tuple[float, float]) -> list[Unit]:
    return [replace(unit, speeds=speeds) if at in variable else unit for at, unit in enumerate(units)]
