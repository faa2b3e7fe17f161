"""Prices that change with the amount: of a month's peak, or of its energy."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epaopt.economics.meters import Readings


@dataclass(frozen=True)
class Tiers:
    """Each of the `rates` is for the amount up to its limit. The last has none."""

    rates: tuple[float, ...]
    limits: tuple[float, ...] = (math.inf,)

    def total(self, amount: float) -> float:
        return float(np.diff(np.minimum(self.limits, amount), prepend=0) @ self.rates)

    def marginal(self, amount: float) -> float:
        return next(rate for rate, limit in zip(self.rates, self.limits, strict=True) if amount < limit)

    def mean(self, amount: float) -> float:
        return self.total(amount) / amount if amount > 0 and len(self.rates) > 1 else self.rates[0]

    def scaled(self, rates: float = 1.0, limits: float = 1.0) -> "Tiers":
        return Tiers(tuple(rates * one for one in self.rates), tuple(limits * one for one in self.limits))


class Usage(NamedTuple):
    """Of a meter, in kW."""

    mean: float
    peak: float

    @staticmethod
    def of(hours: np.ndarray, imported: np.ndarray) -> "Usage":
        if not hours.any():
            return Usage(0.0, 0.0)
        return Usage(float(np.average(imported, weights=hours)), float(imported[hours > 0].max()))

    @staticmethod
    def with_pumps(readings: Readings) -> "Usage":
        return Usage.of(readings.hours, readings.imported)


NO_USAGE = Usage(0.0, 0.0)


@dataclass(frozen=True)
class EnergyTiers:
    """The prices of a kWh in one period of a rate. Tiers go by the month's energy in all periods together.

    A limit is in kWh a month, or a day if it `is_daily`; and that for each kW of the peak, if it `is_per_kw`.
    """

    rates: tuple[float, ...]
    limits: tuple[float, ...]
    is_daily: tuple[bool, ...]
    is_per_kw: tuple[bool, ...]

    def mean(self, usage: Usage, days: int) -> float:
        """In a month that is all as this usage."""
        factors = np.where(self.is_daily, days, 1) * np.where(self.is_per_kw, usage.peak, 1)
        limits = np.maximum.accumulate(np.multiply(self.limits[:-1], factors[:-1]))
        return Tiers(self.rates, (*limits.tolist(), math.inf)).mean(usage.mean * 24 * days)
