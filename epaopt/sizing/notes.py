"""What an engineer should know of a design, besides that it keeps the limits."""

from collections.abc import Iterator

import numpy as np

from epaopt.base.text import listed
from epaopt.engine.model import Model
from epaopt.service.constraint import TOLERANCE
from epaopt.sizing.problem.choices import TWIN
from epaopt.sizing.problem.offers import PLACEHOLDER
from epaopt.sizing.problem.pipe_limits import PipeBounds
from epaopt.sizing.problem.problem import Problem
from epaopt.sizing.problem.service import LEVEL_TOLERANCE


def design_notes(problem: Problem, model: Model, design: np.ndarray) -> Iterator[str]:
    network, choices, replay = model.network, problem.choices, model.replay()
    if network.times.duration:
        for tank, end in zip(network.tanks, replay.final_level, strict=True):
            if tank.initial - end > LEVEL_TOLERANCE:
                yield f"Tank {tank.id} ends {network.units.show(tank.initial - end, 'length')} lower than it starts."
    if problem.fills_tanks_steadily:
        yield "The station is sized for pumping all the time. The figures are the file's, in which it may stop."
    existed = (choices.network.diameter[choices.pipes] >= PLACEHOLDER) | (choices.role == TWIN)
    offers = (offers[entry] for offers, entry in zip(choices.offers, design[choices.group], strict=True))
    inheriting = np.array([offer.row >= 0 and not offer.roughness for offer in offers]) & existed
    if inheriting.any():
        names = listed([choices.ids[at] for at in np.flatnonzero(inheriting)])
        yield (
            f"New pipes keep the roughness that the model has for the old ones: {names}. "
            "Give theirs in the catalogue, or with --new-roughness."
        )
    yield from _unsized_pipes(problem, model)


def _unsized_pipes(problem: Problem, model: Model) -> Iterator[str]:
    """The general limits hold only in the pipes that are sized."""
    network, velocity, (fastest, steepest) = model.network, model.replay().velocity, problem.general_limits
    limited = set(problem.pipe_bounds.ids)
    others = [pipe for pipe in network.pipes if network.link_ids[pipe] not in limited]
    fast = sorted(
        (pipe for pipe in others if velocity.high[pipe] > fastest + TOLERANCE), key=lambda pipe: -velocity.high[pipe]
    )
    if fast:
        names, speed = (
            listed([network.link_ids[pipe] for pipe in fast]),
            network.units.show(velocity.high[fast[0]], "velocity"),
        )
        yield f"Pipes that are not sized exceed the maximum velocity, with up to {speed}: {names}."
    bounds = PipeBounds([network.link_ids[pipe] for pipe in others], *np.full((3, len(others)), steepest))
    if steep := [violation.element or "" for violation in bounds.gradient_violations(network, velocity)]:
        yield f"Pipes that are not sized exceed the maximum head loss: {listed(steep)}."
