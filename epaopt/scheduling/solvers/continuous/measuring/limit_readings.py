"""What the rules watch, read from solutions of the reduced network."""

from dataclasses import dataclass

import numpy as np

from epaopt.base.units import DAY, HOUR
from epaopt.engine import codes, sensors
from epaopt.engine.reduced.network import ReducedNetwork
from epaopt.engine.reduced.newton import CHECKED, EMPTY, SHUT, Solutions
from epaopt.engine.run_spec import RunSpec
from epaopt.inp.controls import controlled_links
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.solvers.continuous.measuring.margins import STARVED_SLACK

_CONDITION_COUNTS = 0.3  # as much as this depth does, however barely it holds


@dataclass(frozen=True, eq=False)
class Rates:
    """With a row for each solution. `inflow` is by tank, in m³/s, and `integrals` by leading integral, per second.

    `faults` counts the pumps at fault, and `guards` weighs the conditions under which a guard acts.
    """

    inflow: np.ndarray
    power: np.ndarray
    integrals: np.ndarray
    faults: np.ndarray
    guards: np.ndarray
    held: np.ndarray  # by tank: 1 where it is held at a limit

    def __sub__(self, other: "Rates") -> "Rates":
        return Rates(*(own - others for own, others in zip(vars(self).values(), vars(other).values(), strict=True)))

    def __getitem__(self, rows: np.ndarray) -> "Rates":
        return Rates(*(values[rows] for values in vars(self).values()))


class LimitReadings:
    """Quantities are counted twice, as in a trace.

    A quantity's `group` is its side and its pressure zone, if it has one.
    """

    def __init__(self, problem: Problem, spec: RunSpec) -> None:
        network = self._network = problem.stripped.network
        self._spec, self.reduced = spec, ReducedNetwork(network, _kept_links(problem, spec))
        kind, position = spec.quantities.sensor[spec.quantities.start[:-1]].T
        nodes = np.where(kind == sensors.VELOCITY, network.ends[position * (kind == sensors.VELOCITY), 0], position)
        is_local = np.isin(kind, (sensors.PRESSURE, sensors.VELOCITY, sensors.SUPPLY))
        zones = network.components(network.link_kind == codes.PIPE)[nodes * is_local]
        zones = np.unique(np.where(is_local, zones, -1 - np.arange(len(kind))), return_inverse=True)[1]
        self.group = np.append(zones, zones.max(initial=0) + 1 + np.where(is_local, 0, zones + 1))
        self.groups = int(self.group.max(initial=-1)) + 1
        self._demand = np.bincount(
            [d.node for d in network.demands], [d.base for d in network.demands], len(network.node_ids)
        )

    def rates(self, solutions: Solutions, times: np.ndarray) -> Rates:
        spec, reduced = self._spec, self.reduced
        blocked, overrun = reduced.pump_faults(solutions)
        faults = (blocked & ~spec.pumps.may_block).sum(axis=1) + (overrun & ~spec.pumps.may_overrun).sum(axis=1)
        guards = np.zeros(len(times))
        if len(spec.conditions.sensor):
            depths = (
                self._read(spec.conditions.sensor, solutions, times) - spec.conditions.test[:, 0]
            ) * spec.conditions.test[:, 1]
            depth = np.minimum.reduceat(depths, spec.conditions.start[:-1], axis=1)
            guards = np.where(depth > 0, np.minimum(depth, 1) + _CONDITION_COUNTS, 0).sum(axis=1)
        integrals = self._read(spec.integrals.sensor[: spec.integrals.leading], solutions, times)
        return Rates(
            reduced.inflows(solutions)[0],
            reduced.power(solutions),
            integrals,
            faults.astype(float),
            guards,
            np.abs(reduced.is_held(solutions)) * 1.0,
        )

    def cost_per_hour(self, rates: Rates, prices: np.ndarray) -> np.ndarray:
        water = HOUR * rates.integrals @ self._spec.integrals.price[: self._spec.integrals.leading]
        return (rates.power * prices).sum(axis=1) + water

    def slack(self, solutions: Solutions, quantities: np.ndarray) -> np.ndarray:
        """By solution and quantity. It is off by what the branches lose, so only its differences mean anything."""
        start, sensor, weight, bounds = self._spec.quantities
        is_upper, quantity = np.divmod(quantities, max(len(bounds), 1))
        if not len(quantity):
            return np.zeros((len(solutions.head), 0))
        counts = np.diff(start)[quantity]
        firsts = np.cumsum(counts) - counts
        terms = np.repeat(start[quantity] - firsts, counts) + np.arange(counts.sum())
        readings = self._read(sensor[terms], solutions, np.zeros(len(solutions.head)))
        readings = readings.clip(np.where(sensor[terms, 0] == sensors.PRESSURE, STARVED_SLACK, -np.inf))
        return np.add.reduceat(readings * weight[terms], firsts, axis=1) * np.where(is_upper, -1, 1)

    def _pressure(self, solutions: Solutions, nodes: np.ndarray) -> np.ndarray:
        head = (self.reduced.head_shares[nodes] @ solutions.head.T).T
        return (head - self._network.elevation[nodes]) * self._network.pressure_per_head

    def _flow(self, solutions: Solutions, links: np.ndarray) -> np.ndarray:
        return np.abs(solutions.flow[:, self._places(links)])

    def _places(self, links: np.ndarray) -> list[int]:
        return [self.reduced.link_at[link] for link in links.tolist()]

    def _read(self, sources: np.ndarray, solutions: Solutions, times: np.ndarray) -> np.ndarray:
        readings = np.empty((len(times), len(sources)))
        for kind in np.unique(sources[:, 0]).tolist():
            readings[:, sources[:, 0] == kind] = self._sensors(
                kind, sources[sources[:, 0] == kind, 1], solutions, times
            )
        return readings

    def _sensors(self, kind: int, at: np.ndarray, solutions: Solutions, times: np.ndarray) -> np.ndarray:
        """As `sensors.read_sensor`, for the kinds that quantities, conditions and leading integrals have."""
        spec, network, reduced = self._spec, self._network, self.reduced
        match kind:
            case sensors.LEVEL:
                return solutions.head[:, reduced.tanks[at]] - spec.tanks.bottom[at]
            case sensors.SPEED:
                links = self._places(spec.rows.link[at])
                return np.where(
                    at < spec.rows.pumps, np.nan_to_num(solutions.setting[:, links]), solutions.state[:, links] != SHUT
                )
            case sensors.CLOCK:
                return ((times + spec.timing.start_clock) % DAY)[:, None]
            case sensors.ELAPSED:
                return times[:, None]
            case sensors.PRESSURE:
                return self._pressure(solutions, at)
            case sensors.SUPPLY | sensors.DRAWN:
                supply = -reduced.inflows(solutions)[1][:, np.searchsorted(network.reservoirs, at)]
                return supply if kind == sensors.SUPPLY else supply.clip(0)
            case sensors.DEFICIT:
                met = np.sqrt(np.clip(self._pressure(solutions, at) / network.required_pressure, 0, 1))
                return self._demand[at] * (1 - met)
            case sensors.LEAKAGE:
                into_storage = sum(inflows.sum(axis=1) for inflows in reduced.inflows(solutions))
                return (-into_storage - network.total_demand(times))[:, None]
            case sensors.FLOW:
                return self._flow(solutions, at)
            case sensors.VELOCITY:
                return self._flow(solutions, at) / (np.pi * network.diameter[at] ** 2 / 4)
            case sensors.POWER:
                return reduced.power(solutions)[:, at]
            case sensors.IS_RUNNING:
                return solutions.state[:, self._places(spec.pumps.link[at])] > CHECKED
            case sensors.IS_OPEN:
                return solutions.state[:, self._places(at)] > CHECKED
            case sensors.IS_EMPTY:
                return ((solutions.saturation[:, reduced.tanks] == EMPTY) & (reduced.inflows(solutions)[0] < 1e-5))[
                    :, at
                ]
            case sensors.IS_BLOCKED | sensors.IS_OVERRUN:
                return reduced.pump_faults(solutions)[kind - sensors.IS_BLOCKED][:, at]
        return np.zeros((1, 1))  # a setting that no plan drives


def _kept_links(problem: Problem, spec: RunSpec) -> set[int]:
    """Those that something switches, and those in which or beside which something is read."""
    network, document = problem.stripped.network, problem.stripped.document
    kept = {network.link_at[link] for link in controlled_links(document)} | {*spec.followers.link.tolist()}
    kept |= {*spec.quantities.sensor[spec.quantities.sensor[:, 0] == sensors.VELOCITY, 1].tolist()}
    for kind, at in [*spec.conditions.sensor.tolist(), *spec.integrals.sensor[: spec.integrals.leading].tolist()]:
        if kind in (sensors.FLOW, sensors.IS_OPEN):
            kept.add(at)
        elif kind in (sensors.PRESSURE, sensors.DEFICIT):
            kept.add(int((network.ends == at).any(axis=1).argmax()))
    return kept
