"""The worst that a design's file shows over all its loads, and which load each comes from."""

from dataclasses import dataclass

import numpy as np

from epaopt.engine.load_spec import NONE, Findings
from epaopt.engine.network import Network
from epaopt.engine.recording import Extremes
from epaopt.engine.replay import Replay
from epaopt.service.loads import Load
from epaopt.sizing.problem.cases import OUTAGE, DesignCase

_FASTER = 1.001  # than in the normal run, for a load to govern a pipe


@dataclass(frozen=True)
class Moment:
    """Without a `load`, of the normal run."""

    case: DesignCase
    load: Load | None = None
    time: int = 0

    def describe(self, network: Network) -> str:
        return self.load.describe(network, self.time) if self.load else self.case.name


@dataclass(frozen=True)
class Outage:
    """`junction` has least pressure to spare of those that are still supplied, at `time`."""

    link: str
    junction: int
    pressure: float
    spare: float
    time: int
    cut_off: np.ndarray  # customers
    cut_off_demand: float  # the highest that they have together


class Envelope:
    """By node: the pressure with least to spare over its floor, and the highest. By link: the highest velocity.

    By pump: the highest flow beyond its curve in a load. By reservoir: the highest supply.
    """

    def __init__(self, normal: DesignCase, replay: Replay) -> None:
        self.network = network = replay.network
        self.lowest, self.floor = replay.pressure.low.copy(), normal.min_pressure.copy()
        self.highest, self.fastest = replay.pressure.high.copy(), replay.velocity.high.copy()
        self.overrun, self.supply = np.zeros(len(network.pumps)), replay.supply.max(axis=0, initial=0.0)
        self.tightest_in, self.fastest_in, self.overrun_in, self.supply_in = (
            [Moment(normal)] * len(values) for values in (self.lowest, self.fastest, self.overrun, self.supply)
        )
        self.outages: list[Outage] = []
        self.dry_hydrants: list[int] = []  # that no source reaches at times

    def add(self, case: DesignCase, load: Load, found: Findings) -> None:
        def note(is_worse: np.ndarray, moments: list[Moment], times: np.ndarray) -> None:
            for at in np.flatnonzero(is_worse).tolist():
                moments[at] = Moment(case, load, int(times[at]))

        low, floor, reservoirs = found.pressure.low, case.floors(load), self.network.reservoirs
        is_tighter = low - floor < self.lowest - self.floor
        note(is_tighter, self.tightest_in, found.pressure.low_time)
        self.lowest[is_tighter], self.floor[is_tighter] = low[is_tighter], floor[is_tighter]
        note(found.velocity.high > _FASTER * self.fastest, self.fastest_in, found.velocity.high_time)
        note(found.supply.high[reservoirs] > self.supply, self.supply_in, found.supply.high_time[reservoirs])
        note(found.overrun > self.overrun, self.overrun_in, found.velocity.high_time[self.network.pump_links])
        np.maximum(self.highest, found.pressure.high, out=self.highest)
        np.maximum(self.fastest, found.velocity.high, out=self.fastest)
        np.maximum(self.supply, found.supply.high[reservoirs], out=self.supply)
        np.maximum(self.overrun, found.overrun, out=self.overrun)
        if load.hydrant != NONE and found.cut_off_time[load.hydrant] != NONE:
            self.dry_hydrants.append(load.hydrant)
        if case.name == OUTAGE and load.closed and load.closed[0] in self.network.link_at:
            self.outages.append(self._outage(load.closed[0], floor, found.pressure, found.cut_off_time != NONE))

    def _outage(self, link: str, floor: np.ndarray, pressure: Extremes, is_cut_off: np.ndarray) -> Outage:
        network = self.network
        judged = network.customers if len(network.customers) else network.junctions
        spare, cut_off = (pressure.low - floor)[judged], network.customers[is_cut_off[network.customers]]
        node = int(judged[spare.argmin()])
        demand = float(network.total_demand(network.times.period_starts, cut_off).max()) if len(cut_off) else 0.0
        low, time = float(pressure.low[node]), int(pressure.low_time[node])
        return Outage(link, node, low, float(spare.min()), time, cut_off, demand)
