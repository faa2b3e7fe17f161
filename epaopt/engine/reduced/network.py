"""A network's skeleton, ready to solve, and what its solutions mean for pumps, tanks and reservoirs."""

from collections.abc import Collection

import numpy as np

from epaopt.base.units import GRAVITY
from epaopt.engine import codes, native
from epaopt.engine.curves import head_at, kilowatts, runout
from epaopt.engine.friction import flow_exponent
from epaopt.engine.network import Network
from epaopt.engine.reduced import newton
from epaopt.engine.reduced.cholesky import analyse
from epaopt.engine.reduced.newton import ACTIVE, CHECKED, EMPTY, FULL, OPEN, SHUT, Solutions, System
from epaopt.engine.reduced.skeleton import skeleton_of
from epaopt.engine.replay import EMPTY_MARGIN

_CURVE_PIECES = 32
_SMALL_VELOCITY = 0.02  # m/s
_LEAST_VALVE_LOSS = 0.1  # velocity heads
_NEAR_RUNOUT = 0.985
_USUAL_LIFT = 30.0  # m, for a first guess at the flow of a constant-power pump
_REGULATING = (codes.PRV, codes.PSV, codes.FCV)


class ReducedNetwork:
    """For one thread at a time. `probes` are the getter, position and property of all that `solutions` needs."""

    def __init__(self, network: Network, kept_links: Collection[int]) -> None:
        skeleton = skeleton_of(network, kept_links)
        is_junction = network.node_kind[skeleton.nodes] == codes.JUNCTION
        is_inner = is_junction[skeleton.ends].all(axis=1)
        junctions = int(is_junction.sum())  # EPANET numbers them first
        place, inner_entries, factors = analyse(junctions, skeleton.ends[is_inner])
        place = np.append(place, np.arange(junctions, len(is_junction)))
        order, links = np.argsort(place), skeleton.links
        self._network, self.nodes, self.links = network, skeleton.nodes[order], links
        self.head_shares = skeleton.head_shares[:, order]
        self.link_at = {link: at for at, link in enumerate(links.tolist())}
        self.pumps = np.array([self.link_at[pump.link] for pump in network.pumps], np.int64)
        self.tanks, self.reservoirs = (
            np.searchsorted(skeleton.nodes, of) for of in (network.tank_nodes, network.reservoirs)
        )
        self._kind, self._ends = network.link_kind[links], place[skeleton.ends].astype(np.int64)
        self._devices = np.flatnonzero(self._kind >= codes.PUMP)
        self._switchable = np.flatnonzero(
            (self._kind != codes.PIPE) | ~is_inner | np.isin(links, list(kept_links)) | ~network.starts_open[links]
        )
        stores = np.append(self.tanks, self.reservoirs)
        self._store_links = np.flatnonzero(~is_inner)
        self._incidence = np.subtract(*(self._ends[~is_inner, side, None] == stores for side in (1, 0)), dtype=float)
        entry, pump = np.full((2, len(links)), -1)
        entry[is_inner], pump[self.pumps] = inner_entries, np.arange(len(self.pumps))
        area = np.pi * np.maximum(network.diameter[links], 1e-3) ** 2 / 4
        self._velocity_head = 1 / (2 * GRAVITY * area**2)  # for a unit of flow
        valve_loss = np.maximum(network.minor_loss[links], _LEAST_VALVE_LOSS) * self._velocity_head
        self._overflows = np.array([tank.overflows for tank in network.tanks], bool)
        self._least_flow = np.array([pump.least_flow for pump in network.pumps], float)
        water_power = np.array([pump.rated_power / kilowatts(1.0, 1.0) for pump in network.pumps], float)
        runouts = np.array([runout(p.head_curve) if len(p.head_curve) else 0.0 for p in network.pumps], float)
        lift = np.zeros((len(runouts), _CURVE_PIECES + 1))
        for at in np.flatnonzero(runouts):
            lift[at] = head_at(network.pumps[at].head_curve, np.linspace(0, runouts[at], _CURVE_PIECES + 1))
        self._system = System(
            ends=self._ends,
            entry=entry,
            kind=self._kind.astype(np.int64),
            resistance=np.where(self._kind < codes.PUMP, skeleton.resistance, valve_loss),
            exponent=np.where(self._kind < codes.PUMP, flow_exponent(network), 2.0),
            small_flow=_SMALL_VELOCITY * area,
            pump=pump,
            lift=lift,
            runout=runouts + water_power / _USUAL_LIFT,
            water_power=water_power,
            overflows=np.isin(np.arange(len(place)), self.tanks[self._overflows]),
            factors=factors,
            offset=np.zeros(len(links)),
            demand=np.zeros(len(place)),
            law=np.zeros((len(links), 3)),
            conductance=np.zeros(len(links)),
            residual=np.zeros(len(links)),
            change=np.zeros(len(place)),
        )
        self._probed = (
            (native.GET_NODE, self.nodes, codes.HEAD),
            (native.GET_LINK, links, codes.FLOW),
            (native.GET_LINK, links[self._switchable], codes.PUMP_STATE),
            (native.GET_LINK, links[self._devices], codes.SETTING),
        )
        self.probes = np.array([(getter, at, code) for getter, of, code in self._probed for at in of], np.int64)

    def compile(self) -> None:
        none = self.solutions(np.zeros((0, len(self.probes)), np.float32))
        self.settle(none, np.zeros(0, np.int64), none)
        self.nudged(none, 0.0)

    def solutions(self, readings: np.ndarray) -> Solutions:
        """From the `probes`' readings in EPANET, which have a row for each solution."""
        network, units = self._network, self._network.units
        widths = np.cumsum([len(positions) for _, positions, _ in self._probed])
        head, flow, status, given = np.split(readings.astype(float), widths[:-1], axis=1)
        setting, state = np.full(flow.shape, np.nan), np.full(flow.shape, OPEN, np.int8)
        setting[:, self._devices] = self._in_si(self._devices, given)
        kind, has_setting = self._kind[self._switchable], np.isfinite(setting[:, self._switchable])
        closes_itself = (kind == codes.CVPIPE) | (np.isin(kind, _REGULATING) & has_setting)
        is_shut = ((status == codes.PUMP_CLOSED) & ~closes_itself) | ((kind == codes.PUMP) & ~has_setting)
        is_active = (status == codes.ACTIVE) & np.isin(kind, _REGULATING) & has_setting
        state[:, self._switchable] = np.select(
            [is_shut, status <= codes.PUMP_CLOSED, is_active], [SHUT, CHECKED, ACTIVE], OPEN
        )
        head, saturation = head * units.factor("length"), np.zeros(head.shape, np.int8)
        level = head[:, self.tanks] - network.elevation[network.tank_nodes]
        is_full = level >= np.array([tank.maximum for tank in network.tanks]) - EMPTY_MARGIN
        is_empty = level <= np.array([tank.minimum for tank in network.tanks]) + EMPTY_MARGIN
        saturation[:, self.tanks] = FULL * is_full + EMPTY * is_empty
        flow, own = flow * units.factor("flow"), self._switchable
        # The toolkit gives no flow in a closed link, though that is how EPANET feeds a part that is cut off.
        leak = newton.CLOSED_CONDUCTANCE * (head[:, self._ends[own, 0]] - head[:, self._ends[own, 1]])
        flow[:, own] = np.where(state[:, own] <= CHECKED, leak, flow[:, own])
        return Solutions(head, flow, state, setting, saturation)

    def _in_si(self, links: np.ndarray, given: np.ndarray) -> np.ndarray:
        """EPANET gives 0 for a pump that is off, and for a valve that is fixed open or closed."""
        network, kind = self._network, self._kind[links]
        held = self.nodes[self._ends[links, (kind == codes.PRV).astype(int)]]
        head = given * network.units.factor("pressure") / network.pressure_per_head + network.elevation[held]
        kinds = [kind == codes.PUMP, np.isin(kind, (codes.PRV, codes.PSV)), kind == codes.FCV, kind == codes.TCV]
        settings = [given, head, given * network.units.factor("flow"), given * self._velocity_head[links]]
        return np.where(given != 0, np.select(kinds, settings, np.nan), np.nan)

    def command(self, solutions: Solutions, rows: np.ndarray, link: int, code: int, value: np.ndarray | float) -> None:
        """Do to these rows what setting a link's STATUS or SETTING does in the toolkit. `link` is the network's."""
        at, values = self.link_at[link], np.broadcast_to(value, rows.shape)
        is_valve_setting = code == codes.SETTING and self._kind[at] > codes.PUMP
        solutions.state[rows, at] = np.where((values > 0) | is_valve_setting, OPEN, SHUT)
        takes_value = code == codes.SETTING or self._kind[at] == codes.PUMP
        solutions.setting[rows, at] = self._in_si(np.array([at]), values) if takes_value else np.nan

    def settle(self, known: Solutions, origins: np.ndarray, changed: Solutions) -> None:
        """Solve `changed` in place. Its rows are those of `known` at `origins`, with other commands or saturations."""
        newton.settle(self._system, known, origins, changed)

    def nudged(self, known: Solutions, rise: float) -> Solutions:
        """To first order: each known solution with each tank in turn `rise` higher."""
        count = len(self.tanks)
        heads, flows = (np.zeros((len(known.head), count, len(of))) for of in (self.nodes, self.links))
        newton.differentiate(self._system, known, self.tanks, heads, flows)
        nudged = taken(known, np.repeat(np.arange(len(known.head)), count))
        for values, slopes in ((nudged.head, heads), (nudged.flow, flows)):
            values += rise * slopes.reshape(values.shape)
        return nudged

    def inflows(self, solutions: Solutions) -> tuple[np.ndarray, np.ndarray]:
        """What each tank gains, and each reservoir. A full tank gains nothing, and an empty one loses nothing."""
        tanks, reservoirs = np.split(solutions.flow[:, self._store_links] @ self._incidence, [len(self.tanks)], axis=1)
        return np.where(solutions.saturation[:, self.tanks] * tanks > 0, 0, tanks), reservoirs

    def is_held(self, solutions: Solutions) -> np.ndarray:
        """By tank: FULL or EMPTY where its being so closes a link or makes it spill, and otherwise 0."""
        closed = (solutions.state[:, self._store_links] == CHECKED) @ np.abs(self._incidence[:, : len(self.tanks)])
        return solutions.saturation[:, self.tanks] * ((closed > 0) | self._overflows)

    def power(self, solutions: Solutions) -> np.ndarray:
        """Of each pump, in kW."""
        flow = solutions.flow[:, self.pumps]
        flow = flow * ((solutions.state[:, self.pumps] == OPEN) & (flow >= self._least_flow))
        lift = np.abs(np.subtract(*(solutions.head[:, self._ends[self.pumps, side]] for side in (1, 0))))
        rated_flow = flow / np.nan_to_num(solutions.setting[:, self.pumps], nan=1.0)
        efficiency = np.empty(flow.shape)
        for at, pump in enumerate(self._network.pumps):
            efficiency[:, at] = np.interp(rated_flow[:, at], *pump.efficiency_curve.T)
        return self._network.specific_gravity * kilowatts(flow, lift) / efficiency.clip(0.01, 1)

    def pump_faults(self, solutions: Solutions) -> tuple[np.ndarray, np.ndarray]:
        """By pump: whether it is blocked, and whether it runs beyond its curve."""
        state, flow = solutions.state[:, self.pumps], solutions.flow[:, self.pumps]
        is_low = flow < self._least_flow
        most = np.where(self._system.water_power > 0, np.inf, self._system.runout) * solutions.setting[:, self.pumps]
        return (state == CHECKED) | ((state == OPEN) & is_low), (state == OPEN) & (flow > _NEAR_RUNOUT * most)


def taken(solutions: Solutions, rows: np.ndarray) -> Solutions:
    """A copy of these rows."""
    return Solutions(*(values[rows] for values in solutions))
