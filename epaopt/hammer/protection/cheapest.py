"""Is any set of devices cheaper than the one that was found?

Sets are tried in the order of their cost, from none upward. One that fails is only added to with devices that would
have acted before it failed, since the others leave its run as it is. There may be more sets than time, so
each device of the best set is first replaced on its own.
"""

import heapq
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass

from epaopt.hammer.model import system
from epaopt.hammer.model.devices import make_device
from epaopt.hammer.options import Flywheel, Vessel
from epaopt.hammer.protection.scheme import Item, Scheme, cost_of
from epaopt.hammer.protection.trials import OutOfTimeError
from epaopt.hammer.solver.simulation import Simulation
from epaopt.search.budget import Budget

_IN_PLACE_OF_ONE = 2  # devices
_MOST_WAITING = 200_000  # sets


def cheapest(
    items: Sequence[Item], best: Scheme, failure: Callable[[Scheme], Simulation | None], budget: Budget
) -> Scheme:
    """`failure` gives the run in which a scheme fails, if there is one."""
    search = _Search(items, best, failure, budget)
    with suppress(OutOfTimeError):
        for dear in sorted(best, key=lambda item: -cost_of([item])) if len(best) > 1 else ():
            if dear in search.best:
                search.add_to([item for item in search.best if item != dear], _IN_PLACE_OF_ONE)
        search.add_to([], len(items))
    return search.best


@dataclass
class _Search:
    items: Sequence[Item]
    best: Scheme
    failure: Callable[[Scheme], Simulation | None]
    budget: Budget

    def add_to(self, kept: Scheme, most_added: int) -> None:
        waiting: list[tuple[float, tuple[int, ...]]] = [(cost_of(kept), ())]
        seen: set[tuple[int, ...]] = set()
        with ThreadPoolExecutor(self.budget.workers) as pool:
            while waiting and waiting[0][0] < cost_of(self.best) and not self.budget.spent:
                batch = [heapq.heappop(waiting)[1] for _ in range(min(self.budget.workers, len(waiting)))]
                schemes = [[*kept, *(self.items[at] for at in added)] for added in batch]
                for added, scheme, run in zip(batch, schemes, pool.map(self.failure, schemes), strict=True):
                    if run is None:
                        self.best = min(self.best, scheme, key=cost_of)
                        self.budget.archive.found(cost_of(self.best))
                    for cost, at in self._additions(scheme, run) if run and len(added) < most_added else ():
                        if (larger := tuple(sorted((*added, at)))) not in seen:
                            seen.add(larger)
                            heapq.heappush(waiting, (cost, larger))
                del waiting[_MOST_WAITING:]
                self.budget.report()

    def _additions(self, scheme: Scheme, run: Simulation) -> Iterator[tuple[float, int]]:
        """Each with the cost of the larger scheme."""
        taken, own, most = set(map(_place, scheme)), cost_of(scheme), cost_of(self.best)
        for at, item in enumerate(self.items):
            if (cost := own + cost_of([item])) < most and _place(item) not in taken and would_act(item, run):
                yield cost, at


def _place(item: Item) -> tuple[object, ...]:
    """That no other item can share."""
    return (type(item.device), *(item.device.pumps if isinstance(item.device, Flywheel) else [item.device.node]))


def would_act(item: Item, run: Simulation) -> bool:
    """In a run that was made without it."""
    if isinstance(item.device, Flywheel | Vessel):
        return True
    problem, heads = run.problem, run.node_heads()
    device = make_device(problem.network, problem.state, item.device)
    low, high = (head[device.node] - device.data[system.BASE] for head in (heads.low, heads.high))
    if device.kind == system.RELIEF_VALVE:
        return bool(high > device.data[system.SET_HEAD])
    if device.kind == system.AIR_VALVE:
        return bool(low < 0 or run.rest_heads[device.node] < device.data[system.BASE])
    return bool(low < device.volume / device.data[system.AREA])
