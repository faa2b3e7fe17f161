"""What a run costs, as data. Solvers know these forms, and never a single cost."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from epaopt.base.units import HOUR
from epaopt.economics.charges import Charge
from epaopt.economics.prices import model_prices
from epaopt.engine import sensors
from epaopt.engine.network import Network
from epaopt.engine.replay import Replay
from epaopt.service import quantities
from epaopt.service.constraint import of_form


class CostTerm(ABC):
    @abstractmethod
    def cost(self, replay: Replay, hours: np.ndarray) -> float:
        """For so many `hours` of each step."""

    def lasting(self, factor: float) -> Self:
        """For a run that is so many times as long."""
        return self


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


@dataclass(frozen=True, eq=False)
class PeakPrice(CostTerm):
    """A demand charge. A part of the run bears its share, on its own peak."""

    charge: Charge

    def cost(self, replay: Replay, hours: np.ndarray) -> float:
        share = float(hours.sum() / replay.hours.sum()) if replay.end else 1.0
        return share * self.charge.per_kw * self.charge.peak(replay, hours > 0)

    def lasting(self, factor: float) -> Self:
        return replace(self, charge=replace(self.charge, per_kw=factor * self.charge.per_kw))


@dataclass(frozen=True, eq=False)
class VolumePrice(CostTerm):
    """By element, a price on each m³ of a flow."""

    quantity: int
    prices: np.ndarray

    def cost(self, replay: Replay, hours: np.ndarray) -> float:
        return float(HOUR * hours @ quantities.series(replay, self.quantity) @ self.prices)


@dataclass(frozen=True, eq=False)
class StartPrice(CostTerm):
    pumps: tuple[int, ...]
    price: float

    def cost(self, replay: Replay, hours: np.ndarray) -> float:
        return self.price * int(replay.is_start[hours > 0][:, list(self.pumps)].sum())


def source_prices(terms: Iterable[CostTerm], network: Network) -> np.ndarray:
    """By reservoir, of a m³ that is drawn from it."""
    drawn = (term.prices for term in of_form(terms, VolumePrice) if term.quantity == sensors.DRAWN)
    return sum(drawn, np.zeros(len(network.reservoirs)))
