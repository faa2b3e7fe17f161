"""The compiled loop that runs a project as it stands, and keeps what a replay holds."""

import math
from typing import NamedTuple

import numpy as np

from epaopt.base.compiled import by_reference, helper, kernel
from epaopt.engine import codes, native
from epaopt.engine.native import GET_LINK, GET_NODE

# EPANET meets a demand that has no supply by forcing it through a closed link, at an absurd pressure.
STARVED_PRESSURE = -100.0
TIME, BALANCED, STARVED, LOWEST_PRESSURE, OUTFLOW, FIRST_PROBE = range(6)  # columns of a row


class Extremes(NamedTuple):
    """The lowest and highest value of each element, and when they came."""

    low: np.ndarray
    high: np.ndarray
    low_time: np.ndarray
    high_time: np.ndarray

    @staticmethod
    def empty(count: int) -> "Extremes":
        return Extremes(np.full(count, np.inf), np.full(count, -np.inf), *np.zeros((2, count), np.int64))

    def add(self, time: int, values: np.ndarray) -> None:
        self.low_time[values < self.low] = time
        self.high_time[values > self.high] = time
        np.fmin(self.low, values, out=self.low)
        np.fmax(self.high, values, out=self.high)

    def joined(self, later: "Extremes") -> "Extremes":
        low_time = np.where(later.low < self.low, later.low_time, self.low_time)
        high_time = np.where(later.high > self.high, later.high_time, self.high_time)
        return Extremes(np.fmin(self.low, later.low), np.fmax(self.high, later.high), low_time, high_time)


class Totals(NamedTuple):
    """Sums over time. By node: m³ that pressure-driven demand went without, and seconds at a negative pressure.

    By link: the m³ that passed each way, and the seconds for which a valve could not keep to its setting.
    """

    deficit: np.ndarray
    unsupplied_seconds: np.ndarray
    forward: np.ndarray
    backward: np.ndarray
    failing_seconds: np.ndarray


class Setup(NamedTuple):
    """What is read. `probes` are a getter, a position and a property for each further column of a row.

    A row's OUTFLOW is what leaves the `leaking` nodes if all their demand is met.
    Demands are multiplied by each of the `multipliers` from its time in `periods` on, if there are any.
    """

    accuracy: float
    pressure_unit: float
    velocity_unit: float
    flow_unit: float
    pressure_driven: bool
    is_customer: np.ndarray
    leaking: np.ndarray
    regulating: np.ndarray  # the valves that set a flow or a pressure
    tank_node: np.ndarray
    empty_head: np.ndarray  # in the model's units
    probes: np.ndarray
    periods: np.ndarray
    multipliers: np.ndarray


class Recording(NamedTuple):
    """`supplied_pressure` is a node's lowest while no empty tank starved it.

    `time` holds that of the next step, and `seconds` the length of the last, which is not yet in the `totals`.
    """

    pressure: Extremes
    velocity: Extremes
    totals: Totals
    supplied_pressure: np.ndarray
    rates: Totals  # in the present step
    time: np.ndarray
    seconds: np.ndarray
    most_trials: np.ndarray
    unbalanced_left: np.ndarray  # steps, before the run is given up
    halt: np.ndarray


@helper
def note_extreme(extremes: Extremes, at: int, value: float, time: int) -> None:
    if value < extremes.low[at]:
        extremes.low[at], extremes.low_time[at] = value, time
    if value > extremes.high[at]:
        extremes.high[at], extremes.high_time[at] = value, time


@helper
def _read_nodes(api: np.ndarray, setup: Setup, recording: Recording, time: int, row: np.ndarray) -> None:
    has_empty_tank = False
    for tank in range(len(setup.tank_node)):
        has_empty_tank |= native.value(api, GET_NODE, setup.tank_node[tank], codes.HEAD) <= setup.empty_head[tank]
    row[STARVED], row[LOWEST_PRESSURE] = 0.0, math.inf
    for node in range(len(setup.is_customer)):
        pressure = native.value(api, GET_NODE, node, codes.PRESSURE) * setup.pressure_unit
        note_extreme(recording.pressure, node, pressure, time)
        if not math.isfinite(pressure):
            row[BALANCED] = 0.0
        if has_empty_tank and pressure < STARVED_PRESSURE:
            row[STARVED] = 1.0
        elif pressure < recording.supplied_pressure[node]:
            recording.supplied_pressure[node] = pressure
        if setup.is_customer[node] and pressure < row[LOWEST_PRESSURE]:
            row[LOWEST_PRESSURE] = pressure
        recording.rates.unsupplied_seconds[node] = 1.0 if pressure < 0 else 0.0
        if setup.pressure_driven:
            deficit = native.value(api, GET_NODE, node, codes.DEMANDDEFICIT)
            recording.rates.deficit[node] = max(deficit, 0.0) * setup.flow_unit


@helper
def full_outflow(api: np.ndarray, nodes: np.ndarray) -> float:
    """What the junctions leak and what they ask for, in the model's units."""
    outflow = 0.0
    for node in nodes:
        outflow += native.value(api, GET_NODE, node, codes.DEMAND)
        outflow += native.value(api, GET_NODE, node, codes.DEMANDDEFICIT)
    return outflow


@helper
def _read_links(api: np.ndarray, setup: Setup, recording: Recording, time: int) -> None:
    for link in range(len(recording.rates.forward)):
        velocity = native.value(api, GET_LINK, link, codes.VELOCITY) * setup.velocity_unit
        note_extreme(recording.velocity, link, velocity, time)
        flow = native.value(api, GET_LINK, link, codes.FLOW) * setup.flow_unit
        recording.rates.forward[link] = flow if flow > 0 else 0.0
        recording.rates.backward[link] = -flow if flow < 0 else 0.0
    for link in setup.regulating:
        is_failing = native.value(api, GET_LINK, link, codes.PUMP_STATE) >= codes.XFCV
        recording.rates.failing_seconds[link] = 1.0 if is_failing else 0.0


@helper
def _accumulate(totals: np.ndarray, rates: np.ndarray, seconds: int) -> None:
    for at in range(len(totals)):
        totals[at] += rates[at] * seconds


@kernel
def record_steps(
    api: np.ndarray, whole_setup: Setup, whole_recording: Recording, until: int, rows: np.ndarray
) -> tuple[int, bool]:
    """Go on with a run `until` a time, or until the `rows` are full. Gives those filled, and whether it has ended."""
    setup, recording, period = by_reference(whole_setup), by_reference(whole_recording), 0
    for at in range(len(rows)):
        _accumulate(recording.totals.deficit, recording.rates.deficit, recording.seconds[0])
        _accumulate(recording.totals.unsupplied_seconds, recording.rates.unsupplied_seconds, recording.seconds[0])
        _accumulate(recording.totals.forward, recording.rates.forward, recording.seconds[0])
        _accumulate(recording.totals.backward, recording.rates.backward, recording.seconds[0])
        _accumulate(recording.totals.failing_seconds, recording.rates.failing_seconds, recording.seconds[0])
        while period < len(setup.periods) and setup.periods[period] <= recording.time[0]:
            native.set_demand_multiplier(api, setup.multipliers[period])
            period += 1
        time, balanced = native.solve(api, setup.accuracy)
        if time < 0 or recording.halt[0]:
            return at, True
        row = rows[at]
        row[TIME], row[BALANCED] = time, 1.0 if balanced else 0.0
        recording.most_trials[0] = max(recording.most_trials[0], native.trials(api))
        _read_nodes(api, setup, recording, time, row)
        _read_links(api, setup, recording, time)
        row[OUTFLOW] = full_outflow(api, setup.leaking) * setup.flow_unit
        for probe in range(len(setup.probes)):  # before the step is left, because rules switch pumps inside EN_nextH
            getter, position, code = setup.probes[probe, 0], setup.probes[probe, 1], setup.probes[probe, 2]
            row[FIRST_PROBE + probe] = native.value(api, getter, position, code)
        recording.unbalanced_left[0] -= 0 if balanced else 1
        seconds = native.advance(api)
        if seconds <= 0 or recording.unbalanced_left[0] < 0:
            return at + 1, True
        recording.time[0], recording.seconds[0] = time + seconds, seconds
        if time >= until:
            return at + 1, False
    return len(rows), False
