"""The smallest air vessels that keep events within their limits.

The air and the throttles decide the transient; the water only has to last. So for given throttles
the least air is found by bisection, a vessel's volume is its air at the largest plus the margin, and
a pattern search over the throttles makes the sum of the volumes least.
"""

import math
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from epaopt.base.errors import InfeasibleError
from epaopt.hammer.model.devices import vessel_area
from epaopt.hammer.model.problem import Problem
from epaopt.hammer.model.travel import travel_times
from epaopt.hammer.options import Protection, Vessel
from epaopt.hammer.protection.scheme import (
    Item,
    Scheme,
    absolute,
    given_sites,
    pressure_range,
    site_flow,
    sites_beside,
    throttle,
)
from epaopt.hammer.protection.trials import OutOfTimeError, Trials
from epaopt.hammer.solver.simulation import Simulation

# A throttle's loss at the steady flow, as a share of the absolute steady pressure: for inflow, and for outflow.
_THROTTLES = ((0, 0.1, 0.25, 0.5, 1, 2, 4, 8, 16, 32, 64), (0, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5))
_FIRST_THROTTLES, _NO_THROTTLES = (4, 0), (0, 0)
# Air, in seconds of the site's flow: at first, when another site is worth more than a larger vessel, and at most
_FIRST_AIR, _AMPLE_AIR, _MOST_AIR = 4.0, 16.0, 1000.0
_ENLARGING, _HELPING = 4.0, 1.6
_LEAST_GROWTH, _SLIGHT_GROWTH = 1.01, 1.1
_ROOMY = 12  # times its air: a vessel that cannot run dry, in which the need for water is measured
_PRECISION = 0.01
_MOST_TRIES = 40
_JOINT_SHARE = 0.6  # of the time that is left
_SUMMARY = "No vessel at these nodes keeps the event within its limits. With a very large one, these still break:"


@dataclass(frozen=True)
class Size:
    """`flow` is the site's, and `throttles` index the inflow and outflow throttles on offer."""

    air: float
    flow: float
    throttles: tuple[int, int] = _FIRST_THROTTLES
    volume: float = 0.0


Sizes = dict[int, Size]  # by node


class VesselProtector:
    def __init__(self, problems: Sequence[Problem], options: Protection, trials: Trials) -> None:
        self._problems, self._options, self._trials, self._budget = problems, options, trials, trials.budget
        self._sizes: Sizes = {}
        self._deadline, self._closely = math.inf, False
        self.scheme: Scheme = []

    def _items(self, sizes: Sizes) -> list[Item]:
        items = []
        for node, size in sizes.items():
            pressure = pressure_range(self._problems, node)[0]
            inflow, outflow = (
                throttle(_THROTTLES[side][at], size.flow, pressure) for side, at in enumerate(size.throttles)
            )
            # Wide enough that the water in it never takes up most of the pressure.
            area = max(vessel_area(size.volume), 2 * size.volume / absolute(pressure))
            vessel = Vessel(
                node=self._problems[0].network.node_ids[node],
                volume=f"{size.volume:.5g}m3",
                air_volume=f"{size.air:.5g}m3",
                area=f"{area:.5g}m2",
                inflow_diameter=inflow,
                outflow_diameter=outflow,
            )
            items.append(Item(vessel))
        return items

    def _try(self, events: Sequence[Problem], sizes: Sizes, roomy: bool = True) -> tuple[Sizes | None, int]:
        """The sizes with the volumes that they need, or None if a limit breaks; and then the junction that is worst."""
        built = {node: replace(size, volume=_ROOMY * size.air) if roomy else size for node, size in sizes.items()}
        most_air = np.zeros(len(sizes))
        for problem in events:
            trial = self._trials.run(problem, self._items(built), closely=self._closely)
            self._budget.report()
            if trial.excess:
                return None, trial.worst
            most_air = np.maximum(most_air, trial.volumes)
        needed = (most_air / (1 - self._options.water_margin)).tolist()
        return {node: replace(size, volume=need) for (node, size), need in zip(sizes.items(), needed, strict=True)}, -1

    @property
    def _is_late(self) -> bool:
        return self._budget.spent or self._budget.elapsed > self._deadline

    def protect(self, problem: Problem, seconds: float) -> None:
        if at_rest := list(Simulation(problem, recording=False).violations_at_rest()):
            raise InfeasibleError("No vessel can keep these limits:", at_rest, problem.warnings)
        self._deadline = self._budget.elapsed + seconds
        best = self._first_that_holds(problem)
        own = [node for node, size in best.items() if node not in self._sizes or size.air > self._sizes[node].air]
        best = self._without_needless([problem], best, own)
        best = self._least_air([problem], best, own) or best
        best = self._best_throttles([problem], best, [node for node in own if node in best and node not in self._sizes])
        for node in sorted(best.keys() & own, key=lambda node: -best[node].volume) if len(own) > 1 else ():
            best = min(best, self._least_air([problem], best, [node]) or best, key=_volume)
        best = self._without_needless([problem], best, own)
        if not self._build([problem], best, _ENLARGING):
            raise self._trials.refusal(problem, self._items(best), _SUMMARY, self._closely)

    def reinforce(self, problem: Problem, seconds: float) -> None:
        self._closely = True
        if not self._build([problem], self._sizes, _SLIGHT_GROWTH):
            self.protect(problem, seconds)
        self._closely = False

    def cheapest(self, shaping: Sequence[Problem]) -> Scheme:
        """What suited one event after another is made smaller for all of them at once."""
        found, best = self.scheme, self._sizes
        if len(shaping) < 2 or self._budget.spent:
            return found
        self._deadline = self._budget.elapsed + _JOINT_SHARE * (self._budget.seconds - self._budget.elapsed)
        self._sizes, before = {}, _volume(best)
        with suppress(OutOfTimeError):
            best = self._jointly_least(shaping, best)
            if _volume(best) < before / _LEAST_GROWTH and self._build(shaping, best, _ENLARGING):
                self._closely = True
                holds_closely = self._build(shaping, self._sizes, _ENLARGING)
                self._closely = False
                if holds_closely and self._build(self._problems, self._sizes, _ENLARGING):
                    return self.scheme if _volume(self._sizes) < before else found
        return found

    def _jointly_least(self, events: Sequence[Problem], best: Sizes) -> Sizes:
        """Each vessel, the smallest first, is also left out, with its air given to the others."""
        best = self._each_least(events, best)
        for node in sorted(best, key=lambda node: best[node].volume):
            others = {
                other: replace(size, air=_ENLARGING * (size.air + best[node].air), throttles=_FIRST_THROTTLES)
                for other, size in best.items()
                if other != node
            }
            if others and (fewer := self._least_air(events, others, others)):
                best = min(best, self._each_least(events, fewer), key=_volume)
        return best

    def _each_least(self, events: Sequence[Problem], best: Sizes) -> Sizes:
        """A little more air in the others may spare the largest much of its own."""
        largest = max(best, key=lambda node: best[node].volume)
        while len(best) > 1:
            helped = {node: replace(size, air=_HELPING * size.air) for node, size in best.items()}
            traded = self._least_air(events, helped | {largest: best[largest]}, [largest])
            if not traded or _volume(traded) >= _volume(best):
                break
            best = traded
        for node in sorted(best, key=lambda node: -best[node].volume):
            best = min(best, self._least_air(events, best, [node]) or best, key=_volume)
            best = self._best_throttles(events, best, [node])
        return best

    def _first_that_holds(self, problem: Problem) -> Sizes:
        """Enlarge the vessel that is nearest to the worst junction or, if that is ample, try one at the junction."""
        given = given_sites(problem, self._options)
        sizes = {node: _first_size(problem, node) for node in given or sites_beside(problem)} | self._sizes
        unused = [] if given else [node for node in sites_beside(problem, both_sides=True) if node not in sizes]
        for _ in range(_MOST_TRIES):
            held, worst = self._try([problem], sizes)
            if held is not None:
                return held
            if worst < 0 or not (sites := [*sizes, *unused] or [worst] * (not given)):
                break
            nearest = int(travel_times(problem.network, problem.walls.wave_speed, sites)[1][worst])
            nearest = nearest if nearest >= 0 else sites[0]
            seconds = sizes[nearest].air / sizes[nearest].flow if nearest in sizes else 0.0
            if nearest not in sizes or (seconds >= _AMPLE_AIR and not given and worst not in sizes):
                site = worst if nearest in sizes else nearest
                sizes[site] = _first_size(problem, site)
            elif seconds < _MOST_AIR:
                for node in sizes if given else [nearest]:
                    throttles = _NO_THROTTLES if seconds > _AMPLE_AIR * _ENLARGING else sizes[node].throttles
                    sizes[node] = replace(sizes[node], air=_ENLARGING * sizes[node].air, throttles=throttles)
            else:
                break
        roomy = {node: replace(size, volume=_ROOMY * size.air) for node, size in sizes.items()}
        raise self._trials.refusal(problem, self._items(roomy), _SUMMARY, self._closely)

    def _without_needless(self, events: Sequence[Problem], best: Sizes, own: Collection[int]) -> Sizes:
        for node in sorted((best.keys() & own) - self._sizes.keys(), key=lambda node: -best[node].volume):
            if len(best) > 1 and not self._is_late:
                without = self._try(events, {other: size for other, size in best.items() if other != node})[0]
                best = without or best
        return best

    def _least_air(self, events: Sequence[Problem], start: Sizes, nodes: Collection[int]) -> Sizes | None:
        """Scale the air at some nodes to the least that holds. What earlier events needed stays."""
        best, low, high, scale, stride = None, 0.0, math.inf, 1.0, 1.15
        floors = {node: self._sizes[node].air if node in self._sizes else 0.0 for node in start}
        while high > low * (1 + _PRECISION) and 1e-4 < scale < 3 and not self._is_late:
            scaled = {
                node: replace(size, air=max(scale * size.air, floors[node])) if node in nodes else size
                for node, size in start.items()
            }
            if held := self._try(events, scaled)[0]:
                best, high = held, scale
            else:
                low = scale
            scale = math.sqrt(low * high) if low and best else scale / stride if best else scale * stride
            stride = min(stride**2, 10.0)
        return best

    def _best_throttles(self, events: Sequence[Problem], best: Sizes, nodes: list[int]) -> Sizes:
        if not nodes:
            return best
        tried, queue = {best[nodes[0]].throttles}, _neighbours(best[nodes[0]].throttles)
        while queue and not self._is_late:
            tried.add(throttles := queue.pop())
            start = best | {node: replace(best[node], throttles=throttles) for node in nodes}
            trial = self._least_air(events, start, nodes)
            if trial and _volume(trial) < _volume(best):
                best, queue = trial, [other for other in _neighbours(throttles) if other not in tried]
            self._budget.archive.found(_volume(best))
        return best

    def _build(self, events: Sequence[Problem], sizes: Sizes, most_growth: float) -> bool:
        """The real vessel's water stands lower than the roomy one's did, so it may need a little more.

        Gives whether it holds with no more than `most_growth` times the air.
        """
        earlier = {node: size.volume for node, size in self._sizes.items()}
        sizes = {
            node: replace(size, volume=max(1.002 * size.volume, earlier.get(node, 0))) for node, size in sizes.items()
        }
        growth = _LEAST_GROWTH
        for _ in range(_MOST_TRIES):
            held, worst = self._try(events, sizes, roomy=False)
            if held is not None and all(held[node].volume <= size.volume for node, size in sizes.items()):
                self._sizes, self.scheme = sizes, self._items(sizes)
                return True
            if held is not None:
                sizes = {
                    node: replace(size, volume=max(1.01 * held[node].volume, size.volume))
                    for node, size in sizes.items()
                }
                continue
            if growth > most_growth or not sizes:
                break
            nearest = int(travel_times(events[0].network, events[0].walls.wave_speed, list(sizes))[1][worst])
            for node in [nearest] if nearest in sizes and growth < _SLIGHT_GROWTH else list(sizes):
                sizes[node] = replace(sizes[node], air=growth * sizes[node].air, volume=growth * sizes[node].volume)
            growth **= 2
        return False


def _first_size(problem: Problem, node: int) -> Size:
    flow = site_flow(problem, node)
    return Size(_FIRST_AIR * flow, flow)


def _volume(sizes: Sizes) -> float:
    return sum(size.volume for size in sizes.values())


def _neighbours(throttles: tuple[int, int]) -> list[tuple[int, int]]:
    steps = ((-1, 0), (0, -1), (0, 1), (2, 0), (1, 0))
    near = ((throttles[0] + inflow, throttles[1] + outflow) for inflow, outflow in steps)
    return [(a, b) for a, b in near if 0 <= a < len(_THROTTLES[0]) and 0 <= b < len(_THROTTLES[1])]
