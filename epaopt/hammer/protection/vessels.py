"""The smallest air vessels that keep an event within its limits.

The air and the throttles decide the transient; the water only has to last. So for given throttles
the least air is found by bisection, a vessel's volume is its air at the largest plus the margin, and
a pattern search over the throttles makes the sum of the volumes least.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from epaopt.base.errors import InfeasibleError, bad_input
from epaopt.engine import codes
from epaopt.hammer.model import system
from epaopt.hammer.model.devices import make_device, vessel_area
from epaopt.hammer.model.events import orifice
from epaopt.hammer.model.problem import Problem
from epaopt.hammer.options import Protection, Vessel
from epaopt.hammer.solver.simulation import Simulation
from epaopt.search.budget import Budget

_VAPOUR_MARGIN = 0.5  # m
_LONGEST = 30  # times the duration, while waiting for the vessels' first swing to end
# A throttle's loss at the steady flow, as a share of the absolute steady pressure.
_THROTTLES = ((0, 0.1, 0.25, 0.5, 1, 2, 4, 8, 16, 32, 64), (0, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5))


@dataclass(frozen=True, eq=False)
class Trial:
    """`throttles` index the inflow and outflow throttles on offer."""

    air: np.ndarray
    throttles: tuple[int, int]
    volume: np.ndarray
    holds: bool


class Protector:
    def __init__(self, problem: Problem, options: Protection, budget: Budget) -> None:
        self._problem, self._margin, self._budget = problem, options.water_margin, budget
        network, state, events = problem.network, problem.state, problem.events
        if not (events.trips or events.settings or events.outlets):
            raise bad_input("there is no event to protect against", "Give one, such as --trip all or --close V1")
        self._nodes = self._sites(options)
        flows = np.where((network.ends[:, :, None] == self._nodes).any(axis=1), np.abs(state.flow)[:, None], 0).max(
            axis=0
        )
        self._flow = np.maximum(
            flows, max(1e-3, 0.05 * np.abs(state.flow[[*events.trips, *events.settings]]).max(initial=0))
        )
        self._pressure = np.maximum((state.head - network.elevation)[self._nodes] + system.ATMOSPHERE, 1.0)

    def _sites(self, options: Protection) -> np.ndarray:
        """By default: after each tripped or started pump, before each moving valve, at each change of demand."""
        network, state, events = self._problem.network, self._problem.state, self._problem.events
        if options.at is not None:
            return np.array(network.node_names("junction", network.junctions).select(options.at, "--at"))
        moved = [*events.trips, *events.settings]
        sides = [int((network.link_kind[link] <= codes.PUMP) == (state.flow[link] >= 0)) for link in moved]
        nodes = np.intersect1d([*network.ends[moved, sides], *events.outlets], network.junctions).astype(np.int64)
        if not len(nodes):
            raise bad_input("there is no junction beside the event", "Say where vessels may stand with --at")
        return nodes

    def vessels(self, trial: Trial) -> list[Vessel]:
        network, vessels = self._problem.network, []
        for at in np.flatnonzero(trial.air):
            shares = (_THROTTLES[side][index] for side, index in enumerate(trial.throttles))
            sizes = (
                math.sqrt(self._flow[at] / math.sqrt(x * self._pressure[at]) / orifice(1)) if x else None
                for x in shares
            )
            inflow, outflow = (size and f"{size:.4g}m" for size in sizes)
            volume, air = (f"{value[at]:.5g}m3" for value in (trial.volume, trial.air))
            # Wide enough that the water in it never takes up most of the pressure.
            area = max(vessel_area(trial.volume[at]), 2 * trial.volume[at] / self._pressure[at])
            name = network.node_ids[self._nodes[at]]
            vessels.append(
                Vessel(
                    node=name,
                    volume=volume,
                    air_volume=air,
                    area=f"{area:.5g}m2",
                    inflow_diameter=inflow,
                    outflow_diameter=outflow,
                )
            )
        return vessels

    def simulate(self, trial: Trial, recording: bool = False) -> Simulation:
        """It runs for the duration, and on until each vessel is past its lowest and its highest level."""
        problem = self._problem
        added = [make_device(problem.network, problem.state, vessel) for vessel in self.vessels(trial)]
        simulation = Simulation(replace(problem, devices=[*problem.devices, *added]), recording)
        links = simulation.assembly.device_links[len(problem.devices) :]
        simulation.run_until(problem.duration)
        while simulation.time < _LONGEST * problem.duration and (recording or self._within_limits(simulation)):
            if simulation.system.links.volume[links, 3:].max(initial=0) < 0.4 * simulation.time:
                break
            simulation.run_until(1.3 * simulation.time)
        return simulation

    @staticmethod
    def _within_limits(simulation: Simulation) -> bool:
        return all(excess.max(initial=0) <= 0 for *_, excess, _ in simulation.excesses(_VAPOUR_MARGIN))

    def _try(self, air: np.ndarray, throttles: tuple[int, int], volume: np.ndarray | None = None) -> Trial:
        """Try vessels of this `volume`, or roomy ones. The trial comes back with the volume that they need."""
        self._budget.evaluations += 1
        simulation = self.simulate(Trial(air, throttles, 12 * air if volume is None else volume, False))
        needed = np.zeros(len(air))
        links = simulation.assembly.device_links[len(self._problem.devices) :]
        needed[air > 0] = simulation.system.links.volume[links, 2] / (1 - self._margin)
        return Trial(air, throttles, needed, self._within_limits(simulation))

    def _least_air(self, start: Trial, throttles: tuple[int, int], which: np.ndarray, precision: float) -> Trial | None:
        """Scale the air in `which` vessels, from that of `start`, to the least that holds."""
        best, low, high, scale, stride = None, 0.0, math.inf, 1.0, 1.15
        while high > low * (1 + precision) and 1e-4 < scale < 3 and not self._budget.spent:
            trial = self._try(np.where(which, scale * start.air, start.air), throttles)
            best, low, high = (trial, low, scale) if trial.holds else (best, scale, high)
            scale, stride = (
                math.sqrt(low * high) if low and best else scale / stride if best else scale * stride,
                stride**2,
            )
        return best

    def _first_that_holds(self) -> Trial:
        for seconds in (4, 16, 64, 256, 2000):  # of the steady flow, as air
            for throttles in ((4, 0), (0, 0)):
                if (trial := self._try(seconds * self._flow, throttles)).holds:
                    return trial
            if self._budget.spent:
                break
        summary = (
            "No vessel at these nodes keeps the event within its limits. With a very large one, these still break:"
        )
        simulation = self.simulate(replace(trial, volume=12 * trial.air))
        found = [
            replace(v, remedy="Try other --at nodes, or loosen the limit")
            for v in simulation.violations(_VAPOUR_MARGIN)
        ]
        raise InfeasibleError(summary, found, self._problem.warnings)

    def search(self, precision: float = 0.01) -> Trial:
        every = np.ones(len(self._nodes), bool)
        if (bare := self._try(0.0 * every, (0, 0))).holds:
            return bare
        best = self._first_that_holds()
        best = self._least_air(best, best.throttles, every, precision) or best
        tried, queue = {best.throttles}, _neighbours(best.throttles)
        while queue and not self._budget.spent:
            tried.add(throttles := queue.pop())
            trial = self._least_air(best, throttles, every, precision)
            if trial and trial.volume.sum() < best.volume.sum():
                best, queue = trial, [other for other in _neighbours(throttles) if other not in tried]
            self._budget.found(best.volume.sum())
            self._budget.report()
        for at in np.argsort(-best.volume) if len(every) > 1 else ():
            one = np.arange(len(every)) == at
            without = None if self._budget.spent else self._try(best.air * ~one, best.throttles)
            trial = without if without and without.holds else self._least_air(best, best.throttles, one, precision)
            best = trial if trial and trial.volume.sum() < best.volume.sum() else best
        return self._built(best)

    def _built(self, trial: Trial) -> Trial:
        """The real vessel's water stands lower than the roomy one's did, so it may need a little more."""
        air, volume = trial.air, 1.002 * trial.volume
        for attempt in range(24):
            real = self._try(air, trial.throttles, volume)
            if real.holds and (real.volume <= volume).all():
                return replace(real, volume=volume)
            growth = 1 if real.holds else 1 + 0.004 * 1.3**attempt
            air, volume = growth * air, np.maximum(1.002 * real.volume, growth * volume)
        return replace(trial, volume=12 * trial.air)


def _neighbours(throttles: tuple[int, int]) -> list[tuple[int, int]]:
    steps = ((-1, 0), (0, -1), (0, 1), (2, 0), (1, 0))
    near = ((throttles[0] + inflow, throttles[1] + outflow) for inflow, outflow in steps)
    return [(a, b) for a, b in near if 0 <= a < len(_THROTTLES[0]) and 0 <= b < len(_THROTTLES[1])]
