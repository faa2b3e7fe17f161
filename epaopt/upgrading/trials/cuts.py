"""Power cuts, each from an hour of a design's run."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epaopt.base.errors import Violation
from epaopt.base.units import HOUR, clock
from epaopt.engine import moments
from epaopt.engine.model import Model
from epaopt.engine.onward import Spells, go_on
from epaopt.engine.recording import Extremes
from epaopt.service.limits import Limits, limit_violations
from epaopt.upgrading.problem.service import CLEARANCE, Service
from epaopt.upgrading.trials.run import Run

_EMPTY = 1e-3  # m over a tank's minimum


@dataclass(frozen=True, eq=False)
class Cuts:
    """The `model` is that without power. The `spells` begin in the `states`, and last for so many `seconds`."""

    model: Model
    elements: moments.Stateful
    states: np.ndarray
    seconds: int
    spells: Spells
    floors: np.ndarray
    may_empty: np.ndarray

    @property
    def starts(self) -> np.ndarray:
        return self.states[:, moments.TIME].astype(np.int64)

    @cached_property
    def first_levels(self) -> np.ndarray:
        """By cut and tank."""
        return moments.levels_in(self.states, self.elements) * self.model.network.units.factor("length")

    @cached_property
    def spare(self) -> np.ndarray:
        """By cut and node, in m. A tank that runs empty lacks what it would have gone on to give."""
        network, spare = self.model.network, self.spells.low - self.floors - CLEARANCE
        tanks, bottom = network.tank_nodes, np.array([tank.minimum for tank in network.tanks])
        water = self.spells.low[:, tanks] - bottom
        lasted = np.maximum(self.spells.low_time[:, tanks] - self.starts[:, None], 1) / self.seconds
        lacking = np.where(water < _EMPTY, (self.first_levels - bottom) * (1 / lasted - 1), 0.0)
        is_a_store = np.array([tank.depth > 0 for tank in network.tanks], bool) & (self.first_levels - bottom >= _EMPTY)
        is_a_store &= ~self.may_empty
        clearance = np.where(self.starts > 0, CLEARANCE, 0.0)[:, None]  # no design can help the first levels
        spare[:, tanks] = np.where(is_a_store, water - lacking - clearance, np.inf)
        return spare

    def violations(self) -> Iterator[Violation]:
        """The worst for each tank and junction."""
        network, nodes = self.model.network, np.arange(len(self.floors))
        worst = self.spare.argmin(axis=0)
        spare, low, times = (values[worst, nodes] for values in (self.spare, self.spells.low, self.spells.low_time))

        def in_its_cut(node: int) -> str:
            return f", in a power cut from {clock(self.starts[worst[node]])}"

        for start in self.starts[~self.spells.balanced][:1].tolist():
            message = f"The network does not balance in a power cut from {clock(start)}"
            yield Violation("unbalanced", None, start, 1, "steps", message, "Raise TRIALS in [OPTIONS]")
        for tank in (tank for tank in network.tanks if spare[tank.node] < 0):
            message = f"Tank {tank.id} runs empty at {clock(times[tank.node])}{in_its_cut(tank.node)}"
            start, remedy = int(self.starts[worst[tank.node]]), "It needs more storage, or a generator"
            yield Violation("tank_in_a_cut", tank.id, start, -float(spare[tank.node]), "m", message, remedy)
        free, links = np.full(len(nodes), np.inf), np.full(len(network.link_ids), np.inf)
        limits, pressure = Limits(self.floors + CLEARANCE, free, -links, links), Extremes(low, -free, times, times)
        for found in limit_violations(network, limits, pressure, Extremes.empty(len(links))):
            yield replace(found, message=found.message + in_its_cut(network.node_at[found.element or ""]))


def every_hour(duration: int) -> np.ndarray:
    return np.arange(0, duration, HOUR)


def run_cuts(run: Run, model: Model, held: set[str], starts: np.ndarray, seconds: int, service: Service) -> Cuts:
    """The links that are `held` stay as the `model` has them."""
    others = np.array([model.network.link_ids[link] not in held for link in run.switched.link], bool)
    elements, states = run.elements(others), run.states(starts, others)
    with model.open() as project:
        spells = go_on(project, model.network, elements, states, seconds)
    floors = service.spread(service.floors_in_a_cut, model.network, -np.inf)
    return Cuts(model, elements, states, seconds, spells, floors, service.may_empty)
