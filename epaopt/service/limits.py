"""Limits on pressure and velocity, and where a run breaks them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epaopt.base.errors import Fault, Faults, Violation, bad_input
from epaopt.base.units import FACTORS
from epaopt.engine import sensors
from epaopt.engine.network import Network
from epaopt.engine.recording import STARVED_PRESSURE, Extremes
from epaopt.service.constraint import LOWER, UPPER, Breach, Origin, StepBound
from epaopt.study.options import LimitOptions
from epaopt.tables import Column, TableSource, read_table

DEFAULT_FLOOR = 14.0  # m: 20 psi


@dataclass(frozen=True, eq=False)
class Limits:
    """By node and by link, in m and m/s. Infinite where there is none."""

    min_pressure: np.ndarray
    max_pressure: np.ndarray
    min_velocity: np.ndarray
    max_velocity: np.ndarray


def read_limits(network: Network, options: LimitOptions, junctions: np.ndarray, pipes: np.ndarray) -> Limits:
    """The pressure options hold at `junctions`, and the velocity options in `pipes`."""
    nodes, links = len(network.node_ids), len(network.link_ids)
    bounds, faults = {}, Faults()
    for quantity, count, where in (("pressure", nodes, junctions), ("velocity", links, pipes)):
        for side, none in (("min", -np.inf), ("max", np.inf)):
            name = f"{side}_{quantity}"
            bounds[name] = np.full(count, none)
            if (given := getattr(options, name)) is not None:
                with faults.gather():
                    bounds[name][where] = network.units.parse(given, quantity, f"--{side}-{quantity}")
        if (bounds[f"min_{quantity}"] > bounds[f"max_{quantity}"]).any():
            faults.add(Fault(f"--min-{quantity} is above --max-{quantity}", "Lower the one or raise the other"))
    if options.limits is not None:
        with faults.gather():
            _read_node_limits(network, options.limits, bounds["min_pressure"], bounds["max_pressure"])
    faults.raise_any()
    return Limits(**bounds)


def _read_node_limits(network: Network, source: TableSource, low: np.ndarray, high: np.ndarray) -> None:
    pressure = network.units.pressure_factors
    length = {**FACTORS["length"], "": network.units.factor("length")}
    columns = [
        Column("node", "text", required=True, aliases=("node_id", "junction", "id")),
        Column("min_pressure", units=pressure, aliases=("minimum_pressure",)),
        Column("max_pressure", units=pressure, aliases=("maximum_pressure",)),
        Column("min_head", units=length, aliases=("minimum_head",)),
    ]
    table = read_table(source, "limits table", columns)
    if all(len(row.values) == 1 for row in table.rows):
        raise bad_input("holds no limit", "Add a min_pressure_m, max_pressure_m or min_head_m column", table.name, 1)
    names, faults = network.node_names("junction", network.junctions), Faults()
    seen: dict[int, int] = {}
    for row in table.rows:
        values = row.values
        if (node := names.find(values["node"])) is None:
            faults.add(names.unknown(values["node"], table.name, row.line))
            continue
        if seen.setdefault(node, row.line) != row.line:
            faults.add(table.fault(row, f"node '{values['node']}' is also on line {seen[node]}", "Keep one row"))
        by_head = (values.get("min_head", -np.inf) - network.elevation[node]) * network.pressure_per_head
        if (floor := max(values.get("min_pressure", -np.inf), by_head)) > -np.inf:
            low[node] = floor
        high[node] = values.get("max_pressure", high[node])
        if low[node] > high[node]:
            faults.add(table.fault(row, f"the minimum at '{values['node']}' is above its maximum", "Mend one"))
    faults.raise_any()


@dataclass(frozen=True, eq=False, kw_only=True)
class _PressureBound(StepBound):
    def wording(self, breach: Breach) -> tuple[str, str]:
        if breach.value < STARVED_PRESSURE:
            sentence = "Junction {element} is cut off at {time}: the network cannot bring it the water that it asks for"
            return sentence, "It needs more supply, larger pipes or less demand"
        return super().wording(breach)


def limit_bounds(limits: Limits, origin: Origin = Origin.USER) -> Iterator[StepBound]:
    for quantity, sensor, kind, form in (
        ("pressure", sensors.PRESSURE, "Junction", _PressureBound),
        ("velocity", sensors.VELOCITY, "Pipe", StepBound),
    ):
        for prefix, side, where in (("min", LOWER, "under its minimum"), ("max", UPPER, "over its maximum")):
            yield form(
                name=f"{prefix}_{quantity}",
                origin=origin,
                quantity=sensor,
                side=side,
                bound=getattr(limits, f"{prefix}_{quantity}"),
                sentence=f"{kind} {{element}} has {{value}} at {{time}}, {{excess}} {where} {quantity} of {{bound}}",
                remedy="That limit would have to give to {value}",
            )


def limit_violations(network: Network, limits: Limits, pressure: Extremes, velocity: Extremes) -> Iterator[Violation]:
    """Each junction and pipe that leaves its limits, the worst of each kind first."""
    for bound in limit_bounds(limits):
        yield from bound.extreme_violations(network, pressure if bound.quantity == sensors.PRESSURE else velocity)
