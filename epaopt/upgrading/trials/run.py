"""A design's own run, from any moment of which another can go on."""

from dataclasses import dataclass, replace

import numpy as np

from epaopt.engine import moments
from epaopt.engine.model import Model
from epaopt.engine.quality import Analysis, run_quality
from epaopt.engine.recorder import Recorder
from epaopt.engine.replay import NO_HALT, Replay
from epaopt.upgrading.problem.problem import most_steps


@dataclass(frozen=True, eq=False)
class Run:
    """`readings` are the states of the `switched` links at each step."""

    model: Model
    replay: Replay
    switched: moments.Stateful
    readings: np.ndarray

    def states(self, times: np.ndarray, links: np.ndarray | slice = slice(None)) -> np.ndarray:
        """With these of the switched links."""
        pairs = self.readings.reshape(len(self.readings), -1, 2)[:, links]
        return moments.states_of(self.replay, self.elements(links), pairs.reshape(len(pairs), -1), times)

    def elements(self, links: np.ndarray | slice = slice(None)) -> moments.Stateful:
        return self.switched._replace(link=self.switched.link[links], link_kind=self.switched.link_kind[links])


def run_of(model: Model, switched: set[str], has_age: bool, most_unbalanced: int) -> Run:
    network, elements = model.network, moments.stateful(model.network, switched)
    with model.open(saves_hydraulics=has_age) as project:
        recorder = Recorder(
            project, network, most_unbalanced=most_unbalanced, more_probes=moments.link_probes(elements)
        )
        replay = recorder.run(network, most_steps(model, network.times.duration))
        if has_age and replay.completed:
            quality = run_quality(project, network, replay.time, Analysis(has_substance=False), NO_HALT)
            replay = replace(replay, quality=quality)
    return Run(model, replay, elements, recorder.more_readings)
