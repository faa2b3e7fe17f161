"""What a compiled run of a plan drives and watches, as arrays. Times are in seconds, and all else is in SI."""

from typing import NamedTuple

import numpy as np


class Timing(NamedTuple):
    horizon: int
    slot: int
    phase: int  # by which the first slot is short
    repeats: bool  # the plan is a day's, and begins again each day
    start_clock: int
    pattern_step: int
    pattern_start: int
    most_steps: int


class UnitFactors(NamedTuple):
    """From the model's units."""

    length: float
    pressure: float
    flow: float
    velocity: float


class Charges(NamedTuple):
    """Demand charges, and then meters with a surplus: the price of a kW, the kW that are due anyway, and 1 for each
    pump and each pattern period that counts. By period, `others` are the kW of all else on the meter, and each kWh
    that pumps take from a surplus costs less by the `gain`. The `constant` is due on top of all.
    """

    rate: np.ndarray
    floor: np.ndarray
    pump: np.ndarray
    period: np.ndarray
    others: np.ndarray
    gain: np.ndarray
    constant: float


class Pumps(NamedTuple):
    """Every pump of the model. Where a fault is allowed, an integral limits its hours."""

    link: np.ndarray
    least_flow: np.ndarray  # in the model's units
    may_block: np.ndarray
    may_overrun: np.ndarray


class Rows(NamedTuple):
    """A plan has so many `pumps`, and then valves, which are driven as their own followers."""

    pumps: int
    link: np.ndarray
    regulates: np.ndarray  # whether it is a pressure valve
    speeds: np.ndarray


class Followers(NamedTuple):
    """Links that follow a row, with the toolkit property and value for off and for on."""

    link: np.ndarray
    row: np.ndarray
    code: np.ndarray
    value: np.ndarray


class Quantities(NamedTuple):
    """Weighted sums of sensors, each with a lower and an upper bound that hold in every step."""

    start: np.ndarray  # the first term of each, and the end of the last
    sensor: np.ndarray
    weight: np.ndarray
    bounds: np.ndarray


class Conditions(NamedTuple):
    """States that are forbidden. Each term has a sensor, and in its `test` a threshold and a direction."""

    start: np.ndarray
    sensor: np.ndarray
    test: np.ndarray


class Integrals(NamedTuple):
    """Sensors summed over the run. The `leading` ones each have a place in an outcome."""

    sensor: np.ndarray
    bounds: np.ndarray  # lower, upper, and the unit of an excess
    price: np.ndarray
    leading: int


class Tanks(NamedTuple):
    node: np.ndarray
    bottom: np.ndarray
    empty: np.ndarray
    capacity: np.ndarray
    floor: np.ndarray  # negative if it may run empty
    target: np.ndarray


class Leaks(NamedTuple):
    """The junctions at which water may be lost, and by pattern period from the start what they ask for."""

    node: np.ndarray
    demand: np.ndarray


class RunSpec(NamedTuple):
    timing: Timing
    accuracy: float
    demand_multiplier: float
    units: UnitFactors
    prices: np.ndarray  # by pattern period from the start, and by pump
    charges: Charges
    pumps: Pumps
    rows: Rows
    followers: Followers
    quantities: Quantities
    conditions: Conditions
    integrals: Integrals
    tanks: Tanks
    leaks: Leaks
