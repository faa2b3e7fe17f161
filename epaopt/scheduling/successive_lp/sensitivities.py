"""A plan's margins in EPANET, slot by slot, and how they answer to each pump and each tank's level."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epaopt.base.units import HOUR
from epaopt.engine import codes, native
from epaopt.engine.plans import RunSpec
from epaopt.engine.project import Project
from epaopt.engine.snapshots import Watched
from epaopt.scheduling.evaluation.evaluator import Pass
from epaopt.scheduling.problem.problem import Problem

_NUDGE = 0.02  # of a tank's depth


@dataclass(frozen=True, eq=False)
class Margins:
    """By slot, the worst of all passes: each tank's lowest and last level, each gauge's room, each pump's faults."""

    lowest: np.ndarray
    highest: np.ndarray
    room: np.ndarray
    faults: np.ndarray
    short: np.ndarray  # by tank alone: how far under its target it ends
    totals: np.ndarray  # by leading account alone, in the first pass


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """By slot and cause. The causes are a metre in each tank, then the switching over of each scheduled pump."""

    rise: np.ndarray  # of each tank, in m/s
    cost: np.ndarray  # per hour
    power: np.ndarray
    room: np.ndarray  # of each gauge
    faults: np.ndarray  # pumps at fault
    guards: np.ndarray  # the weight of the conditions under which a guard acts
    rates: np.ndarray  # of each leading account
    base_power: np.ndarray  # by slot alone

    def reversed(self, switched: np.ndarray) -> "Sensitivities":
        """For a plan in which these pump-slots have been switched over: switching them back undoes the effect."""
        signs = np.hstack([np.ones((len(self.rise), self.rise.shape[2])), 1 - 2.0 * switched.T])
        rise, room, rates = (slope * signs[..., None] for slope in (self.rise, self.room, self.rates))
        cost, power, faults, guards = (slope * signs for slope in (self.cost, self.power, self.faults, self.guards))
        return Sensitivities(rise, cost, power, room, faults, guards, rates, self.base_power)


class SensitivityAnalysis:
    """Runs a plan of pumps that are either off or at their top speed."""

    def __init__(self, problem: Problem, spec: RunSpec, halt: np.ndarray) -> None:
        self._problem, self._spec, self._halt, self._network = problem, spec, halt, problem.stripped.network
        followed = {follower.pump for follower in problem.followers} | {p.action.link for p in problem.protections}
        self._kinds = [  # pumps of one kind need one snapshot between them
            pump.id
            if pump.id in followed or not len(pump.head_curve)
            else (
                *self._network.ends[pump.link],
                pump.head_curve.tobytes(),
                pump.efficiency_curve.tobytes(),
                speeds[-1],
            )
            for pump, speeds in zip((self._network.pumps[at] for at in problem.pumps), spec.speeds, strict=True)
        ]

    def margins(self, plan: np.ndarray, passes: list[Pass]) -> Margins | None:
        """None if a run does not reach its end."""
        spec, slots = self._spec, plan.shape[1]
        lowest, room = (np.full((slots, count), np.inf) for count in (len(spec.tank_node), len(spec.gauge_source)))
        highest, faults = -lowest, np.zeros((len(passes), slots, len(spec.pump_link)))
        short, totals = highest[0].copy(), np.zeros(spec.leading_accounts)
        for at, run in enumerate(passes):
            before, rates = 0, np.zeros(spec.leading_accounts)
            for project, time in self._steps(plan, run):
                slot, ending = min(time // spec.slot, slots - 1), max(time - 1, 0) // spec.slot
                level = self._levels(project)
                lowest[ending] = np.minimum(lowest[ending], level)
                if time == min((ending + 1) * spec.slot, spec.horizon):
                    highest[ending] = np.maximum(highest[ending], level)
                watched = Watched(project.api, run.spec, time)
                room[slot] = np.minimum(room[slot], watched.room + run.slack)
                faults[at, slot] += watched.faults * max(time - before, 300) / HOUR
                totals += rates * (time - before) if at == 0 else 0
                before, rates = time, watched.rates
            if before < spec.horizon or not np.isfinite(highest).all():
                return None
            short = np.maximum(short, run.spec.tank_target - run.slack - level)
        return Margins(lowest, highest, room, faults.max(axis=0), short, totals)

    def slopes(self, plan: np.ndarray, run: Pass) -> Sensitivities | None:
        """None if the run does not reach its last slot."""
        spec, tanks, rows = self._spec, self._network.tanks, list[tuple[np.ndarray, np.ndarray, float]]()
        for project, time in self._steps(plan, run):
            if time < len(rows) * spec.slot or len(rows) == plan.shape[1]:
                continue
            on, levels, changes = plan[:, len(rows)] > 0, self._levels(project), []
            prices = self._problem.objective_prices(np.linspace(time, time + spec.slot - 1, 4).astype(int)).mean(axis=0)
            base = self._snapshot(project, prices, time)
            for tank, level in zip(tanks, levels, strict=True):
                step = _NUDGE * (tank.maximum - tank.minimum)
                if not tank.minimum + step < level < tank.maximum - step:  # near its ends a tank's links may shut
                    changes.append(0 * base)
                    continue
                project.call("setnodevalue", tank.node + 1, codes.TANKLEVEL, (level - step / 2) / spec.length_unit)
                changes.append((base - self._snapshot(project, prices, time)) / (step / 2))
                project.call("setnodevalue", tank.node + 1, codes.TANKLEVEL, level / spec.length_unit)
            seen: dict[object, np.ndarray] = {}
            for row, kind in enumerate(zip(self._kinds, on, prices[list(self._problem.pumps)], strict=True)):
                if kind not in seen:
                    self._switch(project, row, not on[row])
                    seen[kind] = self._snapshot(project, prices, time) - base
                    self._switch(project, row, on[row])
                changes.append(seen[kind])
            native.solve_step(project.api, spec.accuracy)
            area = [
                (tank.volume(h + 0.01) - tank.volume(h - 0.01)) / 0.02
                for tank, h in zip(tanks, self._inside(levels), strict=True)
            ]
            rows.append((np.nan_to_num(changes), np.maximum(area, 1e-3), base[0]))
        if len(rows) < plan.shape[1]:
            return None
        change, areas, power = (np.array(column) for column in zip(*rows, strict=True))
        inflow, rates, room = np.split(change[..., 4:], [len(tanks), len(tanks) + spec.leading_accounts], axis=2)
        kilowatts, cost, faults, guards = np.moveaxis(change[..., :4], 2, 0)
        return Sensitivities(inflow / areas[:, None], cost, kilowatts, room, faults, guards, rates, power)

    def _inside(self, levels: np.ndarray) -> np.ndarray:
        tanks = self._network.tanks
        return np.clip(levels, [tank.minimum + 0.01 for tank in tanks], [tank.maximum - 0.01 for tank in tanks])

    def _steps(self, plan: np.ndarray, run: Pass) -> Iterator[tuple[Project, int]]:
        """Each solved hydraulic step. Steps end where slots do, because EPANET stops at each report time."""
        spec, time, slot = self._spec, 0, -1
        with self._problem.stripped.open() as project:
            project.set_time(codes.REPORTSTEP, spec.slot)
            project.set_hydraulic_step(min(run.step, spec.slot))
            project.call("setoption", codes.UNBALANCED, 0.0)  # go on: a trial that does not balance ends nothing
            project.call("initH", codes.INITFLOW)
            for _ in range(spec.most_steps):
                if (now := min(time // spec.slot, plan.shape[1] - 1)) != slot:
                    for row in np.flatnonzero((plan[:, now] != plan[:, slot]) | (slot < 0)).tolist():
                        self._switch(project, row, plan[row, now] > 0)
                    slot = now
                period = np.searchsorted(self._network.times.period_starts, time, "right") - 1
                project.call("setoption", codes.DEMANDMULT, float(spec.demand_multiplier * run.demand[period]))
                if self._halt[0] or native.solve_step(project.api, spec.accuracy)[0] < 0:
                    return
                yield project, time
                if (step := native.advance_step(project.api)) <= 0:
                    return
                time += step

    def _switch(self, project: Project, row: int, on: bool) -> None:
        spec, state = self._spec, int(on)
        project.call("setlinkvalue", spec.driven_link[row] + 1, codes.STATUS, float(state))
        project.call("setlinkvalue", spec.driven_link[row] + 1, codes.SETTING, float(spec.speeds[row, -state]))
        for at in np.flatnonzero(spec.follower_row == row):
            command = spec.follower_code[at, state], float(spec.follower_value[at, state])
            project.call("setlinkvalue", spec.follower_link[at] + 1, *command)

    def _snapshot(self, project: Project, prices: np.ndarray, time: int) -> np.ndarray:
        """Power, cost per hour, pumps at fault, guards; then tanks' inflows, accounts' sensors, and gauges' room."""
        balanced = native.solve_step(project.api, self._spec.accuracy)[1]
        power = project.link_values(self._spec.pump_link, codes.ENERGY)
        inflow = project.node_values(self._spec.tank_node, codes.DEMAND) * self._network.units.factor("flow")
        watched = Watched(project.api, self._spec, time)
        cost = power @ prices + HOUR * watched.rates @ self._spec.account_price[: len(watched.rates)]
        totals = power.sum(), cost, watched.faults.sum() + (not balanced), watched.conditions
        return np.concatenate([totals, inflow, watched.rates, np.maximum(watched.room, -30)])

    def _levels(self, project: Project) -> np.ndarray:
        return project.node_values(self._spec.tank_node, codes.HEAD) * self._spec.length_unit - self._spec.tank_bottom
