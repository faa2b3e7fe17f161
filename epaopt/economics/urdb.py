"""A record of OpenEI's Utility Rate Database."""

import datetime
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from epaopt.base.errors import bad_input
from epaopt.base.units import HOUR
from epaopt.economics.charges import MonthlyRate

_SATURDAY = 5
_LEFT_OUT = {
    "fixed": "the fixed charge", "min": "the minimum charge", "annualmin": "the minimum charge",
    "demandratchet": "the demand ratchet", "lookback": "the demand ratchet",
    "coincidentrate": "the coincident demand charge",
    "demandreactive": "the charge for reactive power", "fueladjust": "the monthly fuel adjustments",
    "demandwindow": "the averaging of demand over some minutes", "energyattrs": "the discounts in its attributes",
    "demandattrs": "the discounts in its attributes",
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class UtilityRate:
    """`energy` is the price of a kWh, by weekday or weekend, month and hour."""

    energy: np.ndarray
    demand: list[MonthlyRate]
    notes: tuple[str, ...]

    def during(self, start: datetime.datetime, duration: int) -> tuple[np.ndarray, np.ndarray]:
        """The seconds into a run from which each price holds, and the prices."""
        times = np.maximum(np.arange(-(60 * start.minute + start.second), max(duration, 1), HOUR), 0)
        return times, np.array([_at(self.energy, start + datetime.timedelta(seconds=time)) for time in times.tolist()])


def _at(table: np.ndarray, clock: datetime.datetime) -> Any:
    return table[int(clock.weekday() >= _SATURDAY), clock.month - 1, clock.hour]


def read_utility_rate(content: Any, name: str) -> UtilityRate | None:
    """None for JSON that is no such record."""
    items = content.get("items", [content]) if isinstance(content, dict) else content
    records = (
        [item for item in items if isinstance(item, dict) and "energyratestructure" in item]
        if isinstance(items, list)
        else []
    )
    if not records:
        return None
    if len(records) > 1:
        raise bad_input(f"holds {len(records)} tariffs", "Keep the one that applies", name)
    try:
        return _from_record(records[0], name)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        message = f"is not a whole record of the Utility Rate Database ({type(error).__name__}: {error})"
        raise bad_input(message, "Download it again, with detail=full", name) from None


def _from_record(record: dict[str, Any], name: str) -> UtilityRate:
    def rates(part: str) -> np.ndarray:
        return np.array(
            [float(tiers[0].get("rate", 0)) + float(tiers[0].get("adj", 0)) for tiers in record.get(part) or ()]
        )

    def schedule(kind: str) -> np.ndarray:
        return np.array([record[f"{kind}{days}schedule"] for days in ("weekday", "weekend")], int).reshape(2, 12, 24)

    def is_in(periods: np.ndarray, period: int, clock: datetime.datetime) -> bool:
        return bool(_at(periods, clock) == period)

    demand = []
    for period, rate in enumerate(rates("demandratestructure")):
        demand.append(MonthlyRate(f"demand period {period}", rate, partial(is_in, schedule("demand"), period)))
    for period, rate in enumerate(rates("flatdemandstructure")):
        months = np.broadcast_to(np.array(record["flatdemandmonths"], int).reshape(12, 1), (2, 12, 24))
        demand.append(MonthlyRate("demand at any time", rate, partial(is_in, months, period)))
    left_out = [
        what
        for stem, what in _LEFT_OUT.items()
        if any(key.startswith(stem) and np.any(value) for key, value in record.items())
    ]
    structures = (record.get(f"{part}structure") or () for part in ("energyrate", "demandrate", "flatdemand"))
    left_out += ["all tiers but the first"] * any(len(tiers) > 1 for periods in structures for tiers in periods)
    units = {record.get(key) or "kW" for key in ("demandrateunit", "flatdemandunit")} - {"kW"}
    left_out += [f"that demand is billed in {unit} and not kW" for unit in sorted(units)]
    note = f"{name}: these parts are left out: {', '.join(dict.fromkeys([*left_out, 'holidays and taxes']))}."
    return UtilityRate(rates("energyratestructure")[schedule("energy")], demand, (note,))
