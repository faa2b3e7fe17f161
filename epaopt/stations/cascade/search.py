"""Plans for a cascade: by a MILP, by a general search, and why there is none."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from epaopt.base.errors import Violation, bad_input
from epaopt.base.units import HOUR, clock
from epaopt.search.budget import Budget
from epaopt.search.linear import Program
from epaopt.search.methods import Method
from epaopt.search.space import SearchSpace, run_method
from epaopt.stations.cascade.flow_model import Cascade, Lift
from epaopt.stations.sharing import cheapest_split, spread, subset_count, subsets

_POINTS = 81  # along each choice of pumps' range of flow
_GAP = 2e-4
_ROUNDS = 3  # of the MILP, where the lifts follow the levels
_NUDGE = 0.01  # m
_NOISE = 1e-4  # m³


def _balance(
    cascade: Cascade, program: Program, low: np.ndarray, high: np.ndarray, holding: np.ndarray | float = 0.0
) -> np.ndarray:
    """Rows by step and tank, to which each m³ that is pumped in has to be added. One stored costs `holding`."""
    stored, known = program.columns(holding, low, high), cascade.draw.copy()
    known[0] -= cascade.start
    rows = program.rows(known, known)
    program.put(rows, stored, -1)
    program.put(rows[1:], stored[:-1], 1)
    return rows


def _start_rows(cascade: Cascade, program: Program) -> np.ndarray:
    """Rows by step and pump. Running in that step has to be taken off, and running in the step before added."""
    starts = program.columns(np.zeros(cascade.price.shape), 0, 1)
    program.put(program.rows(np.zeros(len(cascade.least)), cascade.limits.most_starts), starts, 1)
    rows = program.rows(np.zeros(starts.shape), np.inf)
    program.put(rows, starts, 1)
    return rows


def _modes(cascade: Cascade, lift: Lift) -> Iterator[np.ndarray]:
    """For each choice of a station's pumps, their best flows at points along its range."""
    pumps = cascade.model.network.pumps
    kinds = [
        (cascade.least[p], reach.tobytes(), pumps[p].efficiency_curve.tobytes(), cascade.price[:, p].tobytes())
        for p, reach in zip(lift.pumps, lift.reach.T, strict=True)
    ]
    if subset_count(kinds) > 256:
        raise bad_input("a station has too many different pumps to try every choice", "Use --method pso")
    for subset in subsets(kinds):
        on, most = lift.pumps[subset], lift.most_of(subset)
        if not most or any(station[on].sum() > allowed for station, allowed in cascade.limits.most_running):
            continue
        flows = np.zeros((2 * _POINTS - 1, len(pumps)))
        totals = np.linspace(cascade.least[on].sum(), most, len(flows))
        grids = np.linspace(cascade.least[on], lift.most_at(totals)[:, subset], 200).T  # by pump, total and point
        heads = lift.head_for(totals)[:, None]
        powers = np.array([cascade.kilowatts_per_metre(p, grid, heads) for p, grid in zip(on, grids, strict=True)])
        for at, total in enumerate(totals):
            flows[at, on] = cheapest_split(list(zip(grids[:, at], powers[:, at], strict=True)), total, 3)[0]
        yield flows


def by_milp(cascade: Cascade, budget: Budget) -> tuple[np.ndarray | None, float | None]:
    """A plan and a bound. Where lifts follow levels, each round is linearised at the last, and there is no bound."""
    modes = [list(_modes(cascade, lift)) for lift in cascade.lifts]
    if not cascade.as_epanet:
        return _solve(cascade, modes, None, budget, 1.0)
    plans: list[np.ndarray] = []
    for rounds_left in range(_ROUNDS, 0, -1):
        plan = _solve(cascade, modes, plans[-1] if plans else None, budget, 1 / rounds_left)[0]
        plans += [] if plan is None else [plan]
        if budget.spent:
            break
    return min(plans, key=lambda plan: float(cascade.cost(plan)), default=None), None


def _holding_costs(cascade: Cascade, plan: np.ndarray) -> np.ndarray:
    """By step and tank: what a m³ more in it after that step adds to the cost of the next, by changing the lifts."""
    tanks, rises = cascade.model.network.tanks, cascade.rises(plan)
    per_metre = np.zeros((len(plan), len(tanks) + 1))  # the last is for reservoirs
    for at, lift in enumerate(cascade.lifts):
        lower, higher = (cascade.station_power(lift, plan, rises[:, at] + nudge) for nudge in (0.0, _NUDGE))
        slope = ((higher - lower) * cascade.price[:, lift.pumps]).sum(axis=1) * cascade.seconds / HOUR / _NUDGE
        per_metre[:-1, lift.target] += slope[1:]
        per_metre[:-1, lift.source] -= slope[1:]
    return per_metre[:, :-1] / [tank.area(tank.initial) for tank in tanks]


def _solve(
    cascade: Cascade, modes: list[list[np.ndarray]], around: np.ndarray | None, budget: Budget, share_of_time: float
) -> tuple[np.ndarray | None, float | None]:
    """A choice of pumps for each station and step, with the cost along its range as straight pieces.

    The lifts are those of the plan `around`, if there is one. The bound is the MILP's, less the most that the pieces
    lie above the curve.
    """
    program, steps = Program(), len(cascade.seconds)
    rises = np.zeros((1, len(cascade.lifts))) if around is None else cascade.rises(around)
    holding = 0.0 if around is None else _holding_costs(cascade, around)
    balance, blocks, overrated = _balance(cascade, program, *cascade.room(), holding), [], 0.0
    starting = _start_rows(cascade, program)
    for at, lift in enumerate(cascade.lifts):
        one_mode, error = program.rows(np.zeros(steps), 1), np.zeros(steps)
        for fine in modes[at]:
            power = cascade.station_power(lift, fine, rises[:, at, None])
            costs = (power * cascade.price[:, None, lift.pumps]).sum(axis=-1) * cascade.seconds[:, None] / HOUR
            error = np.maximum(error, ((costs[:, :-2:2] + costs[:, 2::2]) / 2 - costs[:, 1::2]).max(axis=1))
            flows, shares = fine[::2], program.columns(costs[:, ::2], 0, 1)
            chosen, tie = program.columns(np.zeros(steps), 0, 1, integer=True), program.rows(np.zeros(steps), 0)
            program.put(tie[:, None], shares, 1)
            program.put(tie, chosen, -1)
            program.put(one_mode, chosen, 1)
            running = starting[:, flows.any(axis=0)]
            program.put(running, chosen[:, None], -1)
            program.put(running, np.roll(chosen, 1)[:, None], 1)
            program.put(
                balance[:, None, :], shares[:, :, None], cascade.seconds[:, None, None] * (flows @ cascade.incidence)
            )
            blocks.append((shares, flows))
        overrated += error.sum()
    solution = program.solve(
        share_of_time * (budget.seconds - budget.elapsed), budget.halt, _GAP, budget.max_evaluations
    ).checked()
    if solution.values is None:
        return None, None
    plan = sum((solution.values[shares] @ flows for shares, flows in blocks), np.zeros(cascade.price.shape))
    return np.where(plan < 0.5 * cascade.least, 0.0, plan), solution.bound - overrated


def by_search(cascade: Cascade, method: Method, budget: Budget) -> np.ndarray | None:
    """A variable for each pump and step, as in the paper. What `_steered` cannot mend is penalised."""
    (low, high), shape = cascade.room(), cascade.price.shape
    per_m3 = (
        10 * abs(float(cascade.cost(np.broadcast_to(cascade.most, shape)))) / (cascade.most.sum() * cascade.edges[-1])
        + 1e-9
    )

    def judge(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        flows = _steered(cascade, points.reshape(-1, *shape), low, high)
        volumes = cascade.volumes(flows)
        return cascade.cost(flows), per_m3 * np.maximum(np.maximum(low - volumes, volumes - high) - _NOISE, 0).sum(
            axis=(1, 2)
        )

    def flows_of(point: np.ndarray) -> pd.DataFrame:
        times = pd.Index(cascade.edges[:-1] / HOUR, name="time_h")
        return pd.DataFrame(_steered(cascade, point.reshape(1, *shape), low, high)[0], times, pumps)

    pumps = [pump.id for pump in cascade.model.network.pumps]
    upper = np.tile(cascade.most, shape[0])
    names = [f"{pump} flow from {clock(time)}" for time in cascade.edges[:-1] for pump in pumps]
    for point in run_method(method, SearchSpace(0 * upper, upper, False, judge, budget, names, flows_of))[:1]:
        if not judge(point[None])[1][0]:
            return flows_of(point).to_numpy()
    return None


def _steered(cascade: Cascade, wishes: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """From the source on, hold each station's running total where its own tank and all beyond it can cope.

    The plans that end with every tank as full as it began are too thin a slice for penalties alone to find.
    """
    flows, seconds = np.zeros(wishes.shape), cascade.seconds
    for lift in sorted(cascade.lifts, key=lambda lift: -len(_beyond(cascade, lift))):
        held, beyond = cascade.volumes(flows), _beyond(cascade, lift)
        floor, ceiling = ((limit - held)[..., beyond].sum(axis=-1) for limit in (low, high))
        if lift.target < 0:
            floor, ceiling = np.zeros(floor.shape), np.full(floor.shape, np.inf)
        if lift.source >= 0:
            ceiling = np.minimum(ceiling, (held - low)[..., lift.source])
            floor = np.maximum(floor, (held - high)[..., lift.source])
        least, most = lift.least, cascade.most[lift.pumps]
        for step in range(len(seconds) - 2, -1, -1):
            floor[:, step] = np.maximum(floor[:, step], floor[:, step + 1] - lift.capacity * seconds[step + 1])
            ceiling[:, step] = np.minimum(ceiling[:, step], ceiling[:, step + 1])
        own = wishes[..., lift.pumps] * (wishes[..., lift.pumps] >= least)
        totals, pumped = own.sum(axis=-1), np.zeros(len(wishes))
        for step, length in enumerate(seconds):
            needed, allowed = ((limit[:, step] - pumped) / length for limit in (floor, ceiling))
            total = np.clip(np.clip(totals[:, step], needed, allowed), 0, lift.capacity)
            totals[:, step] = np.where(total < least.min(), np.where(needed * length > _NOISE, least.min(), 0), total)
            pumped += totals[:, step] * length
        flows[..., lift.pumps] = _shared(wishes[..., lift.pumps], lift, most, totals)
    return flows


def _beyond(cascade: Cascade, lift: Lift) -> list[int]:
    """The tanks that a station's water can reach."""
    tanks = [lift.target] if lift.target >= 0 else []
    for tank in tanks:
        tanks += {other.target for other in cascade.lifts if other.source == tank} - {-1, *tanks}
    return tanks


def _shared(wishes: np.ndarray, lift: Lift, alone: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """The keenest pumps run: as many as wish to, or as the total needs. `alone` is the most that each gives so."""
    most = lift.most_at(totals)
    least = np.where(most > 0, lift.least, 0.0)
    order = np.argsort(np.where(most > 0, -wishes / np.maximum(alone, _NOISE), np.inf), axis=-1)
    least_so_far, most_so_far = (np.cumsum(np.take_along_axis(end, order, -1), axis=-1) for end in (least, most))
    needed = (most_so_far < totals[..., None] - 1e-12).sum(axis=-1) + (totals > 0)
    possible = (least_so_far <= totals[..., None] + 1e-12).sum(axis=-1)
    on = np.argsort(order, axis=-1) < np.clip((wishes >= lift.least).sum(axis=-1), needed, possible)[..., None]
    return spread(on * np.clip(wishes, least, most), on * least, on * most, totals)


def shortfalls(cascade: Cascade, margin: float = 0.0) -> list[Violation]:
    """The least water that would have to be found or spilled, and as late as can be, with any flows up to the most."""
    program, (low, high), tanks = Program(), cascade.room(margin), cascade.model.network.tanks
    target, low[-1] = low[-1].copy(), 0.0
    balance = _balance(cascade, program, low, high)
    flows = program.columns(np.zeros(cascade.price.shape), 0, cascade.most)
    program.put(balance[:, None, :], flows[:, :, None], cascade.seconds[:, None, None] * cascade.incidence)
    for lift in cascade.lifts:
        program.put(program.rows(np.zeros(len(low)), lift.capacity)[:, None], flows[:, lift.pumps], 1)
    lateness = 1 + 1e-3 * np.linspace(1, 0, len(low))[:, None]
    missing = program.columns(lateness + 0 * low, 0, np.maximum(cascade.draw, 0))
    spilled = program.columns(lateness + 0 * low, 0, np.inf)
    program.put(balance, missing, 1)
    program.put(balance, spilled, -1)
    # Each tank's last volume is the balance of its flows. Falling short of the target is the least of the evils.
    short, last = (
        program.columns(np.full(len(tanks), 1e-5), 0, np.inf),
        program.rows(target - cascade.start + cascade.draw.sum(axis=0), np.inf),
    )
    program.put(last, short, 1)
    program.put(last, flows[:, :, None], cascade.seconds[:, None, None] * cascade.incidence)
    program.put(last, np.stack([missing, spilled]), np.array([1, -1])[:, None, None])
    values, found = program.solve().checked().values, []
    if values is None:
        return []
    for limit, amounts, remedy in (
        ("supply", values[missing], "more inflow, or more water at the start"),
        ("overflow", values[spilled], "more room"),
    ):
        steps = np.flatnonzero(amounts.sum(axis=1) > 0.01)
        if len(steps):
            names = ", ".join(tank.id for tank, amount in zip(tanks, amounts.sum(axis=0), strict=True) if amount > 0.01)
            first, end, total = cascade.edges[steps[0] + 1], cascade.edges[steps[-1] + 1], float(amounts.sum())
            what = "demand has outrun inflow" if limit == "supply" else "inflow has outrun demand"
            message = f"From {clock(first)} {what} and storage ({names}), by {total:,.0f} m³ at {clock(end)}"
            found.append(Violation(limit, names, int(first), total, "m3", message, f"It takes that much {remedy}"))
    if not found and (total := float(values[short].sum())) > 0.01:
        message = f"The tanks end {total:,.0f} m³ short of their targets at {clock(cascade.edges[-1])}"
        found.append(
            Violation(
                "end_level",
                None,
                int(cascade.edges[-1]),
                total,
                "m3",
                message,
                "It takes more inflow, or --end-level free",
            )
        )
    return found
