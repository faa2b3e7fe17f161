"""What a run costs, as data. Solvers know these forms, and never a single cost."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from epaopt.base.units import HOUR
from epaopt.economics.charges import Charge
from epaopt.economics.meters import Meter, Profile
from epaopt.economics.prices import model_prices
from epaopt.economics.tiers import Usage
from epaopt.economics.urdb import UtilityRate
from epaopt.economics.wall_clock import Month
from epaopt.engine import sensors
from epaopt.engine.network import Network
from epaopt.engine.replay import Replay
from epaopt.service import quantities
from epaopt.service.constraint import of_form


class CostTerm(ABC):
    @abstractmethod
    def cost(self, replay: Replay, hours: np.ndarray) -> float:
        """For so many `hours` of each step."""


def total_cost(terms: Iterable[CostTerm], replay: Replay) -> float:
    """Of the whole run."""
    return sum((term.cost(replay, replay.hours) for term in terms), 0.0)


@dataclass(frozen=True, eq=False)
class EnergyPrice(CostTerm):
    """A price on each pump's kWh: that of the `network`'s [ENERGY] section. Without `is_priced`, a kWh costs 1."""

    network: Network
    is_priced: bool

    def at(self, time: np.ndarray) -> np.ndarray:
        """By time and pump."""
        prices = model_prices(self.network, time)
        return prices if self.is_priced else np.ones_like(prices)

    def by_pump(self, replay: Replay, hours: np.ndarray | None = None) -> np.ndarray:
        return (replay.hours if hours is None else hours) @ (replay.power * self.at(replay.time))

    def cost(self, replay: Replay, hours: np.ndarray) -> float:
        return float(self.by_pump(replay, hours).sum())


class MeterTerm(CostTerm):
    """A part of a meter's bill that EPANET's energy report cannot show. It is known for the dates of one run."""


@dataclass(frozen=True, eq=False)
class PeakPrice(MeterTerm):
    """A demand charge."""

    charge: Charge

    def cost(self, replay: Replay, hours: np.ndarray) -> float:
        return self.charge.cost(replay, hours)


@dataclass(frozen=True, eq=False)
class OwnSupply(MeterTerm):
    """A kWh that the pumps take from the meter's surplus costs less by the `gain`: its price, less that of export."""

    meter: Meter
    gain: Profile

    def surplus(self, time: np.ndarray) -> np.ndarray:
        return np.maximum(-self.meter.others.at(time), 0)

    def cost(self, replay: Replay, hours: np.ndarray) -> float:
        readings = self.meter.read(replay, hours, self.gain.times)
        used = np.minimum(readings.pumps, self.surplus(readings.times))
        return -float(readings.hours @ (used * self.gain.at(readings.times)))


@dataclass(frozen=True, eq=False)
class TierPrice(MeterTerm):
    """What the tiers of a `rate` make a run's energy cost, beyond their mean prices at the `usual` usage."""

    meter: Meter
    rate: UtilityRate
    periods: Profile
    months: tuple[Month, ...]
    usual: Usage

    def cost(self, replay: Replay, hours: np.ndarray) -> float:
        readings, total = self.meter.read(replay, hours, self.periods.times), 0.0
        periods = self.periods.at(readings.times)
        for month in self.months:
            within = readings.hours * ((readings.times >= month.begin) & (readings.times < month.end))
            usual = self.rate.mean_prices(self.usual, month.days)
            for sign, imported in ((1, readings.imported), (-1, readings.imported_anyway)):
                beyond = self.rate.mean_prices(Usage.of(within, imported), month.days) - usual
                total += sign * float(within @ (imported * beyond[periods]))
        return total


@dataclass(frozen=True, eq=False)
class IntegralPrice(CostTerm):
    """By element, a price on what a quantity sums to over the seconds: a m³ of a flow, or a second of running."""

    quantity: int
    prices: np.ndarray

    def cost(self, replay: Replay, hours: np.ndarray) -> float:
        return float(HOUR * hours @ quantities.series(replay, self.quantity) @ self.prices)


class OwnPrice(IntegralPrice):
    """One that the user has stated."""


@dataclass(frozen=True, eq=False)
class StartPrice(CostTerm):
    pumps: tuple[int, ...]
    price: float

    def cost(self, replay: Replay, hours: np.ndarray) -> float:
        return self.price * int(replay.is_start[hours > 0][:, list(self.pumps)].sum())


def source_prices(terms: Iterable[CostTerm], network: Network) -> np.ndarray:
    """By reservoir, of a m³ that is drawn from it."""
    drawn = (term.prices for term in of_form(terms, IntegralPrice) if term.quantity == sensors.DRAWN)
    return sum(drawn, np.zeros(len(network.reservoirs)))
