"""Which pump models suit a station, going by a trial's run, and where a new one comes in its order of duty."""

import numpy as np

from epaopt.engine.curves import head_at, runout
from epaopt.upgrading.problem.design import Design
from epaopt.upgrading.problem.problem import Problem
from epaopt.upgrading.search.levels import STAGGER, rows_of_tank
from epaopt.upgrading.trials.trial import Trial

_CURVE_SAMPLES = 40
_MORE_FLOW, _FLOW_SPREAD = 1.1, 0.4  # times a running pump's, and the e-folds by which a model may well differ
_EFFICIENCY_SPREAD = 0.05
_LEAST_CHANCE = 1e-3


def suitability(trial: Trial, slot: int) -> np.ndarray:
    """By model, as chances: it is efficient at the station's lift, and gives about what a pump there does."""
    pumps, replay = trial.problem.offers.pumps, trial.replay
    is_there = pumps.station[pumps.exists(trial.design.pumps)] == pumps.station[slot]
    delivers, chances = (replay.on & ~replay.blocked)[:, is_there], np.zeros(len(pumps.models))
    if delivers.any():
        lift, usual = (float(np.median(values[:, is_there][delivers])) for values in (replay.gain, replay.flow))
        for at, model in enumerate(pumps.models):
            curve = np.column_stack([model.flow, model.head])
            flows = np.linspace(runout(curve), 0, _CURVE_SAMPLES)
            if flow := np.interp(lift, head_at(curve, flows), flows):
                misfit = (np.log(flow / (_MORE_FLOW * usual)) / _FLOW_SPREAD) ** 2 / 2
                chances[at] = np.exp(np.interp(flow, model.flow, model.efficiency) / _EFFICIENCY_SPREAD - misfit)
    chances = chances / (chances.max() or 1.0) + _LEAST_CHANCE
    return chances / chances.sum()


def in_the_order_of_duty(problem: Problem, design: Design, slot: int, leads: bool) -> Design:
    """With this pump first or last among those that fill its tank. The others keep their order."""
    others = [row for row in rows_of_tank(problem, design, problem.offers.operation.tanks[slot]) if row != slot]
    if not (others and design.triggered[slot]):
        return design
    others.sort(key=lambda row: -design.levels[row].mean())
    order = [slot, *others] if leads else [*others, slot]
    return design.changed("levels", order, [*design.levels[others], design.levels[others[-1]] - STAGGER])
