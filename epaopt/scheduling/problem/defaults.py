"""The rules for a new plan: the user's limits, and for the rest today's operation as the yardstick."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epaopt.engine.model import Model
from epaopt.engine.replay import Replay
from epaopt.scheduling.problem.rules import Rules, RunLimits
from epaopt.scheduling.problem.sources import Sources
from epaopt.service.limits import DEFAULT_FLOOR, Limits
from epaopt.service.standard import cut_off, standard_of

_HEADROOM, _HEADROOM_SHARE = 50.0, 0.5  # m, or this share if that is more, by which a pressure may pass today's highest


@dataclass(frozen=True, eq=False)
class Given:
    """The limits that the user has set. `end_level` is the option's word."""

    limits: Limits
    runs: RunLimits
    end_level: str
    reserve: np.ndarray
    sources: Sources
    aims: list[float] | None = None  # by tank, in place of its starting level


def todays_runs(engines: Sequence[Model], step: int | None) -> list[Replay]:
    """Today's operation at a hydraulic step, in each version of EPANET that runs it to its end; at least one run."""
    runs = [engine.replay(step) for engine in engines]
    return [run for run in runs if run.completed] or [engines[0].replay()]


def lowest_end(runs: Sequence[Replay]) -> np.ndarray:
    return np.min([run.final_level for run in runs], axis=0)


def _ceilings(given: Limits, runs: Sequence[Replay]) -> np.ndarray:
    """Far above today's pressures: a constant-power pump that has nowhere to deliver drives them up without end."""
    ceilings = given.max_pressure.copy()
    if runs[0].sound:
        customers = runs[0].network.customers
        unset = customers[np.isinf(ceilings[customers])]
        highest = np.max([run.pressure.high[unset] for run in runs], axis=0)
        needed = np.fmax(highest, given.min_pressure[unset])
        ceilings[unset] = needed + np.maximum(_HEADROOM, _HEADROOM_SHARE * needed)
    return ceilings


def derive_rules(engines: Sequence[Model], given: Given, check_step: int | None) -> Rules:
    """A plan may be as bad as today's operation is at the same hydraulic step, and no worse.

    Time in which an empty tank starves today's customers is no yardstick: its pressures set no floor.
    """
    own = todays_runs(engines, None)
    fine = todays_runs(engines, check_step) if check_step else []
    without_floor = cut_off(own + fine)
    network = own[0].network

    def at_step(runs: list[Replay], so_far: list[Replay]) -> Rules:
        lowest = np.min([run.supplied_pressure for run in so_far], axis=0)
        floors = given.limits.min_pressure.copy()
        unset = network.customers[np.isinf(floors[network.customers]) & ~without_floor[network.customers]]
        floors[unset] = np.minimum(DEFAULT_FLOOR, lowest[unset])
        start = np.array(given.aims or [tank.initial for tank in network.tanks])
        targets = {"start": start, "as-is": lowest_end(so_far), "free": np.full(len(start), -np.inf)}
        standard = given.sources.applied_to(standard_of(runs, without_floor))
        limits = replace(given.limits, min_pressure=floors, max_pressure=_ceilings(given.limits, so_far))
        return Rules(limits, standard, given.runs, targets[given.end_level], given.reserve)

    return replace(at_step(own, own), check_step=check_step, fine=at_step(fine, own + fine) if fine else None)
