"""What a search minimises, and the price that it puts on broken limits."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from epaopt.upgrading.trials.trial import Trial

Measure = Literal["carbon", "age"]
# Shares of the cost for a unit of shortfall, and the factor by which each step moves it
_FIRST_PENALTY, _LEAST_PENALTY, _MOST_PENALTY, _PENALTY_STEP = 0.03, 0.008, 10.0, 1.05


def measured(trial: Trial, measure: Measure) -> float:
    """The kg in a year, or the mean hours."""
    if measure == "carbon":
        return trial.carbon_kg
    return float(np.nan_to_num(trial.replay.quality.age.mean)) if trial.replay.quality else trial.problem.duration


@dataclass(frozen=True)
class Objective:
    """The yearly cost, with a `price` on a second measure."""

    measure: Measure = "carbon"
    price: float = 0.0

    def __call__(self, trial: Trial) -> float:
        return trial.cost + trial.cost_of_drift + (self.price * measured(trial, self.measure) if self.price else 0.0)

    @property
    def carbon_price(self) -> float:
        return self.price * (self.measure == "carbon")


class Penalty:
    """It rises while a search is outside the limits and falls while it is inside, and so keeps it near their edge."""

    def __init__(self, trial: Trial) -> None:
        """Its `scale` is this trial's cost, or that of a usual work where that is more."""
        offers = trial.problem.offers
        lists = offers.pipes.price.ravel(), offers.volumes.price, offers.pumps.prices, offers.pumps.generators.price
        prices = np.concatenate([*lists, offers.valves.prices.price])
        usual = trial.problem.life.capital_recovery * float(np.median(prices[prices > 0])) if prices.any() else 1.0
        self.scale, self._share = max(trial.cost, usual), _FIRST_PENALTY

    @property
    def price(self) -> float:
        return self._share * self.scale

    def adapt(self, holds: bool) -> None:
        self._share = min(max(self._share * _PENALTY_STEP ** (-1 if holds else 1), _LEAST_PENALTY), _MOST_PENALTY)
