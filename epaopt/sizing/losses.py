"""What gets worse with a design, or goes unchecked, though no limit is broken. The answer leads with these."""

from collections.abc import Iterator

import numpy as np

from epaopt.base.text import clauses, listed
from epaopt.engine import sensors
from epaopt.engine.curves import runout
from epaopt.engine.model import Model
from epaopt.engine.network import Network
from epaopt.engine.replay import Replay
from epaopt.service.constraint import TOLERANCE, UPPER, step_bound
from epaopt.service.standard import VOLUME_TOLERANCE, Yardstick, tank_standard
from epaopt.sizing.backup import useless_loops
from epaopt.sizing.problem.envelope import Envelope
from epaopt.sizing.problem.problem import Problem
from epaopt.sizing.problem.service import recovery_bound

_HIGHER_PEAK = 1.05
_MORE_ENERGY = 0.05  # a rise that is worth telling
_REAL_SOURCE, _NEXT_TO_NOTHING = 0.05, 0.25  # of all supply, and of what the source gave


def lost_service(problem: Problem, model: Model, envelope: Envelope) -> Iterator[str]:
    replay, network = model.replay(), model.network
    spills = (one for one in tank_standard(Yardstick([problem.reference])) if one.name == "tank_spill")
    for bound in (recovery_bound(problem.reference, None), *spills):
        yield from (f"{violation.message}." for violation in bound.violations(replay))
    if network.pressure_driven:
        short = network.consumers[replay.pressure.low[network.consumers] < network.required_pressure - TOLERANCE]
        if len(short):
            names = listed([network.node_ids[node] for node in short])
            yield f"No pipe gives these junctions the pressure for their full demand: {names}."
    if not network.times.duration and not any(load.demand_factor > 1 for load in problem.loads):
        yield from _unseen_peak(network)
    if problem.today:
        yield from _against_today(problem, problem.today, replay)
    yield from _idle_sources(problem, replay)
    yield from useless_loops(problem, model)
    yield from _in_the_loads(problem, envelope)


def _against_today(problem: Problem, today: Replay, replay: Replay) -> Iterator[str]:
    network, show = replay.network, replay.network.units.show
    before, after = today.mean(today.supply), replay.mean(replay.supply)
    for at in np.flatnonzero((before < 0) & (after - before > VOLUME_TOLERANCE * np.abs(before).sum() / 2)):
        name, now, then = (
            network.node_ids[network.reservoirs[at]],
            show(max(-after[at], 0), "flow"),
            show(-before[at], "flow"),
        )
        yield f"Reservoir {name} takes in {now}, against {then} today."
    power, power_today = (run.mean(run.power).sum() for run in (replay, today))
    if not (problem.life.per_mean_kw or problem.station) and power > (1 + _MORE_ENERGY) * power_today > 0:
        yield f"The pumps use {power / power_today - 1:.0%} more energy than today. --energy-price weighs that."


def _idle_sources(problem: Problem, replay: Replay) -> Iterator[str]:
    network, show = replay.network, replay.network.units.show
    before, after = (np.maximum(run.mean(run.supply), 0) for run in (problem.reference, replay))
    is_idle = (before > _REAL_SOURCE * before.sum()) & (after * before.sum() < _NEXT_TO_NOTHING * before * after.sum())
    names = [network.node_ids[node] for node in network.reservoirs]
    parts = [
        f"{names[at]} gives {show(after[at], 'flow')}, against {show(before[at], 'flow')}"
        for at in np.flatnonzero(is_idle)
    ]
    if parts:
        then = "today" if problem.today else "with the largest pipes"
        remedy = "min_flow or max_flow under a study's [[sources]] shares the supply"
        yield f"A source is left of little use: {clauses(parts)} {then}. {remedy}."


def _in_the_loads(problem: Problem, envelope: Envelope) -> Iterator[str]:
    network, show = envelope.network, envelope.network.units.show
    for at in np.flatnonzero(envelope.overrun):
        pump, load = network.pumps[at], envelope.overrun_in[at].describe(network)
        yield (
            f"Pump {pump.id} gives {show(envelope.overrun[at], 'flow')} with {load}, and its curve ends at "
            f"{show(runout(pump.head_curve), 'flow')}. EPANET extends the curve; the pump may not."
        )
    most = step_bound(problem.service.constraints, sensors.SUPPLY, UPPER, len(network.reservoirs))
    for at in np.flatnonzero(envelope.supply > most * (1 + VOLUME_TOLERANCE)):
        name, load = network.node_ids[network.reservoirs[at]], envelope.supply_in[at].describe(network)
        yield f"Reservoir {name} gives {show(envelope.supply[at], 'flow')} with {load}, which is over its max_flow."
    outages = sorted((one for one in envelope.outages if len(one.cut_off)), key=lambda one: -one.cut_off_demand)
    parts = [
        f"{one.link} cuts off {listed([network.node_ids[node] for node in one.cut_off])} "
        f"({show(one.cut_off_demand, 'flow')})"
        for one in outages
    ]
    if parts:
        yield f"Some outages leave customers without a source, whatever the sizes: {clauses(parts)}."
    yield from dict.fromkeys(note for case in problem.cases for note in case.notes)
    if envelope.dry_hydrants:
        names = listed([network.node_ids[node] for node in envelope.dry_hydrants])
        yield f"No source reaches these junctions at times, so no fire is tried there then: {names}."
    if problem.most_moments:
        yield (
            f"Each fire and outage is tried at the {problem.most_moments:,} steps of the run's "
            f"{len(problem.reference.time):,} that are hardest on its site. A longer --time-limit tries more."
        )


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
