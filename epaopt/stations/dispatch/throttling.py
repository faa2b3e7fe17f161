"""The pumps that meet a duty with least power at given speeds, behind a valve that holds the flow down."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epaopt.base.compiled import by_reference, helper, kernel
from epaopt.stations.dispatch.pumps import Unit
from epaopt.stations.dispatch.splitting import MATCH
from epaopt.stations.sharing import choices_of

LOWEST, HIGHEST = range(2)  # speeds


class _Table(NamedTuple):
    """By rising head and by pump. Each pump is on its curve from its `first` head to its `last`."""

    head: np.ndarray
    flow: np.ndarray
    power: np.ndarray
    first: np.ndarray
    last: np.ndarray


class Throttled:
    """The pumps at their lowest or highest speeds."""

    def __init__(self, units: list[Unit], side: int) -> None:
        self._speeds = np.array([unit.speeds[side] for unit in units])
        own = [speed**2 * unit.head[::-1] for unit, speed in zip(units, self._speeds, strict=True)]
        head = np.unique(np.concatenate(own))
        points = np.array([unit.at(head, speed) for unit, speed in zip(units, self._speeds, strict=True)])
        ends = (np.searchsorted(head, [heads[end] for heads in own]) for end in (0, -1))
        self._table = _Table(head, points[:, 0].T.copy(), points[:, 1].T.copy(), *ends)
        self._choices = choices_of([unit.kind for unit in units])

    def meet(
        self, flows: np.ndarray, heads: np.ndarray, on: Sequence[int] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Speed, flow and power by duty and pump, and the pumps' head by duty; NaN if it cannot be met.

        With the best choice of pumps, or with those that are `on`.
        """
        choices = self._choices if on is None else np.array([sum(1 << pump for pump in set(on))])
        found, pump_heads = np.full((3, len(flows), len(self._speeds)), np.nan), np.full(len(flows), np.nan)
        _meet_all(self._table, choices, flows, heads, found, pump_heads)
        found[0] *= self._speeds
        return found, pump_heads


@helper
def _sum(values: np.ndarray, choice: int) -> float:
    total = 0.0
    for pump in range(len(values)):
        total += values[pump] * (choice >> pump & 1)
    return total


@helper
def _place(table: _Table, choice: int, flow: float, head: float, under: int) -> float:
    """Where in the table a choice gives the flow, with the head or more; else -1. The row `under` has no more."""
    low, high = under, len(table.head) - 1
    for pump in range(len(table.first)):
        if choice >> pump & 1:
            low, high = max(low, table.first[pump]), min(high, table.last[pump])
    if low >= high:
        return -1.0
    least, most = _sum(table.flow[high], choice), _sum(table.flow[low], choice)
    if not least * (1 - MATCH) <= flow <= most * (1 + MATCH):
        return -1.0
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if _sum(table.flow[middle], choice) > flow else (low, middle)
    most, least = _sum(table.flow[low], choice), _sum(table.flow[high], choice)
    share = min(max((most - flow) / (most - least), 0.0), 1.0) if most > least else 0.0
    is_enough = table.head[low] + share * (table.head[high] - table.head[low]) >= head * (1 - MATCH)
    return low + min(share, 1 - 1e-9) if is_enough else -1.0


@kernel
def _meet_all(
    whole_table: _Table, choices: np.ndarray, flows: np.ndarray, heads: np.ndarray, found: np.ndarray, at: np.ndarray
) -> None:
    table = by_reference(whole_table)
    for duty in range(len(flows)):
        least, under = math.inf, max(np.searchsorted(table.head, heads[duty] * (1 - MATCH)) - 1, 0)
        for choice in choices:
            place = _place(table, choice, flows[duty], heads[duty], under)
            if place < 0:
                continue
            row, share = int(place), place % 1
            power = (1 - share) * _sum(table.power[row], choice) + share * _sum(table.power[row + 1], choice)
            if power < least:
                least, at[duty] = power, (1 - share) * table.head[row] + share * table.head[row + 1]
                for pump in range(len(table.first)):
                    is_on = found[0, duty, pump] = choice >> pump & 1
                    for what, values in ((1, table.flow), (2, table.power)):
                        own = (1 - share) * values[row, pump] + share * values[row + 1, pump]
                        found[what, duty, pump] = is_on * own
