"""A record of OpenEI's Utility Rate Database."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from epaopt.base.errors import bad_input
from epaopt.base.units import HOUR
from epaopt.economics.charges import USUAL_LOOKBACK, MonthlyRate, Ratchet
from epaopt.economics.meters import Profile
from epaopt.economics.tiers import EnergyTiers, Tiers, Usage
from epaopt.economics.wall_clock import MINUTE, WallClock
from epaopt.tables.quantities import POWER

_STRUCTURES = ("energyratestructure", "demandratestructure", "flatdemandstructure", "coincidentratestructure")
_IS_WEEKEND = (0, 0, 0, 0, 0, 1, 1)
_KILOWATTS = {"kw": 1.0, "kva": 1.0, "hp": POWER["hp"]}
_LEFT_OUT = {
    "fixed": "the fixed charge", "min": "the minimum charge", "annualmin": "the minimum charge",
    "demandreactive": "the charge for reactive power", "demandwindow": "the averaging of demand over some minutes",
    "energyattrs": "the discounts in its attributes", "demandattrs": "the discounts in its attributes",
}  # fmt: skip
Record = dict[str, Any]


@dataclass(frozen=True, eq=False)
class UtilityRate:
    """By month, weekday and hour, its `schedule` picks one of the `periods`. `fuel` is added by month."""

    schedule: np.ndarray
    periods: list[EnergyTiers]
    fuel: np.ndarray
    demand: list[MonthlyRate]
    notes: tuple[str, ...]

    @property
    def is_tiered(self) -> bool:
        return any(len(set(period.rates)) > 1 for period in self.periods)

    def periods_in(self, clock: WallClock) -> Profile:
        times = clock.marks(HOUR)
        months, weekdays, minutes = clock.places_in_the_year(times)
        return Profile(times, self.schedule[months, weekdays, minutes * MINUTE // HOUR])

    def mean_prices(self, usage: Usage, days: int) -> np.ndarray:
        """By period, without the fuel, in a month of such usage."""
        return np.array([period.mean(usage, days) for period in self.periods])

    def during(self, clock: WallClock, usage: Usage) -> Profile:
        times, periods = self.periods_in(clock)
        prices = np.zeros(len(times))
        for month in clock.months():
            within = times >= month.begin
            prices[within] = self.mean_prices(usage, month.days)[periods[within]] + self.fuel[month.number % 12]
        return Profile(times, prices)


def read_utility_rate(content: Any, name: str) -> UtilityRate | None:
    """None for JSON that is no such record."""
    items = content.get("items", [content]) if isinstance(content, dict) else content
    records = [
        {key.lower(): value for key, value in item.items()}
        for item in (items if isinstance(items, list) else ())
        if isinstance(item, dict) and item.keys() & set(_STRUCTURES)
    ]
    if not records:
        return None
    if len(records) > 1:
        raise bad_input(f"holds {len(records)} tariffs", "Keep the one that applies", name)
    try:
        return _from_record(records[0], name)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        message = f"is not a whole record of the Utility Rate Database ({type(error).__name__}: {error})"
        raise bad_input(message, "Download it again, with detail=full", name) from None


def _from_record(record: Record, name: str) -> UtilityRate:
    periods = [*map(_energy_tiers, record.get("energyratestructure") or ())]
    schedule = _weekly(record, "energy") if periods else np.zeros((12, 7, 24), int)
    return UtilityRate(
        schedule=_checked(schedule, len(periods) or 1),
        periods=periods or [_energy_tiers([{}])],
        fuel=np.array(record.get("fueladjustmentsmonthly") or [0] * 12, float).reshape(12),
        demand=list(_demand_rates(record)),
        notes=tuple(f"{name}: {note}." for note in _notes(record)),
    )


def _checked(schedule: np.ndarray, periods: int) -> np.ndarray:
    if schedule.min() < 0 or schedule.max() >= periods:
        raise ValueError("a schedule names a period that has no rate")
    return schedule


def _weekly(record: Record, kind: str) -> np.ndarray:
    """By month, weekday and hour."""
    days = np.array([record[f"{kind}{days}schedule"] for days in ("weekday", "weekend")], int).reshape(2, 12, 24)
    return days[list(_IS_WEEKEND)].transpose(1, 0, 2)


def _tiers(tiers: list[Record]) -> Tiers:
    rates = tuple(float(tier.get("rate", 0)) + float(tier.get("adj") or 0) for tier in tiers)
    limits = tuple(float(tier["max"]) for tier in tiers[:-1])
    if not (rates and np.isfinite(rates).all() and all(limit >= 0 for limit in limits)):
        raise ValueError("a period has no rate, or a limit under zero")
    return Tiers(rates, (*limits, math.inf))


def _energy_tiers(tiers: list[Record]) -> EnergyTiers:
    """Their units are kWh, kWh/kW, kWh/hp or kWh/kVA, each of which may be daily."""
    plain, units = _tiers(tiers), [(tier.get("unit") or "kWh").lower() for tier in tiers]
    per = [unit.removesuffix(" daily").partition("/")[2] for unit in units]
    limits = tuple(limit / _KILOWATTS[one or "kw"] for limit, one in zip(plain.limits, per, strict=True))
    return EnergyTiers(plain.rates, limits, tuple(unit.endswith("daily") for unit in units), tuple(map(bool, per)))


def _demand_rates(record: Record) -> Iterator[MonthlyRate]:
    if record.get("demandratestructure"):
        yield from _rates(record, "demandrate", "demand period {}", _weekly(record, "demand"))
    if record.get("flatdemandstructure"):
        months = np.array(record["flatdemandmonths"], int).reshape(12, 1, 1)
        yield from _rates(record, "flatdemand", "demand at any time", months, _ratchet(record))
    if record.get("coincidentratestructure"):
        hours = np.array(record["coincidentrateschedule"], int).reshape(12, 1, 24)
        yield from _rates(record, "coincidentrate", "coincident period {}", hours)


def _rates(
    record: Record, part: str, name: str, schedule: np.ndarray, ratchet: Ratchet | None = None
) -> Iterator[MonthlyRate]:
    unit, periods = _demand_unit(record, part), record[f"{part}structure"]
    kilowatts = _KILOWATTS[unit.removesuffix(" daily")]
    by_hour = np.broadcast_to(_checked(schedule, len(periods)), (12, 7, 24))
    for period, tiers in enumerate(periods):
        is_open, in_kw = (by_hour == period).repeat(HOUR // MINUTE, 2), _tiers(tiers).scaled(1 / kilowatts, kilowatts)
        yield MonthlyRate(name.format(period), in_kw, is_open, unit.endswith("daily"), ratchet or Ratchet())


def _demand_unit(record: Record, part: str) -> str:
    """Older records have one for all demand."""
    return str(record.get(f"{part}unit") or record.get("demandunits") or "kW").lower()


def _ratchet(record: Record) -> Ratchet:
    """A share over 1 is a percentage."""
    by_month = np.array(record.get("demandratchetpercentage") or [0] * 12, float).reshape(12)
    shares = np.maximum(by_month, float(record.get("lookbackpercent") or 0))
    counted = np.array(record.get("lookbackmonths") or [0] * 12, bool).reshape(12)
    return Ratchet(
        shares=tuple(np.where(shares > 1, shares / 100, shares).tolist()),
        months=min(int(record.get("lookbackrange") or USUAL_LOOKBACK), 120),
        counted=tuple((counted | (not counted.any())).tolist()),
    )


def _notes(record: Record) -> Iterator[str]:
    given = [key for key, value in record.items() if value]
    left_out = [what for stem, what in _LEFT_OUT.items() if any(key.startswith(stem) for key in given)]
    has_ratchet = any(_ratchet(record).shares)
    left_out += ["the demand ratchet"] * (has_ratchet and "flatdemandstructure" not in given)
    yield f"these parts are left out: {', '.join(dict.fromkeys([*left_out, 'holidays and taxes']))}"
    units = [_demand_unit(record, key.removesuffix("structure")) for key in _STRUCTURES[1:] if key in given]
    if "energyratestructure" not in given:
        yield "it has no price for energy, which a second --tariff can add"
    if any(unit.startswith("kva") for unit in units):
        yield "a kVA is taken as a kW, so a power factor under 1 makes the demand charge more"
    if "coincidentratestructure" in given:
        yield "the coincident charge is taken on the meter's own peak in its hours, as the system's is not known"
    if has_ratchet and "flatdemandstructure" in given:
        yield "by its ratchet, a new peak also raises later months' bills. --past-peak gives that of earlier ones"
