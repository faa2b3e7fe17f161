"""A model's structure and data, in SI, as EPANET has read them."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epaopt.base.text import Names
from epaopt.base.units import ModelUnits
from epaopt.engine import codes
from epaopt.engine.substance import Substance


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
