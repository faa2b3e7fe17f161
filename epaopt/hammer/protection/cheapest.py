"""Is any set of devices cheaper than the one that was found?

Sets are tried in the order of their cost, from none upward. One that fails is only added to with devices that would
have acted before it failed, since the others leave its run as it is.
"""

import heapq
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from epaopt.hammer.model import system
from epaopt.hammer.model.devices import make_device
from epaopt.hammer.options import Flywheel, Vessel
from epaopt.hammer.protection.scheme import Item, Scheme, cost_of
from epaopt.hammer.protection.trials import OutOfTimeError
from epaopt.hammer.solver.simulation import Simulation
from epaopt.search.budget import Budget

_MOST_WAITING = 200_000  # sets


def cheapest(
    items: Sequence[Item], best: Scheme, failure: Callable[[Scheme], Simulation | None], budget: Budget
) -> Scheme:
    """`failure` gives the run in which a scheme fails, if there is one."""
    places = [_place(item) for item in items]
    waiting: list[tuple[float, tuple[int, ...]]] = [(0.0, ())]
    seen: set[tuple[int, ...]] = set()
    with ThreadPoolExecutor(budget.workers) as pool, suppress(OutOfTimeError):
        while waiting and waiting[0][0] < cost_of(best) and not budget.spent:
            batch = [heapq.heappop(waiting) for _ in range(min(budget.workers, len(waiting)))]
            schemes = [[items[at] for at in chosen] for _, chosen in batch]
            for (cost, chosen), scheme, run in zip(batch, schemes, pool.map(failure, schemes), strict=True):
                if run is None:
                    best = min(best, scheme, key=cost_of)
                    budget.archive.found(cost_of(best))
                    continue
                taken = {places[at] for at in chosen}
                for at in [at for at, place in enumerate(places) if place not in taken]:
                    more, larger = cost + cost_of([items[at]]), tuple(sorted((*chosen, at)))
                    if more < cost_of(best) and larger not in seen and _would_act(items[at], run):
                        seen.add(larger)
                        heapq.heappush(waiting, (more, larger))
            del waiting[_MOST_WAITING:]
            budget.report()
    return best


def _place(item: Item) -> tuple[object, ...]:
    """That no other item can share."""
    return (type(item.device), *(item.device.pumps if isinstance(item.device, Flywheel) else [item.device.node]))


def _would_act(item: Item, run: Simulation) -> bool:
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
