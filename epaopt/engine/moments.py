"""One moment of a run, carried into a second project: the tanks' levels, and what controls have done to links.

A state is the time, the levels, and then a status and a setting for each switched link, all in the model's units.
"""

from typing import NamedTuple

import numpy as np

from epaopt.base.compiled import helper
from epaopt.engine import codes, native
from epaopt.engine.native import GET_LINK, GET_NODE
from epaopt.engine.network import Network
from epaopt.engine.replay import Replay

TIME, _LEVELS = range(2)
_REGULATING = 2.0  # the status of a valve whose setting counts, though it may be 0
_INSIDE = 1e-7  # EPANET refuses a level that rounding has put outside the tank


class Stateful(NamedTuple):
    """The elements that have a state."""

    tank_node: np.ndarray
    tank_shape: np.ndarray  # elevation, and least and highest level
    link: np.ndarray
    link_kind: np.ndarray


def stateful(network: Network, controlled: set[str]) -> Stateful:
    """In a steady model, controls have had no time to act, and so leave no state."""
    shape = [(network.elevation[tank.node], tank.minimum, tank.maximum) for tank in network.tanks]
    switched = {network.link_at[name] for name in controlled if network.times.duration}
    links = np.array(sorted(switched | {pump.link for pump in network.pumps if pump.speed_pattern}), np.int64)
    in_model_units = np.array(shape, float).reshape(-1, 3) / network.units.factor("length")
    return Stateful(network.tank_nodes, in_model_units, links, network.link_kind[links].astype(np.int64))


def state_size(elements: Stateful) -> int:
    return _LEVELS + len(elements.tank_node) + 2 * len(elements.link)


def levels_in(states: np.ndarray, elements: Stateful) -> np.ndarray:
    return states[:, _LEVELS : _LEVELS + len(elements.tank_node)]


def link_probes(elements: Stateful) -> list[tuple[int, int, int]]:
    """What a recorder has to read, for `states_of` its run."""
    return [(GET_LINK, link, code) for link in elements.link.tolist() for code in (codes.PUMP_STATE, codes.SETTING)]


def states_of(replay: Replay, elements: Stateful, readings: np.ndarray, times: np.ndarray) -> np.ndarray:
    """At these times, which may lie within steps. The `readings` are those of the `link_probes`."""
    states = np.zeros((len(times), state_size(elements)))
    states[:, TIME] = times
    for tank, level in enumerate(replay.level.T / replay.network.units.factor("length")):
        states[:, _LEVELS + tank] = np.interp(times, replay.time, level)
    links = states[:, _LEVELS + len(elements.tank_node) :]
    links[:] = readings[np.searchsorted(replay.time, times, "right") - 1]
    is_closed = links[:, ::2] == codes.PUMP_CLOSED
    links[:, ::2] = np.where(links[:, ::2] >= codes.ACTIVE, _REGULATING, ~is_closed)
    links[:, 1::2] *= ~(is_closed & (elements.link_kind == codes.PUMP))
    return states


@helper
def capture(api: np.ndarray, elements: Stateful, time: int, state: np.ndarray) -> None:
    state[TIME] = time
    for tank in range(len(elements.tank_node)):
        head = native.value(api, GET_NODE, elements.tank_node[tank], codes.HEAD)
        state[_LEVELS + tank] = head - elements.tank_shape[tank, 0]
    for at in range(len(elements.link)):
        link, place = elements.link[at], _LEVELS + len(elements.tank_node) + 2 * at
        status = native.value(api, GET_LINK, link, codes.PUMP_STATE)
        state[place] = _REGULATING if status >= codes.ACTIVE else 0.0 if status == codes.PUMP_CLOSED else 1.0
        state[place + 1] = native.value(api, GET_LINK, link, codes.SETTING)
        if elements.link_kind[at] == codes.PUMP and status == codes.PUMP_CLOSED:
            state[place + 1] = 0.0


@helper
def restart_from(api: np.ndarray, elements: Stateful, state: np.ndarray, levels: np.ndarray, afresh: bool) -> None:
    """Start a project with a state's tanks and links. `levels` that are numbers win over it."""
    for tank in range(len(elements.tank_node)):
        level = state[_LEVELS + tank] if np.isnan(levels[tank]) else levels[tank]
        level = min(max(level, elements.tank_shape[tank, 1] + _INSIDE), elements.tank_shape[tank, 2] - _INSIDE)
        native.try_node(api, elements.tank_node[tank], codes.TANKLEVEL, level)
    if afresh:
        native.restart(api)
    else:
        native.restart_from_last_flows(api)
    for at in range(len(elements.link)):
        kind, place = elements.link_kind[at], _LEVELS + len(elements.tank_node) + 2 * at
        status, setting = state[place], state[place + 1]
        has_a_setting = setting > 0 or status == _REGULATING
        if kind == codes.PUMP or (kind > codes.PUMP and kind != codes.GPV and has_a_setting):
            native.set_link(api, elements.link[at], codes.SETTING, setting)
        else:
            native.set_link(api, elements.link[at], codes.STATUS, min(status, 1.0))
