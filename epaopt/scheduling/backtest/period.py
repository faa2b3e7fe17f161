"""The parts of a backtest's bill that no single day shows: the months' peaks, and the water that is left."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epaopt.base.units import HOUR
from epaopt.economics.charges import Charge
from epaopt.engine.replay import Replay
from epaopt.scheduling.backtest.day import Run
from epaopt.scheduling.problem.bill import Bill
from epaopt.service.worth import lifting_costs


@dataclass(frozen=True, eq=False)
class Period:
    """By date, the seconds into it at which each day `ends`. `today` is the model's run on the first."""

    ends: dict[str, int]
    charges: list[Charge]
    today: Replay
    bill: Bill

    @property
    def charged_days(self) -> dict[str, list[str]]:
        """By charge, the dates on which its window opens. A higher peak on one serves all that follow.

        There are none at a market's prices, since one day's may never come again.
        """
        dates, ends = np.array(list(self.ends)), np.array(list(self.ends.values()))
        charges = () if self.bill.is_market else self.charges
        return {charge.key: dates[charge.covers(np.append(0, ends[:-1]), ends)].tolist() for charge in charges}

    def costs(self, dates: Sequence[str], runs: Sequence[Run]) -> np.ndarray:
        """Of these days. A month's demand charge is on its peak, and the days on which its window opens share it."""
        costs, peaks = np.array([run.cost for run in runs]), dict[str, float]()
        for run in runs:
            peaks |= {key: max(peak, peaks.get(key, 0.0)) for key, (_, peak) in run.charges.items()}
        edges = np.append(0, list(self.ends.values()))
        is_done = np.isin(list(self.ends), dates)
        for charge in (charge for charge in self.charges if charge.key in peaks):
            share = np.diff(edges.clip(*charge.billed)) @ is_done / charge.seconds
            is_charged = np.array([charge.key in run.charges for run in runs])
            due = charge.due(charge.billed_kw(lambda one: peaks.get(one.key, 0.0)), share)
            costs += due * is_charged / is_charged.sum()
        return costs

    def stored(self, run: Run) -> np.ndarray:
        """The m³ in each tank at the end of its day."""
        network = self.today.network
        return np.array([tank.volume(network.units.factor("length") * run.levels[tank.id]) for tank in network.tanks])

    def worth(self, baseline: Sequence[Run]) -> np.ndarray:
        """By tank: what the model's own controls pay to lift a m³ into it, at the mean of their prices."""
        today = self.today
        if not today.network.tanks:
            return np.zeros(0)
        water = self.bill.water @ (today.hours @ today.supply.clip(0)) * HOUR * len(baseline)
        kwh = sum(run.energy_kwh for run in baseline)
        price = max(sum(run.cost for run in baseline) - water, 0.0) / kwh if kwh else 0.0
        return lifting_costs(today, price * today.energy, self.bill.water)
