"""One run of a model: what reports need of it, and how many steps it may take."""

import ctypes
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epaopt.base.units import HOUR
from epaopt.engine import codes, native
from epaopt.engine.network import Network
from epaopt.engine.project import Project
from epaopt.engine.quality import Quality
from epaopt.engine.recording import Extremes, Totals

EMPTY_MARGIN = 1e-3  # m above its minimum level at which a tank counts as empty
NO_HALT = np.zeros(1, np.int8)
_SPARE_STEPS = 200_000  # on top of the regular ones, before a run is taken as stuck
_MOST_STEPS = 2_000_000
_MOST_VALUES = 10_000_000  # in a replay's series, of which a result holds several copies
_VALUES_A_STEP = 4  # that count beside those of the pumps, tanks and reservoirs
PUMP_PROPERTIES = (codes.ENERGY, codes.FLOW, codes.SETTING, codes.PUMP_STATE, codes.PUMP_EFFIC, codes.HEADLOSS)


def most_steps(network: Network) -> int:
    """The regular hydraulic steps for which a replay has room."""
    values = len(PUMP_PROPERTIES) * len(network.pumps) + 2 * len(network.tanks) + len(network.reservoirs)
    return min(_MOST_STEPS, _MOST_VALUES // (_VALUES_A_STEP + values))


@dataclass(frozen=True, eq=False)
class Replay:
    """One run, in SI and kW. Series have a row for each hydraulic step and a column for each pump, tank or reservoir.

    Nodes and links keep only their extremes and totals, so that memory does not grow as elements times steps.
    `supplied_pressure` is a node's lowest pressure while no empty tank starved it.
    """

    network: Network
    version: str
    seconds: float  # that the run took
    most_trials: int  # that a step took
    time: np.ndarray
    balanced: np.ndarray
    starved: np.ndarray
    power: np.ndarray
    flow: np.ndarray
    gain: np.ndarray
    speed: np.ndarray
    state: np.ndarray
    efficiency: np.ndarray
    level: np.ndarray
    inflow: np.ndarray  # into each tank
    supply: np.ndarray  # out of each reservoir
    leakage: np.ndarray  # through all emitters and pipes
    demand_factor: np.ndarray
    lowest_pressure: np.ndarray
    pressure: Extremes
    velocity: Extremes
    totals: Totals
    supplied_pressure: np.ndarray
    switched_links: dict[int, np.ndarray]
    watched_pressure: np.ndarray
    quality: Quality | None = None  # where its case asks for that, and it is completed

    @property
    def end(self) -> int:
        return int(self.time[-1]) if len(self.time) else 0

    @property
    def completed(self) -> bool:
        return len(self.time) > 0 and self.end >= self.network.times.duration

    @property
    def serves(self) -> bool:
        """Whether the run reaches its end, and no empty tank starves a junction. Only then does its cost compare."""
        return self.completed and not self.starved.any()

    @property
    def sound(self) -> bool:
        """Whether it serves, and is balanced throughout."""
        return self.serves and bool(self.balanced.all())

    @cached_property
    def hours(self) -> np.ndarray:
        """How long each step lasts."""
        return np.diff(self.time, append=self.end) / HOUR

    @cached_property
    def on(self) -> np.ndarray:
        """Whether each pump is switched on, delivering or not."""
        return (self.state != codes.PUMP_CLOSED) & (self.speed > 0)

    @cached_property
    def blocked(self) -> np.ndarray:
        """Whether each pump runs against a closed line or against more head than it has."""
        least = np.array([pump.least_flow for pump in self.network.pumps])
        return self.on & ((self.state < codes.PUMP_CLOSED) | (self.flow < least))

    @cached_property
    def beyond_curve(self) -> np.ndarray:
        return self.on & (self.state == codes.XFLOW)

    @cached_property
    def empty(self) -> np.ndarray:
        return self.level <= np.array([tank.minimum for tank in self.network.tanks]) + EMPTY_MARGIN

    @cached_property
    def final_level(self) -> np.ndarray:
        return self.level[-1] if len(self.time) else np.array([tank.initial for tank in self.network.tanks])

    @cached_property
    def energy(self) -> np.ndarray:
        """kWh of each pump."""
        return self.hours @ self.power

    @cached_property
    def peak_power(self) -> float:
        return float(self.power[self.hours > 0].sum(axis=1).max(initial=0.0))

    @cached_property
    def is_start(self) -> np.ndarray:
        """Whether each pump goes from off to on. The run repeats, so the step from its end to its beginning counts."""
        lasting, is_start = self.hours > 0, np.zeros_like(self.on)
        is_start[lasting] = self.on[lasting] & ~np.roll(self.on[lasting], 1, axis=0)
        return is_start

    @cached_property
    def starts(self) -> np.ndarray:
        return self.is_start.sum(axis=0)

    def mean(self, series: np.ndarray) -> np.ndarray:
        """Over time, by element, of values by step and element."""
        return np.average(series, axis=0, weights=self.hours if self.end else None) if series.size else np.zeros(0)

    def hours_between(self, start: float, end: float) -> np.ndarray:
        """How long each step lasts between two times."""
        return np.diff(np.append(self.time, self.end).clip(start, end)) / HOUR

    def levels_at(self, time: float) -> np.ndarray:
        """Of each tank."""
        step = float(np.interp(time, self.time, np.arange(len(self.time))))
        before, after = self.level[math.floor(step)], self.level[math.ceil(step)]
        return before + (after - before) * (step % 1)

    def stored_at(self, time: float) -> np.ndarray:
        """The m³ in each tank."""
        levels = self.levels_at(time).tolist()
        return np.array([tank.volume(level) for tank, level in zip(self.network.tanks, levels, strict=True)])


def step_limit(network: Network) -> int:
    return network.times.duration // network.times.hydraulic_step + min(_SPARE_STEPS, most_steps(network) // 2)


def steps(project: Project, network: Network) -> Iterator[tuple[int, bool]]:
    """Run the project. While each time and its balance are yielded, the project holds that step's solution."""
    project.call("initH", codes.INITFLOW)
    length = ctypes.c_long(0)
    for _ in range(step_limit(network)):
        time, balanced = native.solve_step(project.api, network.accuracy)
        if time < 0:
            return
        yield time, balanced
        project.call("nextH", ctypes.byref(length))
        if length.value <= 0:
            return
