"""The cheapest devices from a table of standard sizes.

Each kind of device is tried at each site, and its smallest size that holds is found by bisection. The device that
mends most for its price is then kept, and all are tried again on top of it, for as long as that can still be cheaper.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from epaopt.hammer.model import system
from epaopt.hammer.model.problem import Problem
from epaopt.hammer.options import Flywheel, Protection, Vessel
from epaopt.hammer.protection.cheapest import cheapest, would_act
from epaopt.hammer.protection.price_list import Ladder, ladders, read_products
from epaopt.hammer.protection.scheme import Scheme, cost_of, given_sites, sites_beside, sites_in_the_line
from epaopt.hammer.protection.trials import Trial, Trials
from epaopt.hammer.solver.simulation import Simulation

_MOST_DEVICES = 10  # added for one event
_FEW_JUNCTIONS = 8  # which are all tried
_DRY = 1.0  # m of excess, for a device that runs out of water
Pick = tuple[Ladder, int]


class CostProtector:
    def __init__(self, problems: Sequence[Problem], options: Protection, trials: Trials) -> None:
        self._problems, self._options, self._trials, self._budget = problems, options, trials, trials.budget
        self._sites: list[int] = []  # that have been tried
        self._products = read_products(options.devices, problems[0].network.units)
        self._picks: list[Pick] = []
        self._deadline, self._closely = math.inf, False

    @property
    def scheme(self) -> Scheme:
        return _scheme(self._picks)

    def protect(self, problem: Problem, seconds: float) -> None:
        self._deadline, self._closely = self._budget.elapsed + seconds, False
        self._picks = self._cheapest(problem)
        self._budget.archive.found(_cost(self._picks))

    def reinforce(self, problem: Problem, seconds: float) -> None:
        self._deadline, self._closely = self._budget.elapsed + seconds, True
        self._picks = self._cheapest(problem)

    def cheapest(self, shaping: Sequence[Problem]) -> Scheme:
        if not shaping:
            return self.scheme
        junctions = sites_in_the_line(shaping[0])
        is_few = len(junctions) <= _FEW_JUNCTIONS and self._options.at is None
        sites = list(dict.fromkeys([*self._sites, *junctions * is_few]))
        fitted = [ladder for one in shaping for ladder in ladders(self._products, one, self._problems, sites)]
        items = {repr(item): item for ladder in fitted for item in ladder}
        looks = [(problem, False) for problem in dict.fromkeys((*shaping, *self._problems))]
        looks += [(problem, True) for problem in shaping]

        def failure(scheme: Scheme) -> Simulation | None:
            runs = (self._trials.run(problem, scheme, closely=closely) for problem, closely in looks)
            return next((run.simulation for run in runs if run.excess or self._runs_dry(run, scheme)), None)

        return cheapest([*items.values()], self.scheme, failure, self._budget)

    @property
    def _is_late(self) -> bool:
        return self._budget.spent or self._budget.elapsed > self._deadline

    def _try(self, problem: Problem, picks: list[Pick], whole: bool = False) -> Trial:
        """A device that runs dry adds to the excess."""
        self._budget.report()
        scheme = _scheme(picks)
        trial = self._trials.run(problem, scheme, whole, self._closely)
        return replace(trial, excess=trial.excess + _DRY * self._runs_dry(trial, scheme))

    def _runs_dry(self, trial: Trial, scheme: Scheme) -> bool:
        """An air vessel keeps its margin of water. A bladder may empty, since it lets no air into the main."""
        simulation, given = trial.simulation, [item.device for item in scheme if not isinstance(item.device, Flywheel)]
        devices = simulation.problem.devices[len(simulation.problem.devices) - len(given) :]
        for one, device, air in zip(given, devices, trial.volumes, strict=True):
            needs_margin = isinstance(one, Vessel) and one.precharge is None
            if needs_margin and air > (1 - self._options.water_margin) * device.data[system.CAPACITY]:
                return True
        return any(violation.limit == "runs_dry" for violation in simulation.device_violations())

    def _cheapest(self, problem: Problem) -> list[Pick]:
        given, picks = given_sites(problem, self._options), self._picks
        sites, best = given or sites_beside(problem, both_sides=True), None
        for _ in range(_MOST_DEVICES):
            trial = self._try(problem, picks, whole=True)
            excess, worst = trial.excess, trial.worst
            here = sites + [worst] * (not given and worst >= 0 and worst not in sites)
            self._sites += here
            helpful, most = None, 0.0
            enlarged = [(ladder, at + 1) for ladder, at in picks if at + 1 < len(ladder)]
            fitted = ladders(self._products, problem, self._problems, here)
            acting = (ladder for ladder in fitted if would_act(ladder[-1], trial.simulation))
            new = [(ladder, 0) for ladder in sorted(acting, key=lambda ladder: cost_of(ladder[-1:]))]
            for ladder, first in [*enlarged, *(pick for pick in new if all(pick[0] != one for one, _ in picks))]:
                others = [pick for pick in picks if pick[0] != ladder]
                room = (_cost(best) if best else math.inf) - _cost(others)
                sizes = [at for at in range(first, len(ladder)) if (ladder[at].cost or 0) < room]
                if not sizes or ((best or helpful) and self._is_late):
                    continue
                largest = [*others, (ladder, sizes[-1])]
                if not (left := self._try(problem, largest, whole=True).excess):
                    best = self._smallest(problem, largest, len(others), first)
                    continue
                added = _cost(largest) - _cost(picks)
                if (gain := (excess - left) / max(added, 1e-9)) > most:
                    helpful, most = largest, gain
            if helpful is None or (best and self._is_late):
                break
            picks = helpful
        if best is None:
            raise self._trials.refusal(
                problem, _scheme(picks), "No devices from the table keep the event within its limits:", self._closely
            )
        return self._lightened(problem, best)

    def _smallest(self, problem: Problem, picks: list[Pick], which: int, least: int) -> list[Pick]:
        """One of the picks at its smallest size that holds. A size of -1 leaves it out."""
        ladder, high = picks[which]

        def resized(size: int) -> list[Pick]:
            return [*picks[:which], *[(ladder, size)] * (size >= 0), *picks[which + 1 :]]

        while least < high and not self._budget.spent:
            middle = (least + high) // 2
            least, high = (middle + 1, high) if self._try(problem, resized(middle)).excess else (least, middle)
        return resized(high)

    def _lightened(self, problem: Problem, picks: list[Pick]) -> list[Pick]:
        """Devices that were added first may do with less, now that the others are there."""
        for which in reversed(range(len(picks) - 1)):
            needed_earlier = next((size for ladder, size in self._picks if ladder == picks[which][0]), -1)
            picks = self._smallest(problem, picks, which, needed_earlier)
        return picks


def _scheme(picks: list[Pick]) -> Scheme:
    return [ladder[at] for ladder, at in picks]


def _cost(picks: list[Pick]) -> float:
    return cost_of(_scheme(picks))
