"""The pumping station whose head follows from the design."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from epaopt.base.errors import bad_input
from epaopt.base.units import ModelUnits
from epaopt.economics.life_cycle import LifeCycle
from epaopt.economics.pump_catalogue import PumpModel, read_pump_catalogue
from epaopt.engine import codes
from epaopt.engine.curves import kilowatts
from epaopt.engine.model import Model
from epaopt.engine.network import Network
from epaopt.inp.controls import controlled_links
from epaopt.inp.document import Document
from epaopt.inp.links import rebuild_station
from epaopt.sizing.options import SizeOptions

_HIGHEST_HEAD = 2000.0  # m
_LEAST_HEAD = 0.01


@dataclass(frozen=True)
class Selection:
    """`count` equal pumps: a catalogue model with a trimmed impeller or, without a model, just the duty."""

    model: PumpModel | None
    count: int
    trim: float
    efficiency: float


@dataclass(frozen=True, eq=False)
class Station:
    """Parallel pumps, in one or more equal `stages` in series. `lifted` marks the nodes that only they supply.

    Where there are none, the station delivers to a fixed head, and its head is what drives the design
    flow. Otherwise the demands set its flow, and its head is the least that keeps their pressures.
    `flows` are those of the run, of which `flow` is the design's. A stage's first pumps are `in_service`.
    """

    stages: list[list[str]]
    links: np.ndarray
    ends: np.ndarray
    flow: float
    flows: np.ndarray
    in_service: int
    standbys: int
    efficiency: float
    lifted: np.ndarray
    models: list[PumpModel]
    max_pumps: int
    life: LifeCycle
    specific_gravity: float

    @property
    def pumps(self) -> list[str]:
        return [pump for stage in self.stages for pump in stage]

    def price(self, model: PumpModel | None, count: int) -> float:
        return len(self.stages) * (count + self.standbys) * model.cost if model else 0.0

    def _offers(self, heads: np.ndarray) -> tuple[list[tuple[PumpModel | None, int]], np.ndarray]:
        """Each way to build it; and by way and head the trim, the efficiency, the capital cost and the running cost."""
        ways: list[tuple[PumpModel | None, int]] = [(m, n) for n in range(1, self.max_pumps + 1) for m in self.models]
        ways = ways or [(None, self.in_service)]
        figures = []
        for model, count in ways:
            plain = np.ones(len(heads)), np.full(len(heads), self.efficiency)
            trim, efficiency = model.trimmed_for(self.flow / count, heads / len(self.stages)) if model else plain
            power = kilowatts(self.flow, heads) * self.specific_gravity / np.maximum(efficiency, 0.01)
            bought = self.life.capital_recovery * self.price(model, count)
            running = power
            if model and np.ptp(self.flows):
                running = count * model.mean_power(self.flows / count, trim) * self.specific_gravity / self._load_factor
            figures.append([trim, efficiency, power * self.life.per_peak_kw + bought, running * self.life.per_mean_kw])
        return ways, np.array(figures)

    @property
    def _load_factor(self) -> float:
        """Running costs are for the design flow, and come to this share of that over the run."""
        return float(self.flows.mean() / self.flow) if np.ptp(self.flows) else 1.0

    def _cheapest(self, figures: np.ndarray) -> np.ndarray:
        """Where costs tie, as when none is given, the most efficient wins."""
        cost = figures[:, 2] + self._load_factor * figures[:, 3]
        return np.nan_to_num((cost + 1) * (1 - 1e-9 * figures[:, 1]), nan=np.inf).argmin(axis=0)

    def head_costs(self) -> tuple[float, np.ndarray]:
        """A step of head, and at each multiple of it: capital cost, running cost, and m to a head that can be had."""
        top = max((len(self.stages) * float(model.head[0]) for model in self.models), default=_HIGHEST_HEAD)
        heads = np.linspace(0, top, 4001 if self.models else 2)
        figures = self._offers(heads)[1]
        costs = figures[self._cheapest(figures), 2:, np.arange(len(heads))]
        if not (possible := np.isfinite(costs[:, 0])).any():
            message = f"no model in the pump catalogue delivers {self.flow:.4g} m3/s with up to {self.max_pumps} pumps"
            raise bad_input(message, "Add a larger or smaller model, or raise --max-pumps")
        filled = [np.interp(heads, heads[possible], part) for part in costs[possible].T]
        return float(heads[1]), np.column_stack([*filled, np.abs(heads[:, None] - heads[possible]).min(axis=1)])

    def select(self, head: float) -> Selection | None:
        ways, figures = self._offers(np.array([head]))
        best = int(self._cheapest(figures)[0])
        (model, count), (trim, efficiency) = ways[best], figures[best, :2, 0]
        return Selection(model, count, trim, efficiency) if np.isfinite(trim) else None

    def written(self, document: Document, units: ModelUnits, head: float) -> Document:
        chosen = self.select(head) or Selection(None, self.in_service, 1.0, self.efficiency)
        if model := chosen.model:
            (flows, heads), (_, efficiencies) = (curve.T for curve in model.curves)
            flows, heads = chosen.trim * flows, chosen.trim**2 * heads
        else:
            flows, heads, efficiencies = np.array(
                [[self.flow / chosen.count], [max(head, _LEAST_HEAD) / len(self.stages)], [self.efficiency]]
            )
        flows, heads = flows / units.factor("flow"), np.ceil(heads / units.factor("length") * 1e4) / 1e4
        for stage in self.stages:
            curves = (zip(flows, values, strict=True) for values in (heads, 100 * efficiencies))
            document = rebuild_station(document, stage, chosen.count, self.standbys, *curves)
        return document


def _in_series(network: Network, chosen: list[int]) -> list[list[int]]:
    """The pumps by stage, if nothing but a bare junction lies between the stages; else none."""
    by_inlet, ends = defaultdict(list), network.ends[network.pump_links]
    for at in chosen:
        by_inlet[ends[at, 0]].append(at)
    inlets = list(by_inlet.keys() - set(ends[chosen, 1]))[:1]
    stages: list[list[int]] = []
    while inlets and inlets[-1] in by_inlet and len(stages) < len(by_inlet):
        stages.append(by_inlet[inlets[-1]])
        inlets.append(ends[stages[-1][0], 1])
    between, others = inlets[1:-1], np.delete(network.ends, network.pump_links[chosen], axis=0)
    is_bare = not (
        np.isin(between, (*others.ravel(), *network.consumers)).any()
        or (network.node_kind[between] != codes.JUNCTION).any()
    )
    is_whole = sum(map(len, stages)) == len(chosen) and all(not np.ptp(ends[stage, 1]) for stage in stages)
    return stages if is_bare and is_whole else []


def _ends_of(network: Network, stages: list[list[int]]) -> np.ndarray:
    ends = network.ends[network.pump_links]
    return np.array([ends[stages[0][0], 0], ends[stages[-1][0], 1]])


def find_station(model: Model, options: SizeOptions, life: LifeCycle, cases: list[tuple[int, float]]) -> Station | None:
    """The station to design, if the options ask for one. `cases` are the node and flow of each further draw."""
    network = model.network
    asked = any(x is not None for x in (options.pumps, options.design_flow, options.pump_catalogue, options.standby))
    if not asked and not (network.pumps and (life.per_peak_kw or life.per_mean_kw)):
        return None
    if not network.pumps:
        raise bad_input("has no pump to design", "Add one with any curve", model.document.name)
    chosen = network.pump_names().select(options.pumps or "all", "--pumps")
    pumps, links = [network.pumps[at] for at in chosen], network.pump_links[chosen]
    switched = controlled_links(model.document)
    if (is_switched := any(pump.id in switched for pump in pumps)) and not asked:
        return None
    stages = _in_series(network, list(chosen))
    if len(stages) != 1 and not asked:
        return None
    if not stages:
        message = "the pumps to design do not all join the same two nodes"
        raise bad_input(message, "Name one station's parallel pumps with --pumps; the others keep their curves")
    parts, ends = network.components(~np.isin(np.arange(len(network.link_ids)), links)), _ends_of(network, stages)
    lifted = parts == parts[ends[1]]
    lifted &= (network.node_kind[lifted] == codes.JUNCTION).all()
    if lifted.any() and len(stages) > 1:
        message = "pumps in series are designed only where they lift to a tank or a reservoir"
        raise bad_input(message, "Name one stage with --pumps; the others keep their curves")
    flows, chosen, pumps = np.zeros(1), stages[0], [network.pumps[at] for at in stages[0]]
    if lifted.any():  # the highest demand; a further draw may take the pump some way down its curve
        times = network.times.period_starts
        drawn = sum(d.base * network.multipliers(d.pattern, times) for d in network.demands if lifted[d.node])
        flow, flows = float(np.max(drawn)), np.atleast_1d(drawn)[: max(len(times) - 1, 1)].clip(0)
        flow = max([flow, *((flow + extra) / 1.5 for node, extra in cases if lifted[node])])
        flow = flow or float(model.replay().flow[:, chosen].sum(axis=1).max(initial=0))
    else:  # the duty point of the pumps that are in service: a curve's only or middle point
        running = model.replay().on[:1, chosen].sum(axis=0) > 0
        curves = [pump.head_curve for pump, on in zip(pumps, running, strict=True) if on or not running.any()]
        if all(len(curve) in (1, 3) for curve in curves):
            flow = float(sum(curve[len(curve) // 2, 0] for curve in curves))
        else:
            flow = float(model.replay().flow[:1, chosen].sum())
    if options.design_flow is not None:
        flow = network.units.parse(options.design_flow, "flow", "--design-flow")
    if flow <= 1e-6:
        raise bad_input("the station has no design flow", "Give one above zero with --design-flow")
    standbys = [
        pump for pump in pumps if is_switched and pump.id not in switched and not network.starts_open[pump.link]
    ]
    in_service = [pump for pump in pumps if pump not in standbys]
    later = [[network.pumps[at].id for at in stage] for stage in stages[1:]]
    efficiency = options.efficiency or float(np.interp(flow / len(in_service), *pumps[0].efficiency_curve.T))
    return Station(
        stages=[[pump.id for pump in (*in_service, *standbys)], *later],
        links=links,
        ends=ends,
        flow=flow,
        flows=flows,
        in_service=len(in_service),
        standbys=len(standbys) if options.standby is None else options.standby,
        efficiency=efficiency / 100 if efficiency > 1 else efficiency,
        lifted=lifted,
        models=[] if options.pump_catalogue is None else read_pump_catalogue(options.pump_catalogue),
        max_pumps=min(options.max_pumps, len(in_service)) if is_switched else options.max_pumps,
        life=life,
        specific_gravity=network.specific_gravity,
    )
