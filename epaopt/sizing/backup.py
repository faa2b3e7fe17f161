"""Which loops of a design are loops in name only?

Each of its busiest pipes is taken out at the highest demand. Where customers that still have a way to a source get no
pressure, the pipe that loses most head is to blame.
"""

from collections.abc import Iterator

import numpy as np

from epaopt.base.text import listed
from epaopt.engine.friction import head_loss
from epaopt.engine.model import Model
from epaopt.service.loads import Load, LoadRuns
from epaopt.sizing.problem.cases import OUTAGE
from epaopt.sizing.problem.problem import Problem

_MOST_WORK = 3e5  # outages times links


def useless_loops(problem: Problem, model: Model) -> Iterator[str]:
    network, replay = model.network, model.replay()
    if any(case.name == OUTAGE for case in problem.cases) or not len(network.customers):
        return
    parallel = [name for name, is_lead in zip(problem.choices.ids, problem.choices.is_lead, strict=True) if not is_lead]
    in_loops = network.looped(network.starts_open & ~np.isin(network.link_ids, parallel))
    looped = network.pipes[in_loops[network.pipes]]
    flow = (replay.velocity.high * network.diameter**2)[looped]
    busiest = looped[np.argsort(-flow, kind="stable")][: int(_MOST_WORK / len(network.link_ids)) + 1]
    times = network.times.period_starts
    peak = int(times[network.total_demand(times).argmax()])
    outages = [Load(closed=(network.link_ids[pipe],), time=peak, may_cut_off=True) for pipe in busiest]
    pipes, blamed, sized = network.pipes, {}, _narrowed(problem, model)
    if not (outages and sized):
        return
    with LoadRuns(model, outages, int(np.searchsorted(replay.time, peak, "right"))) as runs:
        for found in runs.findings():
            if found.pressure.low[network.customers].min() < 0:
                diameter = network.diameter[pipes]
                flow = found.velocity.high[pipes] * np.pi / 4 * diameter**2
                pipe = pipes[head_loss(network, pipes, flow, diameter, network.roughness[pipes]).argmax()]
                blamed[network.link_ids[pipe]] = network.units.show(network.diameter[pipe], "diameter")
    if names := [f"{name} ({size})" for name, size in blamed.items() if name in sized]:
        yield (
            f"Loops are no backup: when another pipe is out, customers get no pressure through {listed(names)}. "
            "--outages each sizes for that."
        )


def _narrowed(problem: Problem, model: Model) -> set[str]:
    """The sized pipes that are narrower than the reference has them."""
    network, before = model.network, problem.reference.network
    names = (name for name in problem.choices.ids if name in network.link_at and name in before.link_at)
    return {name for name in names if network.diameter[network.link_at[name]] < before.diameter[before.link_at[name]]}
