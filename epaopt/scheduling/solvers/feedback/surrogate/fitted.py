"""What EPANET's runs show of how the network answers to its links and its tanks' levels, by least squares."""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain, zip_longest

import numpy as np

from epaopt.base.units import HOUR
from epaopt.engine import sensors
from epaopt.engine.replay import EMPTY_MARGIN, Replay
from epaopt.engine.zones import pressure_zones, station_numbers
from epaopt.inp.controls import controlled_links
from epaopt.scheduling.problem.long_run import LongRun
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.problem.reach import NO_TANK
from epaopt.scheduling.problem.size import days_differ
from epaopt.scheduling.solvers.feedback.surrogate.stepping import NO_CAUSE
from epaopt.service.audit import audit
from epaopt.service.constraint import LOWER, step_bound
from epaopt.service.left_running import MORE_DEMAND

_MOST_WATCHED, _NEAR_THE_FLOOR = 48, 8.0  # junctions, and m
_MOST_PATTERNS, _FEW_DAYS = 12, 6
_RIDGE = 1e-4  # of the hours that were seen
_MOST_TOGETHER = 6  # pumps of a station, each of which gets a term for what it takes from the others


@dataclass(frozen=True, eq=False)
class Terms:
    """The causes at a step: the states of the *switches*, crowding in stations, levels, and which tanks are full.

    The switches are the pumps, and then the other `links` that controls drive. The effects are the tanks' inflows,
    the reservoirs' supplies, and the pressures at the `watched` nodes.
    """

    problem: Problem

    @cached_property
    def rehearsed_run(self) -> LongRun:
        """Where the days are alike, a few show what a policy does."""
        assert self.problem.long_run is not None
        days = self.problem.long_run.days
        return self.problem.long_run.shortened(days if days_differ(self.problem) else min(days, _FEW_DAYS))

    @cached_property
    def todays_shares(self) -> np.ndarray:
        """By reservoir."""
        return audit(self.problem.todays_run).shares

    @cached_property
    def links(self) -> tuple[int, ...]:
        network, driven = self.problem.today.network, controlled_links(self.problem.base.document)
        following = {follower.link for follower in self.problem.followers if follower.link != follower.pump}
        names = driven - following - {pump.id for pump in network.pumps}
        return tuple(sorted(network.link_at[name] for name in names | {valve.id for valve in self.problem.valves}))

    @cached_property
    def switch_ids(self) -> list[str]:
        network = self.problem.today.network
        return [*(pump.id for pump in network.pumps), *(network.link_ids[link] for link in self.links)]

    @cached_property
    def row_switches(self) -> list[int]:
        return [self.switch_ids.index(link) for link in self.problem.row_ids]

    @cached_property
    def watched(self) -> tuple[int, ...]:
        """The junctions nearest their floors today, from each pressure zone in turn."""
        assert self.problem.long_run is not None
        network, long_run = self.problem.today.network, self.problem.long_run
        floors = step_bound(long_run.requirement.constraints, sensors.PRESSURE, LOWER, len(network.node_ids))
        slack, zones = long_run.today.supplied_pressure - floors, pressure_zones(network)
        near = np.lexsort((floors, slack.round(1)))[: int((slack < _NEAR_THE_FLOOR).sum())]
        by_zone = (near[zones[near] == zone].tolist() for zone in dict.fromkeys(zones[near].tolist()))
        return tuple(node for node in chain(*zip_longest(*by_zone)) if node is not None)[:_MOST_WATCHED]

    @cached_property
    def station_numbers(self) -> np.ndarray:
        return station_numbers(self.problem.today.network).astype(np.int64)

    @cached_property
    def crowding(self) -> np.ndarray:
        """By station, and by a number of its pumps: the cause that is 1 where at least so many run, or NO_CAUSE."""
        sizes = np.bincount(self.station_numbers)
        counts = np.arange(sizes.max() + 1)
        has_cause = (counts > 1) & (counts <= sizes.clip(0, _MOST_TOGETHER)[:, None])
        return np.where(has_cause, len(self.switch_ids) - 1 + has_cause.cumsum().reshape(has_cause.shape), NO_CAUSE)

    def _running(self, on: np.ndarray) -> np.ndarray:
        """By step and station."""
        return on @ np.eye(len(self.crowding))[self.station_numbers]

    @cached_property
    def tank_limits(self) -> np.ndarray:
        return np.array([(tank.minimum, tank.maximum) for tank in self.problem.today.network.tanks]).T.copy()

    def states(self, run: Replay) -> np.ndarray:
        return np.column_stack([run.on, *(run.switched_links[link] for link in self.links)]).astype(float)

    def is_saturated(self, run: Replay) -> np.ndarray:
        return run.empty | (run.level >= self.tank_limits[1] - EMPTY_MARGIN)

    def causes(self, run: Replay) -> np.ndarray:
        is_full = self.is_saturated(run) & ~run.empty & (np.abs(run.inflow) < 1e-6)
        stations, counts = np.nonzero(self.crowding != NO_CAUSE)
        return np.hstack([self.states(run), self._running(run.on)[:, stations] >= counts, run.level, is_full])

    def effects(self, run: Replay) -> np.ndarray:
        return np.hstack([run.inflow, run.supply, run.watched_pressure])

    def demands(self, run: Replay) -> np.ndarray:
        """A constant, the patterns that carry most water, and last what the run has of `more_demand`."""
        factors = (run.network.multipliers(name, run.time) for name in self._patterns)
        more = (run.demand_factor - 1) / (MORE_DEMAND - 1) * self.more_demand(run.time)
        return np.column_stack([np.ones(len(run.time)), *factors, more])

    def more_demand(self, time: np.ndarray) -> np.ndarray:
        """What the case with more demand adds at these times, with a mean of about 1."""
        hours, demand = self._hourly_demand
        return np.interp(time // HOUR * HOUR, hours, demand) / (np.abs(demand).mean() or 1.0)

    @cached_property
    def _hourly_demand(self) -> tuple[np.ndarray, np.ndarray]:
        assert self.problem.long_run is not None
        hours = np.arange(0, self.problem.long_run.duration, HOUR)
        return hours, self.problem.today.network.total_demand(hours)

    @cached_property
    def _patterns(self) -> list[str | None]:
        volumes: dict[str | None, float] = {}
        for demand in self.problem.today.network.demands:
            volumes[demand.pattern] = volumes.get(demand.pattern, 0.0) + abs(demand.base)
        return sorted(volumes, key=lambda name: -volumes[name])[:_MOST_PATTERNS]

    def power_causes(self, on: np.ndarray, level: np.ndarray) -> np.ndarray:
        """By step, pump and term: 1, the others that run in its station, and the level of the tank that it serves."""
        others, served = self._running(on)[:, self.station_numbers] - on, self.served_tanks
        return np.stack([np.ones(on.shape), others, level[:, served] * (served != NO_TANK)], axis=-1)

    @cached_property
    def served_tanks(self) -> np.ndarray:
        """By pump."""
        assert self.problem.roles is not None
        served = np.full(len(self.station_numbers), NO_TANK, np.int64)
        served[list(self.problem.pumps)] = self.problem.roles.served
        return served


@dataclass(frozen=True, eq=False)
class Sums:
    """The normal equations. A tank's inflow has its own, without the steps in which the tank is full or empty."""

    products: np.ndarray  # by tank and then for all other effects: of the causes and demands with themselves
    with_effects: np.ndarray  # by effect
    power_products: np.ndarray  # by pump
    with_power: np.ndarray

    @classmethod
    def of(cls, terms: Terms, run: Replay) -> "Sums":
        hours = run.hours * (run.balanced & ~run.starved)
        causes, effects = np.hstack([terms.causes(run), terms.demands(run)]), terms.effects(run)
        weighted, is_saturated = causes * hours[:, None], terms.is_saturated(run)
        whole = weighted.T @ causes
        products = [whole - weighted[steps].T @ causes[steps] for steps in is_saturated.T]
        effects[:, : is_saturated.shape[1]] *= ~is_saturated
        of_power = terms.power_causes(run.on, run.level)
        running = of_power * (hours[:, None] * (run.on & ~run.blocked))[:, :, None]
        power_sums = np.einsum("spa,spb->pab", running, of_power), np.einsum("spa,sp->pa", running, run.power)
        return cls(np.array([*products, whole]), effects.T @ weighted, *power_sums)

    def plus(self, other: "Sums", weight: float = 1.0) -> "Sums":
        """These count `weight` times."""
        return Sums(
            *(weight * mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def slopes(self, constant: int) -> np.ndarray:
        """By effect and by cause or demand. All but the `constant` are drawn towards 0."""
        tanks = len(self.products) - 1
        ridged = _ridged(self.products, constant)
        inflows = np.linalg.solve(ridged[:tanks], self.with_effects[:tanks, :, None])[:, :, 0]
        return np.vstack([inflows, np.linalg.solve(ridged[-1], self.with_effects[tanks:].T).T])

    def precision(self, constant: int) -> np.ndarray:
        """The inverse of the causes' covariance. It is great along a change that no run has shown."""
        whole = _ridged(self.products[-1:], constant)[0]
        return np.linalg.inv(whole)[:constant, :constant] * whole[constant, constant]

    def power_slopes(self) -> np.ndarray:
        return np.linalg.solve(_ridged(self.power_products, 0), self.with_power[:, :, None])[:, :, 0]


def _ridged(products: np.ndarray, constant: int) -> np.ndarray:
    ridge = np.eye(products.shape[1])
    ridge[constant, constant] = _RIDGE
    return products + ridge * _RIDGE * (1 + products[:, constant, constant])[:, None, None]
