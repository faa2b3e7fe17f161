"""Plans judged by EPANET, in memory, by the same rules as the written file."""

import ctypes
import math
from typing import NamedTuple

import numpy as np

from epaopt.engine import codes, native
from epaopt.engine.plans import COST, STARTS, TANKS, UNSOLVED, Bay, Rig, run_plans
from epaopt.engine.project import Project
from epaopt.engine.replay import EMPTY_MARGIN
from epaopt.engine.switching import TALLY
from epaopt.inp.controls import CLOSED, OPEN
from epaopt.limits import TOLERANCE
from epaopt.scheduling.feasibility import CHECK_SLACK
from epaopt.scheduling.moves import switching_of, todays_plan
from epaopt.scheduling.problem import Problem

_NO_LIMIT = -1e6


def link_command(setting: str) -> tuple[int, float]:
    """The toolkit property and value that do what a control's setting does."""
    return (codes.STATUS, float(setting == OPEN)) if setting in (OPEN, CLOSED) else (codes.SETTING, float(setting))


def build_rig(problem: Problem) -> Rig:
    network, rules = problem.stripped.network, problem.rules
    times, units, limits = network.times, network.units, rules.limits
    commands = np.array([[link_command(s) for s in f.settings] for f in problem.followers]).reshape(-1, 2, 2)
    triggers, switching = problem.triggers, switching_of(problem)
    sources, ranges = [], []
    for getter, code, quantity, low, high in (
        (native.GET_NODE, codes.PRESSURE, "pressure", limits.min_pressure, limits.max_pressure),
        (native.GET_LINK, codes.VELOCITY, "velocity", limits.min_velocity, limits.max_velocity),
    ):
        for at in np.flatnonzero(np.isfinite(low) | np.isfinite(high)):
            sources.append((getter, at, code))
            ranges.append((low[at], high[at], units.factor(quantity)))
    regular = math.ceil(times.duration / min(times.hydraulic_step, rules.check_step or times.hydraulic_step))
    least_flow = np.array([pump.least_flow for pump in network.pumps]) / units.factor("flow")
    floors = np.array([tank.minimum + EMPTY_MARGIN for tank in network.tanks])
    return Rig(
        horizon=times.duration,
        slot=problem.slot,
        pattern_step=times.pattern_step,
        pattern_start=times.pattern_start,
        # A full tank can make EPANET chatter through thousands of tiny steps; such a plan is given up.
        most_steps=4 * (regular + problem.slots) + 2 * len(problem.unchanged.replay().time) + 200,
        accuracy=network.accuracy,
        demand_charge=float(problem.demand_charge),
        demand_multiplier=network.demand_multiplier,
        length_unit=float(units.factor("length")),
        prices=np.ascontiguousarray(problem.objective_prices(times.period_starts)),
        pump_link=network.pump_links,
        least_flow=np.where(rules.may_block, -1.0, least_flow),
        may_overrun=rules.may_overrun,
        driven_link=network.pump_links[list(problem.pumps)],
        speeds=np.ascontiguousarray(problem.speeds),
        trigger=triggers.levels if triggers else np.zeros((0, 0)),
        window_band=np.array([band for band, _ in triggers.windows] if triggers else [], np.int64),
        switch_limits=np.array(
            [switching.max_starts, switching.max_switches, switching.min_on, switching.min_off], np.int64
        ),
        follower_link=np.array([network.link_at[f.link] for f in problem.followers], np.int64),
        follower_row=np.array([problem.pump_ids.index(f.pump) for f in problem.followers], np.int64),
        follower_code=commands[:, :, 0].astype(np.int64, order="C"),
        follower_value=commands[:, :, 1].copy(),
        gauge_source=np.array(sources, np.int64).reshape(-1, 3),
        gauge_range=np.array(ranges, float).reshape(-1, 3),
        tank_node=network.tank_nodes,
        tank_bottom=network.elevation[network.tank_nodes],
        tank_floor=np.maximum(np.where(rules.may_empty, _NO_LIMIT, floors), rules.reserve),
        tank_target=np.maximum(rules.end_level, _NO_LIMIT),
    )


class Pass(NamedTuple):
    """One run that a plan must hold in: its hydraulic step, its slack, and its factor on demand by pattern period."""

    step: int
    slack: float
    demand: np.ndarray


def passes(problem: Problem) -> list[Pass]:
    """The file's own step, with half the noise that a replay allows; the finer step; the active scenarios."""
    times = problem.stripped.network.times
    own = Pass(times.hydraulic_step, TOLERANCE / 2, np.ones(len(times.period_starts)))
    fine = [own._replace(step=problem.rules.check_step, slack=CHECK_SLACK)] if problem.rules.check_step else []
    scenarios = [problem.scenarios.design[at] for at in problem.active if problem.scenarios]
    return [own, *fine, *(own._replace(demand=demand) for demand in scenarios)]


def holds(outcome: np.ndarray) -> bool:
    return bool(outcome[..., UNSOLVED:].max() <= 0)


class Evaluator:
    """One open project, for one thread."""

    def __init__(self, problem: Problem, rig: Rig, halt: np.ndarray, version: str | None = None) -> None:
        self.rig, self.passes, self._start_cost = rig, passes(problem), problem.start_cost
        document = problem.written(todays_plan(problem)) if problem.triggers else problem.stripped.document
        self._project, rows = Project(document, version or problem.stripped.version), len(rig.driven_link)
        if problem.triggers:
            first = self._project.get_int("count", codes.RULECOUNT) - 2 * rows * len(rig.window_band)
        else:
            first = self._project.get_int("count", codes.CONTROLCOUNT)
            for link in rig.driven_link:
                self._project.call("addcontrol", codes.TIMER, link + 1, 0.0, 0, 0.0, ctypes.byref(ctypes.c_int()))
        self._bay = Bay(self._project.api, first, halt, np.zeros(rows, np.int64), np.zeros(rows * TALLY))

    def run(self, plans: np.ndarray, which: int = 0) -> np.ndarray:
        """The outcome of each plan in one of the problem's passes."""
        return self.run_pass(plans, self.passes[which])

    def run_pass(self, plans: np.ndarray, run: Pass) -> np.ndarray:
        self._project.set_time(codes.HYDSTEP, run.step)
        outcomes = np.empty((len(plans), TANKS + 2 * len(self.rig.tank_node)))
        run_plans(self._bay, self.rig, run.slack, np.ascontiguousarray(run.demand), plans, outcomes)
        outcomes[:, COST] += self._start_cost * outcomes[:, STARTS]
        return np.nan_to_num(outcomes, copy=False, nan=1e12) if np.isnan(outcomes).any() else outcomes

    def close(self) -> None:
        self._project.close()
