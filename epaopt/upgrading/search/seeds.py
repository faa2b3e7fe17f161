"""The designs with which a search begins. They pump steadily, which takes the least pipe."""

import numpy as np

from epaopt.sizing.problem.offers import NO_PIPE
from epaopt.upgrading.problem.design import Design
from epaopt.upgrading.problem.problem import Problem
from epaopt.upgrading.search.levels import STEADY_SHAPES, with_shape
from epaopt.upgrading.search.pump_choice import in_the_order_of_duty, suitability
from epaopt.upgrading.search.responses import LEAST_FLOW
from epaopt.upgrading.trials.trial import Trial

_EASY_GRADIENT = 0.008


def first_designs(problem: Problem) -> list[Design]:
    """With today's works. Pipes that may be laid are, and the pumps that work today are backed."""
    offers, pipes = problem.offers, problem.offers.pipes
    laid = np.where(pipes.action == NO_PIPE, np.inf, pipes.price).argmin(axis=1)
    works_today = problem.today.on[:, offers.pumps.twin].any(axis=0) & ~offers.pumps.is_new
    design = offers.nothing._replace(pipes=laid, backed=offers.highest.backed & works_today)
    shapes = STEADY_SHAPES if offers.highest.triggered.any() else ()
    return [*(with_shape(problem, design, shape) for shape in shapes), design]


def easy_pipes(trial: Trial) -> np.ndarray:
    """The cheapest that lose little head at the highest flows of a trial that has no parallels."""
    pipes, network = trial.problem.offers.pipes, trial.run.model.network
    flow = (trial.replay.velocity.high * np.pi / 4 * network.diameter**2)[pipes.links]
    loss = pipes.losses(np.arange(len(flow)), flow + LEAST_FLOW)[0]
    is_easy = (loss <= _EASY_GRADIENT * network.length[pipes.links, None]) & (pipes.action != NO_PIPE)
    cheapest = np.lexsort((loss, np.where(is_easy, pipes.price, np.inf)))[:, 0]
    return np.where(is_easy.any(axis=1), cheapest, pipes.counts - 1)


def with_new_pumps(trial: Trial, design: Design) -> Design:
    """In the lead of each station, that which suits the trial best: as one more, or else in place of one."""
    pumps = trial.problem.offers.pumps
    for station in pumps.stations:
        for slot in station[pumps.may_change[station]][-1:].tolist():
            design = design.changed("pumps", slot, 1 + suitability(trial, slot).argmax())
            design = in_the_order_of_duty(trial.problem, design, slot, leads=True)
    return design
