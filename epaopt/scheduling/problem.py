"""The scheduling question: which pumps, at what prices, under what rules."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epaopt.economics.prices import Prices, model_prices, step_prices
from epaopt.engine.model import Model
from epaopt.engine.replay import Replay
from epaopt.inp.controls import release_pumps, timer_line
from epaopt.inp.document import Document
from epaopt.inp.patch import Patch
from epaopt.scheduling.feasibility import Rules
from epaopt.scheduling.scenarios import Scenarios
from epaopt.scheduling.ties import Follower, find_followers
from epaopt.scheduling.triggers import Triggers


@dataclass(frozen=True, eq=False)
class Problem:
    """`unchanged` is the user's model with nothing but the horizon set. `slot` is the plan's time step.

    `today` is today's operation as it would be written: the user's controls, with the new prices.
    `speeds` are, for each scheduled pump, those of a plan's entries; a pump with fewer repeats its last.
    A search holds to the design `scenarios` that are `active`.
    """

    unchanged: Model
    today: Model
    tariff: Prices | None
    carbon: Prices | None
    demand_charge: float
    start_cost: float
    slot: int
    speeds: np.ndarray
    triggers: Triggers | None
    rules: Rules
    warnings: tuple[str, ...]
    scenarios: Scenarios | None = None
    active: tuple[int, ...] = ()

    @property
    def pumps(self) -> tuple[int, ...]:
        """The scheduled pumps, by position among the model's pumps. These are a plan's rows."""
        return self.rules.runs.pumps

    @property
    def pump_ids(self) -> list[str]:
        return [self.unchanged.network.pumps[pump].id for pump in self.pumps]

    @property
    def horizon(self) -> int:
        return self.unchanged.network.times.duration

    @property
    def slots(self) -> int:
        return math.ceil(self.horizon / self.slot)

    @cached_property
    def priced(self) -> bool:
        """Whether anything has a price. If not, the search minimises kWh."""
        return bool(self.demand_charge or step_prices(self.unchanged.replay(), self.tariff).any())

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.pumps), self.triggers.columns if self.triggers else self.slots

    @cached_property
    def top(self) -> np.ndarray:
        """Each pump's highest plan entry."""
        return self.speeds.argmax(axis=1)

    @cached_property
    def followers(self) -> list[Follower]:
        return find_followers(self.unchanged, self.pump_ids)

    @cached_property
    def stripped(self) -> Model:
        """`today` without what drove the scheduled pumps and their followers."""
        patch = Patch(self.today.document)
        release_pumps(patch, {*self.pump_ids, *(follower.link for follower in self.followers)})
        return self.today.edited(patch.apply())

    def written(self, plan: np.ndarray) -> Document:
        patch = Patch(self.stripped.document)
        if self.triggers:
            self.triggers.write(patch, self.today.network, self.pump_ids, self.speeds[:, 1], self.followers, plan)
            return patch.apply()
        for row, pump in enumerate(self.pump_ids):
            for slot in np.flatnonzero(np.diff(plan[row].astype(int), prepend=-1)).tolist():
                speed = self.speeds[row, plan[row, slot]]
                settings = {pump: speed} | {f.link: f.settings[bool(speed)] for f in self.followers if f.pump == pump}
                patch.append("CONTROLS", *(timer_line(k, setting, slot * self.slot) for k, setting in settings.items()))
        return patch.apply()

    def objective_prices(self, time: np.ndarray) -> np.ndarray:
        prices = model_prices(self.today.network, time)
        return prices if self.priced else np.ones_like(prices)

    def objective(self, replay: Replay) -> float:
        """What the search minimises, for a replay of a file that holds the new prices."""
        energy = float((replay.hours @ (replay.power * self.objective_prices(replay.time))).sum())
        starts = int(replay.starts[list(self.pumps)].sum())
        return energy + self.demand_charge * replay.peak_power + self.start_cost * starts
