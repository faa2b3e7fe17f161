"""Loads: the model's run is left as it is, and each of its moments is solved once more with something changed."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from epaopt.base.text import listed
from epaopt.base.units import clock
from epaopt.engine import codes, load_spec, loads, moments
from epaopt.engine.load_spec import NONE, Findings, LoadSpec
from epaopt.engine.model import Model
from epaopt.engine.network import Network
from epaopt.engine.project import Project
from epaopt.engine.recording import Extremes
from epaopt.engine.zones import station_numbers
from epaopt.inp.controls import controlled_links

AT_REST = 1e-3  # the share of the demand that is left, since EPANET cannot tell that no flow has converged
_LAST_WATER = 0.01  # m over its minimum level, since EPANET shuts an empty tank
_MORE_TRIALS = 20
_ACCURACY = 1e-3  # at least, for a solution not to depend on the flows that it starts from


@dataclass(frozen=True)
class Load:
    """The `hydrant` draws `flow` more, and the `closed` links are out of service. Without a `time`, it comes at any.

    The `demand_factor` leaves inflows as they are, but for AT_REST. If it `may_cut_off` junctions, those draw nothing.
    """

    demand_factor: float = 1.0
    tanks: Literal["run", "lowest", "full"] = "run"
    closed: tuple[str, ...] = ()
    hydrant: int = NONE
    flow: float = 0.0
    time: int | None = None
    may_cut_off: bool = False
    name: str = ""  # for all but the hydrant

    def describe(self, network: Network, time: int | None = None) -> str:
        factor = self.demand_factor
        changes = [] if factor == 1 else ["no demand" if factor == AT_REST else f"{factor:g} times the demand"]
        changes += {"run": [], "lowest": ["tanks at their lowest"], "full": ["full tanks"]}[self.tanks]
        changes += [f"{listed(self.closed)} out of service"] if self.closed else []
        changes = [self.name] if self.name else changes
        if self.hydrant != NONE:
            changes.insert(0, f"{network.units.show(self.flow, 'flow')} drawn at {network.node_ids[self.hydrant]}")
        when = f" at {clock(time)}" if time is not None and (network.times.duration or time) else ""
        return (", and ".join(changes) or "the demand") + when


class LoadRuns:
    """A project for the model's `run`, and one for all the loads.

    A load with a hydrant or a closed link is solved at `most_moments` of the run's `most_steps`. Nobody counts as cut
    off by the links that are `presumed_open`. Where it `is_hurried`, pressures may be off by a centimetre.
    """

    def __init__(
        self,
        model: Model,
        given: Sequence[Load],
        most_steps: int,
        most_moments: int | None = None,
        presumed_open: Collection[str] = (),
        is_hurried: bool = False,
    ) -> None:
        network = self._network = model.network
        self.projects = [model.open() for _ in range(2 if given else 1)]
        self.run, self.loaded = self.projects[0], self.projects[-1]
        changes, elements = _changes(network, given), moments.stateful(network, controlled_links(model.document))
        if given:
            _prepare(self.loaded, network, changes.closed)
        accuracy = min(network.accuracy, _ACCURACY) if is_hurried else network.accuracy
        if accuracy < network.accuracy:
            self.loaded.call("setoption", codes.ACCURACY, accuracy)
        most_steps *= bool(given)
        self.spec = LoadSpec(
            api=self.loaded.api,
            accuracy=network.accuracy,
            stateful=elements,
            needs_restart=_needs_restart(self.loaded, network, given, elements),
            is_hurried=is_hurried,
            changes=changes,
            demands=_demands(self.loaded, network, changes.hydrant),
            layout=_layout(self.loaded, network, presumed_open),
            steps=load_spec.Steps(
                states=np.zeros((most_steps, moments.state_size(elements))),
                stress=np.zeros((most_steps, len(given) if most_moments else 0), np.float32),
                most=most_moments or most_steps,
                chosen=np.zeros(most_steps, np.int64),
            ),
            is_reached=np.ones(len(network.node_ids), bool),
            queue=np.zeros(len(network.node_ids), np.int64),
        )

    def add_demand(self, project: Project, node: int, flow: float) -> None:
        """One that stands for a pump, and that the loads treat as an inflow."""
        number, demands = project.add_demand(node, flow / self._network.units.factor("flow")), self.spec.demands
        if number and project is not self.run:
            longer = demands._replace(
                node=np.append(demands.node, node),
                number=np.append(demands.number, number),
                base=np.append(demands.base, project.get("basedemand", node + 1, number)),
                inflows=np.append(demands.inflows, len(demands.node)),
            )
            self.spec = self.spec._replace(demands=longer)

    def likely_worst_states(self) -> np.ndarray:
        """By load, without solving any: the state that puts most stress on its site, or else has the highest demand."""
        steps = loads.keep_run(self.spec, self.run.api, len(self.spec.steps.states))
        changes, states, stress = self.spec.changes, self.spec.steps.states[:steps], self.spec.steps.stress[:steps]
        times = states[:, moments.TIME].astype(np.int64)
        worst = np.full(len(changes.time), self._network.total_demand(times).argmax())
        if stress.size:
            worst = np.where(stress.any(axis=0), stress.argmax(axis=0), worst)
        return states[np.where(changes.time == NONE, worst, np.searchsorted(times, changes.time, "right") - 1)]

    def findings(self) -> Iterator[Findings]:
        """Of each load in turn."""
        network, nodes = self._network, len(self._network.node_ids)
        steps = loads.keep_run(self.spec, self.run.api, len(self.spec.steps.states))
        for load in range(len(self.spec.changes.time)):
            found = Findings(
                units=np.array([network.units.factor(name) for name in ("pressure", "velocity", "flow")], float),
                pressure=Extremes.empty(nodes),
                velocity=Extremes.empty(len(network.link_ids)),
                supply=Extremes.empty(nodes),
                overrun=np.zeros(len(network.pumps)),
                cut_off_time=np.full(nodes, NONE, np.int64),
                unbalanced_time=np.full(1, NONE, np.int64),
            )
            loads.survey(self.spec, load, steps, found)
            self.loaded.check_calls()
            yield found

    def close(self) -> None:
        for project in self.projects:
            project.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _changes(network: Network, given: Sequence[Load]) -> load_spec.Changes:
    """A parallel pipe that the network lacks cannot be closed."""
    closed = np.full((len(given), max([1, *(len(load.closed) for load in given)])), NONE, np.int64)
    for row, load in zip(closed, given, strict=True):
        row[: len(load.closed)] = [network.link_at.get(name, NONE) for name in load.closed]
    levels = {
        "run": [np.nan] * len(network.tanks),
        "lowest": [tank.minimum + _LAST_WATER for tank in network.tanks],
        "full": [tank.maximum - _LAST_WATER for tank in network.tanks],
    }
    factors = np.array([load.demand_factor for load in given], float)
    return load_spec.Changes(
        demand_factor=factors,
        inflow_factor=np.where(factors == AT_REST, AT_REST, 1.0),
        levels=np.reshape([levels[load.tanks] for load in given], (len(given), len(network.tanks)))
        / network.units.factor("length"),
        closed=closed,
        hydrant=np.array([load.hydrant for load in given], np.int64),
        draw=np.array([load.flow for load in given], float) / network.units.factor("flow"),
        time=np.array([NONE if load.time is None else load.time for load in given], np.int64),
        may_cut_off=np.array([load.may_cut_off for load in given], bool),
    )


def _needs_restart(project: Project, network: Network, given: Sequence[Load], elements: moments.Stateful) -> bool:
    """A control by pressure leaves its link as the last load had it."""
    by_pressure = any(one.node != NONE and network.node_kind[one.node] == codes.JUNCTION for one in project.controls())
    has_state = len(elements.link) or (network.tanks and network.times.duration)
    return bool(by_pressure or has_state or any(load.closed or load.tanks != "run" for load in given))


def _prepare(project: Project, network: Network, closed: np.ndarray) -> None:
    """A state holds what the clock has done to links. The toolkit cannot put a valve's control back as it was."""
    valves = {link for link in closed[closed != NONE].tolist() if network.link_kind[link] > codes.PUMP}
    project.set_time(codes.DURATION, 0)
    project.persevere(_MORE_TRIALS)
    project.set_links(network.pump_links, codes.LINKPATTERN, np.zeros(len(network.pumps)))
    project.drop_controls(lambda kind, link: link in valves or (kind >= codes.TIMER and network.times.duration > 0))


def _demands(project: Project, network: Network, hydrants: np.ndarray) -> load_spec.Demands:
    draw_number = np.zeros(len(network.node_ids), np.int64)
    for node in np.unique(hydrants[hydrants != NONE]).tolist():
        draw_number[node] = project.add_demand(node, 0.0)
    demands = network.demands if len(hydrants) else []
    signs = [demand.base * (network.patterns[demand.pattern].sum() if demand.pattern else 1) for demand in demands]
    return load_spec.Demands(
        multiplier=float(network.demand_multiplier),
        pattern_start=network.times.pattern_start,
        node=np.array([demand.node for demand in demands], np.int64),
        number=np.array([demand.number for demand in demands], np.int64),
        base=np.array([project.get("basedemand", demand.node + 1, demand.number) for demand in demands], float),
        inflows=np.flatnonzero(np.array(signs) < 0),
        draw_number=draw_number,
    )


def _layout(project: Project, network: Network, presumed_open: Collection[str]) -> load_spec.Layout:
    ends = network.ends.ravel()
    order, station = np.argsort(ends, kind="stable"), np.full(len(network.link_ids), NONE, np.int64)
    if len(network.pumps) > 1:
        station[network.pump_links] = station_numbers(network)
    controls = [one for one in project.controls() if network.link_kind[one.link] <= codes.PUMP]
    return load_spec.Layout(
        first=np.searchsorted(ends[order], np.arange(len(network.node_ids) + 1)),
        touching=order // 2,
        ends=network.ends,
        kind=network.link_kind.astype(np.int64),
        minor_loss=network.minor_loss,
        is_presumed_open=np.array([name in presumed_open for name in network.link_ids], bool),
        sources=np.flatnonzero(network.node_kind != codes.JUNCTION),
        pumps=network.pump_links,
        station=station,
        controls=np.array(controls, float).reshape(-1, load_spec.CONTROL_LEVEL + 1),
    )
