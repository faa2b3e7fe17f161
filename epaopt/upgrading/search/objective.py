"""What a search minimises, and the price that it puts on broken limits."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from epaopt.upgrading.problem.offers import PIPES
from epaopt.upgrading.trials.trial import Trial

Measure = Literal["carbon", "age"]
# Shares of the cost for a unit of shortfall, and the factor by which each step moves it
_FIRST_PENALTY, _LEAST_PENALTY, _MOST_PENALTY, _PENALTY_STEP = 0.03, 0.008, 10.0, 1.05
_STEP_WITHOUT_A_DESIGN = 1.15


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

    def __init__(self, trial: Trial, ample_pipes: np.ndarray) -> None:
        """Until a design is found, its `scale` is this trial's cost with those pipes, or that of a usual work."""
        offers, recovery = trial.problem.offers, trial.problem.life.capital_recovery
        lists = offers.pipes.price.ravel(), offers.volumes.price, offers.pumps.prices, offers.pumps.generators.price
        prices = np.concatenate([*lists, offers.valves.prices.price])
        self._least_scale = recovery * float(np.median(prices[prices > 0])) if prices.any() else 1.0
        of_pipes = recovery * float(offers.pipes.chosen(offers.pipes.price, ample_pipes).sum())
        self.scale, self._share = max(trial.cost - trial.parts[PIPES] + of_pipes, self._least_scale), _FIRST_PENALTY

    @property
    def price(self) -> float:
        return self._share * self.scale

    def adapt(self, holds: bool, best: Trial | None) -> None:
        """It rises faster until there is a `best` design, and then takes its scale from that."""
        step = _PENALTY_STEP if best else _STEP_WITHOUT_A_DESIGN
        self._share = min(max(self._share * step ** (-1 if holds else 1), _LEAST_PENALTY), _MOST_PENALTY)
        self.scale = max(best.cost, self._least_scale) if best else self.scale
