"""A model's structure and data, in SI, as EPANET has read them."""

import ctypes
import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epaopt.base.errors import InputError, bad_input
from epaopt.base.text import Names
from epaopt.base.units import HEAD_UNITS, ModelUnits
from epaopt.engine import codes
from epaopt.engine.project import Project
from epaopt.engine.substance import Substance, read_substance

_HORSEPOWER = 0.7457  # kW


@dataclass(frozen=True)
class Times:
    """In seconds."""

    duration: int
    hydraulic_step: int
    pattern_step: int
    pattern_start: int
    report_step: int
    rule_step: int
    start_clock: int

    @property
    def default_rule_step(self) -> int:
        """What EPANET takes where the file gives none, and its GUI always."""
        return self.hydraulic_step // 10

    @property
    def period_starts(self) -> np.ndarray:
        """The elapsed time at which each pattern period of the run begins."""
        first, last = ((self.pattern_start + time) // self.pattern_step for time in (0, self.duration))
        return np.maximum(np.arange(first, last + 1) * self.pattern_step - self.pattern_start, 0)

    def period(self, time: np.ndarray) -> np.ndarray:
        """The pattern period that each elapsed time falls in."""
        return (time + self.pattern_start) // self.pattern_step


@dataclass(frozen=True, eq=False)
class Tank:
    """`levels` and `volumes` are its shape from minimum to maximum level; volume counts from the minimum."""

    id: str
    node: int
    initial: float
    levels: np.ndarray
    volumes: np.ndarray
    overflows: bool

    @property
    def minimum(self) -> float:
        return float(self.levels[0])

    @property
    def maximum(self) -> float:
        return float(self.levels[-1])

    @property
    def depth(self) -> float:
        """The usable one."""
        return self.maximum - self.minimum

    def level_at(self, share: float) -> float:
        """At this share of its depth."""
        return self.minimum + share * self.depth

    def area(self, level: float) -> float:
        """Of the water's surface. A tank without depth acts as a reservoir, and so has a vast one."""
        at = min(max(int(np.searchsorted(self.levels, level)), 1), len(self.levels) - 1)
        rise = self.levels[at] - self.levels[at - 1]
        return float((self.volumes[at] - self.volumes[at - 1]) / rise) if rise > 0 else 1e6

    def volume(self, level: float) -> float:
        return float(np.interp(level, self.levels, self.volumes))


@dataclass(frozen=True, eq=False)
class Pump:
    """Curves are rows of (flow, head) and (flow, fraction). A constant-power pump has no head curve, but kW."""

    id: str
    link: int
    head_curve: np.ndarray
    efficiency_curve: np.ndarray
    has_efficiency_curve: bool
    rated_power: float
    initial_speed: float
    speed_pattern: str | None
    price: float
    price_pattern: str | None

    @property
    def least_flow(self) -> float:
        """Below this the pump only feeds the trickle that EPANET lets through closed links."""
        return max(1e-3 * self.head_curve[:, 0].max(), 1e-6) if len(self.head_curve) else 1e-5


@dataclass(frozen=True)
class Demand:
    node: int
    base: float
    pattern: str | None
    number: int  # among the junction's, from 1


@dataclass(frozen=True, eq=False)
class Network:
    """Nodes and links are in EPANET's order, and positions count from 0. Roughness is as in the file."""

    units: ModelUnits
    encoding: str
    times: Times
    node_ids: list[str]
    node_kind: np.ndarray
    elevation: np.ndarray
    link_ids: list[str]
    link_kind: np.ndarray
    ends: np.ndarray
    length: np.ndarray
    diameter: np.ndarray
    roughness: np.ndarray
    minor_loss: np.ndarray
    starts_open: np.ndarray
    tanks: list[Tank]
    pumps: list[Pump]
    demands: list[Demand]
    head_patterns: dict[int, str]
    patterns: dict[str, np.ndarray]
    headloss_formula: int
    viscosity: float
    specific_gravity: float
    accuracy: float
    trials: int
    demand_charge: float
    demand_multiplier: float
    emitters: np.ndarray  # the junctions that have one
    pressure_driven: bool  # a junction short of pressure gets less than its demand
    required_pressure: float  # the pressure at which it gets all of it; else minus infinity
    leaky: bool
    substance: Substance | None

    @property
    def pressure_per_head(self) -> float:
        """The pressure that EPANET gives for a metre of head."""
        return self.specific_gravity / self.units.column_gravity

    @property
    def pressure_dependent(self) -> bool:
        """Whether any outflow is."""
        return self.pressure_driven or self.leaky or len(self.emitters) > 0

    @cached_property
    def junctions(self) -> np.ndarray:
        return np.flatnonzero(self.node_kind == codes.JUNCTION)

    @cached_property
    def consumers(self) -> np.ndarray:
        """The junctions with demand."""
        return np.array(sorted({demand.node for demand in self.demands if demand.base > 0}), np.int64)

    @cached_property
    def customers(self) -> np.ndarray:
        """The junctions that draw water, by a demand or through an emitter."""
        return np.union1d(self.consumers, self.emitters)

    @property
    def leaking(self) -> np.ndarray:
        """The junctions at which water may be lost: EPANET lets a pipe leak at its ends."""
        return self.junctions if self.leaky else self.emitters

    @cached_property
    def reservoirs(self) -> np.ndarray:
        return np.flatnonzero(self.node_kind == codes.RESERVOIR)

    @cached_property
    def pipes(self) -> np.ndarray:
        return np.flatnonzero(self.link_kind <= codes.PIPE)

    @cached_property
    def tank_nodes(self) -> np.ndarray:
        return np.array([tank.node for tank in self.tanks], np.int64)

    @cached_property
    def pump_links(self) -> np.ndarray:
        return np.array([pump.link for pump in self.pumps], np.int64)

    @cached_property
    def node_at(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.node_ids)}

    @cached_property
    def link_at(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.link_ids)}

    def lasting(self, duration: int) -> "Network":
        return replace(self, times=replace(self.times, duration=duration))

    @cached_property
    def customers_and_tanks(self) -> np.ndarray:
        """The nodes at which the water's age matters."""
        return np.union1d(self.customers, self.tank_nodes)

    def components(self, links: np.ndarray) -> np.ndarray:
        """A number for each node, shared by the nodes that the links in this mask connect."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        count = len(self.node_ids)
        graph = coo_array((np.ones(links.sum()), tuple(self.ends[links].T)), shape=(count, count))
        return connected_components(graph, directed=False)[1]

    def looped(self, links: np.ndarray) -> np.ndarray:
        """Those of the links in this mask that do not merely lead to dead ends."""
        left = links.copy()
        while True:
            degree = np.bincount(self.ends[left].ravel(), minlength=len(self.node_ids))
            is_dead_end = (degree == 1) & (self.node_kind == codes.JUNCTION)
            if not is_dead_end.any():
                return left
            left &= ~is_dead_end[self.ends].any(axis=1)

    def total_demand(self, time: np.ndarray, nodes: np.ndarray | None = None) -> np.ndarray:
        """At all junctions, or at these."""
        bases: dict[str | None, float] = defaultdict(float)
        counted = None if nodes is None else set(nodes.tolist())
        for demand in self.demands:
            if counted is None or demand.node in counted:
                bases[demand.pattern] += demand.base
        return sum((base * self.multipliers(name, time) for name, base in bases.items()), np.zeros(len(time)))

    def tank_names(self) -> Names:
        """Positions here are in `tanks`."""
        return Names("tank", (tank.id for tank in self.tanks), range(len(self.tanks)), self.encoding)

    def node_names(self, kind: str, positions: np.ndarray) -> Names:
        return Names(kind, (self.node_ids[at] for at in positions), positions, self.encoding)

    def link_names(self, kind: str, positions: np.ndarray) -> Names:
        return Names(kind, (self.link_ids[at] for at in positions), positions, self.encoding)

    def pump_names(self) -> Names:
        """Positions here are in `pumps`."""
        return Names("pump", (pump.id for pump in self.pumps), range(len(self.pumps)), self.encoding)

    def multipliers(self, pattern: str | None, time: np.ndarray) -> np.ndarray:
        values = self.patterns[pattern] if pattern else np.ones(1)
        return values[self.times.period(time) % len(values)]


def read_network(project: Project) -> Network:
    units = _units(project)
    nodes = np.arange(project.get_int("count", codes.NODECOUNT))
    links = np.arange(project.get_int("count", codes.LINKCOUNT))
    node_kind = np.array([project.get_int("nodetype", at + 1) for at in nodes])
    link_kind = np.array([project.get_int("linktype", at + 1) for at in links])
    patterns = [None, *(project.get_id("pattern", at + 1) for at in range(project.get_int("count", codes.PATCOUNT)))]
    reservoirs = np.flatnonzero(node_kind == codes.RESERVOIR)
    parameters = (
        codes.DURATION, codes.HYDSTEP, codes.PATTERNSTEP, codes.PATTERNSTART, codes.REPORTSTEP, codes.RULESTEP,
        codes.STARTTIME,
    )  # fmt: skip
    required_pressure = _required_pressure(project)
    node_ids = [project.get_id("node", at + 1) for at in range(len(nodes))]
    return Network(
        units=units,
        encoding=project.document.encoding,
        times=Times(*(project.get_int("timeparam", parameter) for parameter in parameters)),
        node_ids=node_ids,
        node_kind=node_kind,
        elevation=project.node_values(nodes, codes.ELEVATION) * units.factor("length"),
        link_ids=[project.get_id("link", at + 1) for at in range(len(links))],
        link_kind=link_kind,
        ends=np.array([_ends(project, at) for at in range(len(links))], np.int64).reshape(-1, 2),
        length=project.link_values(links, codes.LENGTH) * units.factor("length"),
        diameter=project.link_values(links, codes.DIAMETER) * units.factor("diameter"),
        roughness=project.link_values(links, codes.ROUGHNESS),
        minor_loss=project.link_values(links, codes.MINORLOSS),
        starts_open=project.link_values(links, codes.INITSTATUS) > 0,
        tanks=[_tank(project, int(at), units) for at in np.flatnonzero(node_kind == codes.TANK)],
        pumps=[_pump(project, int(at), units, patterns) for at in np.flatnonzero(link_kind == codes.PUMP)],
        demands=_demands(project, np.flatnonzero(node_kind == codes.JUNCTION), units, patterns),
        head_patterns={
            int(node): name
            for node, index in zip(reservoirs, project.node_values(reservoirs, codes.PATTERN), strict=True)
            if (name := patterns[int(index)])
        },
        patterns={name: _pattern(project, index) for index, name in enumerate(patterns) if name},
        headloss_formula=int(project.get("option", codes.HEADLOSSFORM)),
        viscosity=project.get("option", codes.SP_VISCOS) * 1.1e-5 * 0.3048**2,
        specific_gravity=project.get("option", codes.SP_GRAVITY),
        accuracy=project.get("option", codes.ACCURACY),
        trials=int(project.get("option", codes.TRIALS)),
        demand_charge=project.get("option", codes.DEMANDCHARGE),
        demand_multiplier=project.get("option", codes.DEMANDMULT),
        emitters=np.flatnonzero(project.node_values(nodes, codes.EMITTER)),
        pressure_driven=math.isfinite(required_pressure),
        required_pressure=required_pressure * units.factor("pressure"),
        leaky=bool(project.document.records("LEAKAGE")),
        substance=read_substance(project, node_ids, patterns),
    )


def _required_pressure(project: Project) -> float:
    demand_model, pressures = ctypes.c_int(), [ctypes.c_double() for _ in range(3)]
    project.call("getdemandmodel", ctypes.byref(demand_model), *(ctypes.byref(value) for value in pressures))
    return pressures[1].value if demand_model.value else -math.inf


def _units(project: Project) -> ModelUnits:
    flow = codes.FLOW_UNITS[project.get_int("flowunits")]
    if project.version == "2.3":
        pressure = codes.PRESSURE_UNITS[int(project.get("option", codes.PRESS_UNITS))]
        return ModelUnits(flow, pressure, project.get("option", codes.SP_GRAVITY) if pressure in HEAD_UNITS else 1.0)
    if not ModelUnits(flow, "").metric:
        return ModelUnits(flow, "psi")
    return ModelUnits(flow, "kpa" if project.document.option("OPTIONS", "PRES", "KPA") else "m")


def _ends(project: Project, link: int) -> tuple[int, int]:
    start, end = ctypes.c_int(), ctypes.c_int()
    project.call("getlinknodes", link + 1, ctypes.byref(start), ctypes.byref(end))
    return start.value - 1, end.value - 1


def _pattern(project: Project, index: int) -> np.ndarray:
    periods = range(1, project.get_int("patternlen", index) + 1)
    return np.array([project.get("patternvalue", index, period) for period in periods] or [1.0])


def read_curve(project: Project, index: float) -> np.ndarray:
    """A curve's points in the model's units; none for index 0."""
    x, y = ctypes.c_double(), ctypes.c_double()
    points = []
    for point in range(project.get_int("curvelen", int(index)) if index else 0):
        project.call("getcurvevalue", int(index), point + 1, ctypes.byref(x), ctypes.byref(y))
        points.append((x.value, y.value))
    return np.array(points).reshape(-1, 2)


def _tank(project: Project, node: int, units: ModelUnits) -> Tank:
    length = units.factor("length")
    initial, low, high, diameter = (
        project.get("nodevalue", node + 1, code) * length
        for code in (codes.TANKLEVEL, codes.MINLEVEL, codes.MAXLEVEL, codes.TANKDIAM)
    )
    index = project.get("nodevalue", node + 1, codes.VOLCURVE)
    curve = read_curve(project, index) * [length, length**3]
    levels = np.array([low, *(level for level in curve[:, 0] if low < level < high), high])
    volumes = np.interp(levels, *curve.T) if len(curve) else levels * math.pi * diameter**2 / 4
    if len(falls := np.flatnonzero(np.diff(volumes) < 0)):
        raise _falling_volume(project, int(index), int(np.searchsorted(curve[:, 0], levels[falls[0] + 1])))
    overflows = bool(project.get("nodevalue", node + 1, codes.CANOVERFLOW))
    return Tank(project.get_id("node", node + 1), node, initial, levels, volumes - volumes[0], overflows)


def _falling_volume(project: Project, curve: int, point: int) -> InputError:
    name = project.get_id("curve", curve)
    lines = [record.line for record in project.document.records("CURVES") if record.tokens[0] == name]
    message = f"the volume of curve '{name}' falls as the level rises"
    remedy = "Give each level all the volume that lies under it"
    return bad_input(message, remedy, project.document.name, lines[point] if point < len(lines) else None)


def _pump(project: Project, link: int, units: ModelUnits, patterns: list[str | None]) -> Pump:
    def own(code: int) -> float:
        return project.get("linkvalue", link + 1, code)

    flow = units.factor("flow")
    efficiency = read_curve(project, own(codes.PUMP_ECURVE))
    if not len(efficiency):
        efficiency = np.array([[0.0, project.get("option", codes.GLOBALEFFIC)]])
    return Pump(
        id=project.get_id("link", link + 1),
        link=link,
        head_curve=read_curve(project, own(codes.PUMP_HCURVE)) * [flow, units.factor("length")],
        efficiency_curve=efficiency * [flow, 0.01],
        has_efficiency_curve=bool(own(codes.PUMP_ECURVE)),
        rated_power=0.0 if own(codes.PUMP_HCURVE) else own(codes.PUMP_POWER) * (1.0 if units.metric else _HORSEPOWER),
        initial_speed=own(codes.INITSETTING),
        speed_pattern=patterns[int(own(codes.LINKPATTERN))],
        price=own(codes.PUMP_ECOST) or project.get("option", codes.GLOBALPRICE),
        price_pattern=patterns[int(own(codes.PUMP_EPAT) or project.get("option", codes.GLOBALPATTERN))],
    )


def _demands(project: Project, junctions: np.ndarray, units: ModelUnits, patterns: list[str | None]) -> list[Demand]:
    # 2.2 gives a demand without a pattern the default one as it reads; 2.3 looks it up as it runs.
    default = patterns[int(project.get("option", codes.DEMANDPATTERN))] if project.version == "2.3" else None
    scale = units.factor("flow") * project.get("option", codes.DEMANDMULT)
    return [
        Demand(node, base * scale, patterns[project.get_int("demandpattern", node + 1, number)] or default, number)
        for node in junctions.tolist()
        for number in range(1, project.get_int("numdemands", node + 1) + 1)
        if (base := project.get("basedemand", node + 1, number))
    ]
