"""All that is on offer, and the works that a design buys of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epaopt.engine.network import Network
from epaopt.sizing.problem.offers import KEEP, NO_PIPE
from epaopt.upgrading.problem.bands import CLASSES
from epaopt.upgrading.problem.design import HIGHEST_SHARE, LOWEST_SHARE, Design
from epaopt.upgrading.problem.operation import Operation
from epaopt.upgrading.problem.pipes import PipeOffers
from epaopt.upgrading.problem.price_lists import PriceList
from epaopt.upgrading.problem.pumps import PumpOffers
from epaopt.upgrading.problem.valves import Kind, Site, ValveOffers

PIPES, TANKS, PUMPS, VALVES, GENERATORS = KINDS = ("pipes", "tanks", "pumps", "valves", "generators")


@dataclass(frozen=True)
class Work:
    """An item of one of the KINDS, at these places in a design's `part`, and beside a `node` of today's network.

    Its `size` is in SI or kW: a diameter, a volume, or a power. A generator's `count` may be over 1.
    """

    kind: str
    part: str
    places: tuple[int, ...]
    node: int
    price: float
    size: float
    count: int = 1


@dataclass(frozen=True, eq=False)
class Offers:
    """The tanks that `may_grow` can get one of the `volumes`."""

    network: Network
    pipes: PipeOffers
    volumes: PriceList
    may_grow: np.ndarray
    pumps: PumpOffers
    valves: ValveOffers
    operation: Operation

    @cached_property
    def nothing(self) -> Design:
        """The least that can be bought, with today's controls."""
        slots, rows = len(self.pumps.ids), len(self.operation.rows)
        return Design(
            pipes=self.pipes.cheapest,
            tanks=np.zeros(len(self.may_grow), np.int64),
            pumps=np.zeros(slots, np.int64),
            backed=np.zeros(slots, bool),
            settings=np.zeros(len(self.valves.sites)),
            triggered=np.zeros(rows, bool),
            levels=np.tile([LOWEST_SHARE, HIGHEST_SHARE], (rows, len(CLASSES), 1)),
        )

    @cached_property
    def highest(self) -> Design:
        """The highest value that each part may have."""
        return Design(
            pipes=self.pipes.counts - 1,
            tanks=self.may_grow * (len(self.volumes) - 1),
            pumps=self.pumps.may_change * len(self.pumps.models),
            backed=~self.pumps.has_standby_power & (len(self.pumps.generators) > 1),
            settings=np.full(len(self.valves.sites), self.valves.top),
            triggered=self.operation.may_trigger,
            levels=np.full(self.nothing.levels.shape, HIGHEST_SHARE),
        )

    @cached_property
    def nodes(self) -> Design:
        """A node beside each part. That of a pump is its outlet, and that of a valve's row is its tank."""
        network, slots = self.network, len(self.pumps.ids)
        outlets = network.ends[network.pump_links[self.pumps.twin], 1]
        rows = np.append(outlets, network.tank_nodes[self.operation.tanks[slots:]])
        fed = np.array([site.fed for site in self.valves.sites], np.int64)
        return Design(network.ends[self.pipes.links, 1], network.tank_nodes, outlets, outlets, fed, rows, rows)

    def runs_in_a_cut(self, design: Design) -> np.ndarray:
        """By slot."""
        return (design.backed | self.pumps.has_standby_power) & self.pumps.exists(design.pumps)

    def volume_factors(self, design: Design) -> np.ndarray:
        """By tank, times today's volume."""
        today = np.array([tank.volumes[-1] or 1.0 for tank in self.network.tanks])
        return 1 + self.volumes.size[design.tanks] / today

    def valve_diameter(self, design: Design, site: Site) -> float:
        """That of its pipe; or, for one that is drawn, of the largest pipe that it feeds."""
        network, pipes = self.network, self.pipes
        diameter = network.diameter.copy()
        diameter[pipes.links] = pipes.chosen(pipes.own_diameter, design.pipes)
        fed = network.pipes[(network.ends[network.pipes] == site.fed).any(axis=1)]
        return float(diameter[site.link if site.kind == Kind.IN_A_PIPE or not len(fed) else fed].max())

    def works(self, design: Design) -> Iterator[Work]:
        pipes, pumps = self.pipes, self.pumps

        def work(kind: str, part: str, places: list[int], price: float, size: float, count: int = 1) -> Work:
            return Work(kind, part, tuple(places), getattr(self.nodes, part)[places[0]], price, size, count)

        for at in np.flatnonzero(~np.isin(pipes.chosen(pipes.action, design.pipes), (KEEP, NO_PIPE))).tolist():
            offer = at, design.pipes[at]
            yield work(PIPES, "pipes", [at], pipes.price[offer], pipes.new_diameter[offer] or pipes.own_diameter[offer])
        for at in np.flatnonzero(design.tanks).tolist():
            yield work(TANKS, "tanks", [at], self.volumes.price[design.tanks[at]], self.volumes.size[design.tanks[at]])
        power = pumps.rated_power(design.pumps)
        for at in np.flatnonzero(design.pumps).tolist():
            yield work(PUMPS, "pumps", [at], pumps.prices[design.pumps[at]], power[at])
        for at in np.flatnonzero(design.settings).tolist():
            site, prices = self.valves.sites[at], self.valves.prices
            if site.kind == Kind.EXISTING:
                yield work(VALVES, "settings", [at], 0.0, self.network.diameter[site.link])
            else:
                entry, count = prices.cheapest_for(self.valve_diameter(design, site))
                yield work(VALVES, "settings", [at], count * prices.price[entry], prices.size[entry], count)
        for slots in pumps.stations:
            if backed := slots[(design.backed & pumps.exists(design.pumps))[slots]].tolist():
                entry, count = pumps.generators.cheapest_for(power[backed].sum())
                price, size = count * pumps.generators.price[entry], pumps.generators.size[entry]
                yield work(GENERATORS, "backed", backed, price, size, count)

    def without(self, design: Design, work: Work) -> Design:
        """A pipe that has to be laid is then the cheapest."""
        places = list(work.places)
        return design.changed(work.part, places, getattr(self.nothing, work.part)[places])
