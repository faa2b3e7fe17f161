"""The pressure that each junction needs in the normal run."""

from dataclasses import dataclass

import numpy as np

from epaopt.base.text import listed
from epaopt.engine import codes
from epaopt.engine.replay import Replay
from epaopt.service.limits import DEFAULT_FLOOR, Limits
from epaopt.sizing.options import SizeOptions

_BELOW_TODAY = 0.01  # m: room for rounding, where a floor is today's pressure


@dataclass(frozen=True, eq=False)
class Floors:
    """By node. `for_delivery` is what pressure-driven demand needs to be met in full, and is part of `low`.

    `best` is the lowest pressure in a run with ample pipes. The `high_up` junctions are only held to today's.
    """

    low: np.ndarray
    high: np.ndarray
    for_delivery: np.ndarray
    excused: np.ndarray
    best: np.ndarray
    high_up: np.ndarray
    notes: tuple[str, ...]

    def in_an_emergency(self, residual: float) -> np.ndarray:
        """The `residual` wherever the normal floor is higher. A junction that has less today must only keep some."""
        low = np.minimum(self.low, residual)
        low[self.high_up[low[self.high_up] < residual]] = 0.0
        return np.maximum(low, self.for_delivery)


def complete_floors(
    given: Limits,
    options: SizeOptions,
    largest: Replay,
    today: Replay | None,
    open_ended: np.ndarray,
    joints: np.ndarray,
) -> Floors:
    """Give every junction a floor, but excuse one without demand that no pipe can lift, as on a pump's suction side.

    `today` is the model as it stands, if it works. At the `open_ended` nodes, the pressure follows from a station
    that is yet to be designed. The `joints` lie inside pipes, and are excused without a word.
    """
    network, low, notes = largest.network, given.min_pressure.copy(), []
    show, customers = network.units.show, network.customers
    usual = (today or largest).pressure.low
    best = np.where(open_ended, np.inf, np.maximum(largest.pressure.low, usual))

    def names(nodes: np.ndarray) -> str:
        return listed([network.node_ids[node] for node in nodes])

    high_up = np.zeros(0, np.int64)
    unset = np.isinf(low) & (network.node_kind == codes.JUNCTION)
    low[unset] = 0.0
    if options.min_pressure is None and options.limits is None and len(customers):
        low[customers] = np.minimum(DEFAULT_FLOOR, given.max_pressure[customers])
        notes.append(f"No minimum pressure is given, so it is {show(DEFAULT_FLOOR, 'pressure')}.")
        if today and len(high_up := customers[(usual < low)[customers] & ~open_ended[customers]]):
            low[high_up] = usual[high_up] - _BELOW_TODAY
            notes.append(f"These junctions have less today, and are held to that: {names(high_up)}.")

    general = (
        unset if options.min_pressure is None else low == network.units.parse(options.min_pressure, "pressure", "")
    )
    general[customers] = general[joints] = False
    low[joints] = -np.inf
    excused = np.flatnonzero(general & ~open_ended & ((best < low) | (unset & (usual < low))))
    if len(excused):
        low[excused] = np.where(usual[excused] > 0, 0.0, -np.inf)
        notes.append(
            f"These junctions have no demand and no pipe gives them the minimum pressure, so they are excused: "
            f"{names(excused)}."
        )

    for_delivery = np.full(len(low), -np.inf)
    if network.pressure_driven:
        consumers, required = network.consumers, network.required_pressure
        for_delivery[consumers] = np.where(best[consumers] < required, -np.inf, required)
        short = consumers[best[consumers] < required]
        low[short] = np.maximum(low[short], usual[short] - _BELOW_TODAY)
        notes.append(
            f"Demand is pressure-driven, so customers are given the {show(required, 'pressure')} that it takes."
        )
    return Floors(
        np.maximum(low, for_delivery),
        given.max_pressure,
        for_delivery,
        np.union1d(excused, joints),
        best,
        high_up,
        tuple(notes),
    )
