"""What an engineer should know of a design, besides that it keeps the limits."""

from collections.abc import Iterator

import numpy as np

from epaopt.base.text import listed
from epaopt.engine.model import Model
from epaopt.engine.network import Network
from epaopt.engine.replay import Replay
from epaopt.service.constraint import TOLERANCE
from epaopt.service.standard import VOLUME_TOLERANCE
from epaopt.sizing.problem.choices import TWIN
from epaopt.sizing.problem.offers import PLACEHOLDER
from epaopt.sizing.problem.pipe_limits import PipeBounds
from epaopt.sizing.problem.problem import Problem
from epaopt.sizing.problem.service import LEVEL_TOLERANCE, recovery, service_of

_HIGHER_PEAK = 1.05
_MORE_ENERGY = 0.05  # a rise that is worth telling


def lost_service(problem: Problem, model: Model) -> Iterator[str]:
    """What gets worse, and no limit forbids. The answer leads with these."""
    replay, today, network = model.replay(), problem.today, model.network
    show = network.units.show
    usual = service_of(today or problem.model.replay(), today is not None, None, [])
    yield from (f"{violation.message}." for violation in usual.recovery_violations(replay))
    if network.pressure_driven:
        short = network.consumers[replay.pressure.low[network.consumers] < network.required_pressure - TOLERANCE]
        if len(short):
            names = listed([network.node_ids[node] for node in short])
            yield f"No pipe gives these junctions the pressure for their full demand: {names}."
    if not network.times.duration and not any(case.demand_factor > 1 for case in problem.cases):
        yield from _unseen_peak(network)
    if today is None:
        return
    before, after = _mean(today, today.supply), _mean(replay, replay.supply)
    for at in np.flatnonzero((before < 0) & (after - before > VOLUME_TOLERANCE * np.abs(before).sum() / 2)):
        name, now, then = (
            network.node_ids[network.reservoirs[at]],
            show(max(-after[at], 0), "flow"),
            show(-before[at], "flow"),
        )
        yield f"Reservoir {name} takes in {now}, against {then} today."
    power, power_today = (_mean(run, run.power).sum() for run in (replay, today))
    if not (problem.life.per_mean_kw or problem.station) and power > (1 + _MORE_ENERGY) * power_today > 0:
        yield f"The pumps use {power / power_today - 1:.0%} more energy than today. --energy-price weighs that."


def _unseen_peak(network: Network) -> Iterator[str]:
    """A steady model is run at the start of its patterns, which is often the dead of night."""
    periods = max((len(values) for values in network.patterns.values()), default=1)
    demand = network.total_demand(np.arange(periods) * network.times.pattern_step)
    if demand.max() > _HIGHER_PEAK * demand[0] > 0:
        factor = demand.max() / demand[0]
        yield (
            f"The model is steady, so the design is for the demand at 0:00 alone. Its patterns reach "
            f"{factor:.2f} times that: give it a Duration, or add --peak-factor {factor:.2f}."
        )


def _mean(replay: Replay, series: np.ndarray) -> np.ndarray:
    return np.average(series, axis=0, weights=replay.hours if replay.end else None) if series.size else np.zeros(0)


def design_notes(problem: Problem, model: Model, design: np.ndarray) -> Iterator[str]:
    network, choices, replay = model.network, problem.choices, model.replay()
    if network.times.duration:
        for tank, end in zip(network.tanks, recovery(replay), strict=True):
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
