"""A plan's margins in EPANET, slot by slot, and how they answer to each pump and each tank's level."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epaopt.engine import codes, native
from epaopt.engine.plans import Rig
from epaopt.engine.project import Project
from epaopt.engine.snapshots import Watched
from epaopt.scheduling.evaluator import Pass
from epaopt.scheduling.problem import Problem
from epaopt.units import HOUR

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
class Slopes:
    """By slot and cause. The causes are a metre in each tank, then the switching over of each scheduled pump."""

    rise: np.ndarray  # of each tank, in m/s
    cost: np.ndarray  # per hour
    power: np.ndarray
    room: np.ndarray  # of each gauge
    faults: np.ndarray  # pumps at fault
    guards: np.ndarray  # the weight of the conditions under which a guard acts
    rates: np.ndarray  # of each leading account
    base_power: np.ndarray  # by slot alone

    def reversed(self, switched: np.ndarray) -> "Slopes":
        """For a plan in which these pump-slots have been switched over: switching them back undoes the effect."""
        signs = np.hstack([np.ones((len(self.rise), self.rise.shape[2])), 1 - 2.0 * switched.T])
        rise, room, rates = (slope * signs[..., None] for slope in (self.rise, self.room, self.rates))
        cost, power, faults, guards = (slope * signs for slope in (self.cost, self.power, self.faults, self.guards))
        return Slopes(rise, cost, power, room, faults, guards, rates, self.base_power)


class Survey:
    """Runs a plan of pumps that are either off or at their top speed."""

    def __init__(self, problem: Problem, rig: Rig, halt: np.ndarray) -> None:
        self._problem, self._rig, self._halt, self._network = problem, rig, halt, problem.stripped.network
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
            for pump, speeds in zip((self._network.pumps[at] for at in problem.pumps), rig.speeds, strict=True)
        ]

    def margins(self, plan: np.ndarray, passes: list[Pass]) -> Margins | None:
        """None if a run does not reach its end."""
        rig, slots = self._rig, plan.shape[1]
        lowest, room = (np.full((slots, count), np.inf) for count in (len(rig.tank_node), len(rig.gauge_source)))
        highest, faults = -lowest, np.zeros((len(passes), slots, len(rig.pump_link)))
        short, totals = highest[0].copy(), np.zeros(rig.leading_accounts)
        for at, run in enumerate(passes):
            before, rates = 0, np.zeros(rig.leading_accounts)
            for project, time in self._steps(plan, run):
                slot, ending = min(time // rig.slot, slots - 1), max(time - 1, 0) // rig.slot
                level = self._levels(project)
                lowest[ending] = np.minimum(lowest[ending], level)
                if time == min((ending + 1) * rig.slot, rig.horizon):
                    highest[ending] = np.maximum(highest[ending], level)
                watched = Watched(project.api, run.rig, time)
                room[slot] = np.minimum(room[slot], watched.room + run.slack)
                faults[at, slot] += watched.faults * max(time - before, 300) / HOUR
                totals += rates * (time - before) if at == 0 else 0
                before, rates = time, watched.rates
            if before < rig.horizon or not np.isfinite(highest).all():
                return None
            short = np.maximum(short, run.rig.tank_target - run.slack - level)
        return Margins(lowest, highest, room, faults.max(axis=0), short, totals)

    def slopes(self, plan: np.ndarray, run: Pass) -> Slopes | None:
        """None if the run does not reach its last slot."""
        rig, tanks, rows = self._rig, self._network.tanks, list[tuple[np.ndarray, np.ndarray, float]]()
        for project, time in self._steps(plan, run):
            if time < len(rows) * rig.slot or len(rows) == plan.shape[1]:
                continue
            on, levels, changes = plan[:, len(rows)] > 0, self._levels(project), []
            prices = self._problem.objective_prices(np.linspace(time, time + rig.slot - 1, 4).astype(int)).mean(axis=0)
            base = self._snapshot(project, prices, time)
            for tank, level in zip(tanks, levels, strict=True):
                step = _NUDGE * (tank.maximum - tank.minimum)
                if not tank.minimum + step < level < tank.maximum - step:  # near its ends a tank's links may shut
                    changes.append(0 * base)
                    continue
                project.call("setnodevalue", tank.node + 1, codes.TANKLEVEL, (level - step / 2) / rig.length_unit)
                changes.append((base - self._snapshot(project, prices, time)) / (step / 2))
                project.call("setnodevalue", tank.node + 1, codes.TANKLEVEL, level / rig.length_unit)
            seen: dict[object, np.ndarray] = {}
            for row, kind in enumerate(zip(self._kinds, on, prices[list(self._problem.pumps)], strict=True)):
                if kind not in seen:
                    self._switch(project, row, not on[row])
                    seen[kind] = self._snapshot(project, prices, time) - base
                    self._switch(project, row, on[row])
                changes.append(seen[kind])
            native.solve_step(project.api, rig.accuracy)
            area = [
                (tank.volume(h + 0.01) - tank.volume(h - 0.01)) / 0.02
                for tank, h in zip(tanks, self._inside(levels), strict=True)
            ]
            rows.append((np.nan_to_num(changes), np.maximum(area, 1e-3), base[0]))
        if len(rows) < plan.shape[1]:
            return None
        change, areas, power = (np.array(column) for column in zip(*rows, strict=True))
        inflow, rates, room = np.split(change[..., 4:], [len(tanks), len(tanks) + rig.leading_accounts], axis=2)
        kilowatts, cost, faults, guards = np.moveaxis(change[..., :4], 2, 0)
        return Slopes(inflow / areas[:, None], cost, kilowatts, room, faults, guards, rates, power)

    def _inside(self, levels: np.ndarray) -> np.ndarray:
        tanks = self._network.tanks
        return np.clip(levels, [tank.minimum + 0.01 for tank in tanks], [tank.maximum - 0.01 for tank in tanks])

    def _steps(self, plan: np.ndarray, run: Pass) -> Iterator[tuple[Project, int]]:
        """Each solved hydraulic step. Steps end where slots do, because EPANET stops at each report time."""
        rig, time, slot = self._rig, 0, -1
        with self._problem.stripped.open() as project:
            project.set_time(codes.REPORTSTEP, rig.slot)
            project.set_hydraulic_step(min(run.step, rig.slot))
            project.call("setoption", codes.UNBALANCED, 0.0)  # go on: a trial that does not balance ends nothing
            project.call("initH", codes.INITFLOW)
            for _ in range(rig.most_steps):
                if (now := min(time // rig.slot, plan.shape[1] - 1)) != slot:
                    for row in np.flatnonzero((plan[:, now] != plan[:, slot]) | (slot < 0)).tolist():
                        self._switch(project, row, plan[row, now] > 0)
                    slot = now
                period = np.searchsorted(self._network.times.period_starts, time, "right") - 1
                project.call("setoption", codes.DEMANDMULT, float(rig.demand_multiplier * run.demand[period]))
                if self._halt[0] or native.solve_step(project.api, rig.accuracy)[0] < 0:
                    return
                yield project, time
                if (step := native.advance_step(project.api)) <= 0:
                    return
                time += step

    def _switch(self, project: Project, row: int, on: bool) -> None:
        rig, state = self._rig, int(on)
        project.call("setlinkvalue", rig.driven_link[row] + 1, codes.STATUS, float(state))
        project.call("setlinkvalue", rig.driven_link[row] + 1, codes.SETTING, float(rig.speeds[row, -state]))
        for at in np.flatnonzero(rig.follower_row == row):
            command = rig.follower_code[at, state], float(rig.follower_value[at, state])
            project.call("setlinkvalue", rig.follower_link[at] + 1, *command)

    def _snapshot(self, project: Project, prices: np.ndarray, time: int) -> np.ndarray:
        """Power, cost per hour, pumps at fault, guards; then tanks' inflows, accounts' sensors, and gauges' room."""
        balanced = native.solve_step(project.api, self._rig.accuracy)[1]
        power = project.link_values(self._rig.pump_link, codes.ENERGY)
        inflow = project.node_values(self._rig.tank_node, codes.DEMAND) * self._network.units.factor("flow")
        watched = Watched(project.api, self._rig, time)
        cost = power @ prices + HOUR * watched.rates @ self._rig.account_price[: len(watched.rates)]
        totals = power.sum(), cost, watched.faults.sum() + (not balanced), watched.conditions
        return np.concatenate([totals, inflow, watched.rates, np.maximum(watched.room, -30)])

    def _levels(self, project: Project) -> np.ndarray:
        return project.node_values(self._rig.tank_node, codes.HEAD) * self._rig.length_unit - self._rig.tank_bottom
