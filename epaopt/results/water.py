"""The quality of a result's water. It takes a run of its own, which is only made when someone asks."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from epaopt.base.units import DAY, HOUR
from epaopt.engine.model import Model
from epaopt.engine.quality import HIGHEST, LOWEST, MEAN, Quality
from epaopt.engine.replay import Replay
from epaopt.results.result import ModelResult
from epaopt.service.left_running import quality_run


@dataclass(frozen=True, eq=False)
class Water:
    """That of a run which is `known`; or else of the model's own, which `may_go_on` until the age has settled."""

    model: Model
    may_go_on: bool = True
    known: Replay | None = None

    @cached_property
    def run(self) -> Replay | None:
        """None where EPANET makes up water, or gives none."""
        run = self.known or quality_run(self.model, self.may_go_on)
        return run if run and run.quality and run.serves else None

    @property
    def quality(self) -> Quality | None:
        return self.run.quality if self.run else None

    @cached_property
    def nodes(self) -> np.ndarray:
        """The customers and the tanks."""
        return self.model.network.customers_and_tanks

    @cached_property
    def age(self) -> dict[str, Any] | None:
        if not (self.run and self.quality and len(self.nodes)):
            return None
        age, network = self.quality.age, self.model.network
        oldest = self.nodes[age.whole.high[self.nodes].argmax()]
        return {
            "mean": age.mean,
            "max": float(age.whole.high[oldest]),
            "max_at": network.node_ids[oldest],
            "days": self.run.end / DAY,
            "is_lower_bound": bool(age.is_rising[oldest]),
        }

    @cached_property
    def substance(self) -> dict[str, Any] | None:
        network = self.model.network
        if not (self.quality and (readings := self.quality.substance) and network.substance and len(network.customers)):
            return None
        return {
            "name": network.substance.name,
            "unit": network.substance.unit,
            "min": float(readings.settled.low[network.customers].min()),
            "mean": readings.mean,
            "max": float(readings.settled.high[network.customers].max()),
        }

    def by_node(self) -> pd.DataFrame:
        """The oldest first."""
        nodes, columns = self.nodes if self.quality else self.nodes[:0], dict[str, Any](greatest_age_h=[])
        if quality := self.quality:
            columns = {"greatest_age_h": quality.age.whole.high[nodes], "still_ageing": quality.age.is_rising[nodes]}
            if quality.substance:
                columns |= {
                    "lowest": quality.substance.settled.low[nodes],
                    "highest": quality.substance.settled.high[nodes],
                }
        table = pd.DataFrame(columns, pd.Index([self.model.network.node_ids[at] for at in nodes], name="node"))
        return table.sort_values("greatest_age_h", ascending=False, kind="stable")

    def over_time(self) -> pd.DataFrame:
        columns = {}
        named = {"age_h": self.quality.age, "quality": self.quality.substance} if self.quality else {}
        for name, readings in ((name, readings) for name, readings in named.items() if readings):
            for word, at in (("lowest", LOWEST), ("mean", MEAN), ("highest", HIGHEST)):
                columns[f"{word}_{name}"] = readings.customers[:, at]
            columns |= {f"{tank.id} {name}": readings.tanks[:, at] for at, tank in enumerate(self.model.network.tanks)}
        return pd.DataFrame(columns, pd.Index(self.run.time / HOUR if self.run else [], name="time_h"))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class WaterResult(ModelResult):
    """A result that also tells of the water's quality, once its model has been left to run."""

    _water: Water

    @property
    def water_age_h(self) -> dict[str, Any] | None:
        """The `mean` of what customers draw in the second half of so many `days`, and the `max` at a customer or tank.

        That is `max_at` a node, and `is_lower_bound` if the water there is still ageing when the run ends.
        """
        return self._water.age

    @property
    def quality(self) -> dict[str, Any] | None:
        """The `name` and `unit` of the model's chemical or trace, and its `min`, `mean` and `max` at the customers."""
        return self._water.substance

    @property
    def quality_by_node(self) -> pd.DataFrame:
        """At each customer and tank: the greatest age, and the range of the chemical or trace in the second half."""
        return self._water.by_node()

    @property
    def quality_over_time(self) -> pd.DataFrame:
        """The lowest, mean and highest at the customers, and each tank's."""
        return self._water.over_time()
