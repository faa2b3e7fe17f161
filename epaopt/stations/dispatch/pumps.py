"""A station's pumps, from coefficients, from a datasheet, or from a model's curves."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from epaopt.base.errors import Faults, bad_input
from epaopt.base.text import Names
from epaopt.base.units import FACTORS, HOUR, ModelUnits
from epaopt.economics.datasheet import Datasheet, datasheet_of, read_pump_table, rows_by_pump
from epaopt.engine import codes
from epaopt.engine.curves import head_at, kilowatts, runout
from epaopt.engine.model import read_document, read_structure
from epaopt.engine.network import Network
from epaopt.inp.reading import is_model_file
from epaopt.service.pump_audit import best_flow, knows_its_best
from epaopt.tables import POWER, SHARE, Column, Row, Table

_POINTS = 4001
_FURTHEST = 2.0  # times a datasheet's last flow
_MOST_PUMPS = 60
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
    best_flow: float = np.nan
    drive_efficiency: float = 1.0
    npsh: np.ndarray | None = None  # that it requires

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

    def along(self, part: np.ndarray) -> "Unit":
        """With only these of its points."""
        efficiency, npsh = (None if values is None else values[part] for values in (self.efficiency, self.npsh))
        flow, head, power = self.flow[part], self.head[part], self.power[part]
        return replace(self, flow=flow, head=head, power=power, efficiency=efficiency, npsh=npsh)

    def speeds_for(self, head: float) -> np.ndarray:
        """Rising speeds at which it delivers against a head and stays on its curve; none if it cannot."""
        low = max(self.speeds[0], np.sqrt(head / self.head[0]))
        high = min(self.speeds[1], np.sqrt(head / max(self.head[-1], 1e-9)))
        if low > high or head >= self.head[0] * high**2:
            return np.zeros(0)
        return low + (high - low) * np.linspace(0, 1, 1500 if high > low else 1) ** 2  # flow climbs fast from shut-off


@dataclass(frozen=True)
class Station:
    """Bare numbers are in the units that are `given`, and answers in those that are `shown`."""

    pumps: list[Unit]
    given: ModelUnits
    shown: ModelUnits
    encoding: str = "utf-8"
    warnings: tuple[str, ...] = ()

    @property
    def names(self) -> Names:
        return Names("pump", (pump.name for pump in self.pumps), range(len(self.pumps)), self.encoding)


def read_station(source: Any, pumps: Any, engine: str) -> Station:
    if hasattr(source, "itertuples") or (isinstance(source, str | Path) and not is_model_file(source)):
        table = _read_table(source)
        fixed = () if any("min_speed" in row.values for row in table.rows) else (_NO_SPEEDS,)
        shown = ModelUnits(table.rows[0].units.get("flow") or _TABLE_UNITS.flow, "m")
        station = Station(_from_table(table), _TABLE_UNITS, shown, warnings=fixed)
        station = replace(station, pumps=[station.pumps[at] for at in station.names.select(pumps or "all", "--pumps")])
    else:
        document = read_document(source)
        network = read_structure(document, engine)
        chosen = network.pump_names().select(pumps or "all", "--pumps")
        _refuse_series(network, chosen, document.name)
        units = [_from_model(network, at, document.name) for at in chosen]
        station = Station(units, network.units, network.units, network.encoding)
    if len(station.pumps) > _MOST_PUMPS:
        raise bad_input(f"the station has more than the limit of {_MOST_PUMPS} pumps", "Name fewer with --pumps")
    return station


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


def _read_table(source: Any) -> Table:
    columns = [
        *(Column(f"h{power}", units=_per_flow(FACTORS["length"], power)) for power in range(3)),
        *(Column(f"p{power}", units=_per_flow(POWER, power)) for power in range(3)),
        Column("min_speed", units=SHARE),
    ]
    return read_pump_table(source, "station", _TABLE_UNITS.factor("flow"), columns)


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
    faults, units = Faults(), []
    for name, rows in rows_by_pump(table).items():
        with faults.gather():
            units.append(_from_rows(name, rows, table.name))
    faults.raise_any()
    return units


def _from_rows(name: str, rows: list[Row], file: str) -> Unit:
    def refuse(message: str, remedy: str) -> Exception:
        return bad_input(f"pump '{name}' {message}", remedy, file, rows[-1].line)

    least = min((row.values["min_speed"] for row in rows if "min_speed" in row.values), default=1.0)
    if not 0 < least <= 1:
        raise refuse(f"has a min_speed of {least:g}", "Give a share of full speed, such as 0.75; 1 is fixed speed")
    if "h0" in rows[0].values:
        if len(rows) > 1 or not rows[0].values.keys() >= set(_COEFFICIENTS):
            raise refuse("needs one row, with its head and power coefficients", "Give h0, h1, h2, p0, p1 and p2 once")
        unit = _from_coefficients(name, rows[0])
    elif len(rows) < 3:
        raise refuse("has no curves", "Give h0 to p2, or three or more rows of flow, head, and power or efficiency")
    else:
        unit = _from_datasheet(datasheet_of(name, rows, file))
    if unit.head[0] <= 0 or unit.head[0] <= unit.head[-1] or unit.power[: len(unit.flow) // 2].min() < 0:
        raise refuse("has curves that no pump has", "Head must fall with flow and power stay above 0; flow is in m3/h")
    unit = unit.along(np.cumprod(unit.power >= 0).astype(bool))
    efficiency = np.where(unit.flow <= unit.last_point, unit.flow * unit.head / np.maximum(unit.power, 1e-9), 0.0)
    return replace(unit, speeds=(least, 1.0), best_flow=float(unit.flow[efficiency.argmax()]))


def _from_coefficients(name: str, row: Row) -> Unit:
    head, power = _coefficients(row, "h", FACTORS["length"]), _coefficients(row, "p", POWER)
    turn = -head[1] / (2 * head[2]) if head[2] else -1.0
    ends = [root.real for root in np.roots(head[::-1]) if not root.imag and root.real > 0] + [turn] * bool(head[2] > 0)
    start = max(turn if head[2] < 0 else 0.0, row.values.get("min_flow", 0.0))
    flow = np.linspace(start, max(min(ends, default=0.0), start), _POINTS)
    heads, powers = (np.polynomial.polynomial.polyval(flow, curve) for curve in (head, power))
    motor, drive = (row.values.get(f"{part}_efficiency") or 1.0 for part in ("motor", "drive"))
    return Unit(name, flow, heads, powers / motor, drive_efficiency=drive)


def _from_datasheet(sheet: Datasheet) -> Unit:
    """From its highest head or its least flow on, for as long as its head falls."""
    flow = np.union1d(np.linspace(0, _FURTHEST * sheet.flow[-1], _POINTS), [*sheet.flow, sheet.least_flow])
    head, power = (sheet.curve(values, flow) for values in (sheet.head, sheet.power))
    is_rising = np.diff(head, append=np.inf) > 0
    top = sheet.flow[len(sheet.head) - 1 - sheet.head[::-1].argmax()]
    first = max(flow[1:][is_rising[:-1] & (flow[:-1] < top)].max(initial=0.0), sheet.least_flow)
    last = flow[(is_rising | (head < 0)) & (flow >= sheet.flow[-1])].min()
    head = np.minimum.accumulate(np.where(flow < first, np.inf, head)) - 1e-12 * np.arange(len(flow))
    npsh = sheet.curve(sheet.npsh, flow) if np.isfinite(sheet.npsh).any() else None
    unit = Unit(sheet.name, flow, head, power / sheet.motor_efficiency, last_point=sheet.flow[-1], npsh=npsh)
    return replace(unit.along((first <= flow) & (flow <= last)), drive_efficiency=sheet.drive_efficiency)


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
    best = best_flow(pump) if knows_its_best(pump) else np.nan
    return Unit(
        pump.id, flow, head, power, efficiency=efficiency if pump.has_efficiency_curve else None, best_flow=best
    )


def as_installed(units: list[Unit], speeds: dict[int, tuple[float, float]], npsh: float | None) -> list[Unit]:
    """With these ranges of speed, the losses of their drives, and only the flows that the available `npsh` allows."""
    installed = []
    for at, unit in enumerate(units):
        low, high = speeds.get(at, unit.speeds)
        unit = replace(unit, speeds=(low, high), power=unit.power / (unit.drive_efficiency if low < high else 1.0))
        if npsh is not None and unit.npsh is not None:
            if (is_safe := np.maximum.accumulate(high**2 * unit.npsh) <= npsh).sum() < 2:
                raise bad_input(f"pump '{unit.name}' requires more NPSH than is available", "Leave it out of --pumps")
            unit = unit.along(is_safe)
        installed.append(unit)
    return installed
