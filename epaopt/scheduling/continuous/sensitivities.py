"""A plan's margins in EPANET, block by block, and how they answer to each pump and each tank's level."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epaopt.base.units import HOUR
from epaopt.engine import codes, native
from epaopt.engine.plans import RunSpec
from epaopt.engine.project import Project
from epaopt.engine.snapshots import Watched
from epaopt.scheduling.continuous.runs import Blocks
from epaopt.scheduling.evaluation.evaluator import Pass
from epaopt.scheduling.problem.problem import Problem

_NUDGE = 0.02  # of a tank's depth


@dataclass(frozen=True, eq=False)
class Margins:
    """By block, the worst of all passes: each tank's lowest and highest level, gauges' room and pumps' faults."""

    lowest: np.ndarray
    highest: np.ndarray
    room: np.ndarray
    faults: np.ndarray
    peaks: np.ndarray  # by demand charge
    totals: np.ndarray  # by leading account alone, in the first pass

    @property
    def broken(self) -> np.ndarray:
        return (self.room < 0).sum(axis=1) + self.faults.sum(axis=1) > 0


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """By block and cause. The causes are a metre in each tank, then the switching over of each scheduled pump."""

    rise: np.ndarray  # of each tank, in m/s
    cost: np.ndarray  # per hour
    power: np.ndarray
    room: np.ndarray  # of each gauge
    faults: np.ndarray  # pumps at fault
    guards: np.ndarray  # the weight of the conditions under which a guard acts
    rates: np.ndarray  # of each leading account
    on: np.ndarray  # by pump and block: whether it ran before it was switched over


class SensitivityAnalysis:
    """Runs a plan of pumps that are either off or at their top speed."""

    def __init__(self, problem: Problem, spec: RunSpec, halt: np.ndarray) -> None:
        self._problem, self._spec, self._halt, self._network = problem, spec, halt, problem.stripped.network
        self.blocks = Blocks.of(problem)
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
        spec, blocks = self._spec, self.blocks
        lowest, room = (
            np.full((len(blocks), count), np.inf) for count in (len(spec.tank_node), len(spec.gauge_source))
        )
        highest, faults = -lowest, np.zeros((len(blocks), len(spec.pump_link)))
        peaks, totals = np.zeros((len(blocks), len(spec.charge_rate))), np.zeros(spec.leading_accounts)
        for at, run in enumerate(passes):
            times, levels, rates = [], [], []
            for project, time in self._steps(plan, run, np.zeros(0, np.int64)):
                block, watched = blocks.at(time), Watched(project.api, run.spec, time)
                np.minimum(room[block], watched.room + run.slack, out=room[block])
                faults[block] += watched.faults
                if len(spec.charge_rate) and time < spec.horizon:
                    power = spec.charge_pump @ project.link_values(spec.pump_link, codes.ENERGY)
                    period = np.searchsorted(self._network.times.period_starts, time, "right") - 1
                    np.maximum(peaks[block], power * spec.charge_period[period], out=peaks[block])
                times.append(time)
                levels.append(self._levels(project))
                rates.append(watched.rates)
            if not times or times[-1] < spec.horizon:
                return None
            at_ends = (
                np.array([np.interp(blocks.times[1:], times, level) for level in np.array(levels).T])
                .reshape(-1, len(blocks))
                .T
            )
            ending = np.clip(np.searchsorted(blocks.times, times) - 1, 0, len(blocks) - 1)
            for extreme, pick in ((lowest, np.minimum), (highest, np.maximum)):
                pick(extreme, at_ends, out=extreme)
                pick.at(extreme, ending[1:], levels[1:])
            if at == 0:
                totals[:] = np.diff(times) @ np.array(rates[:-1])
        return Margins(lowest, highest, room, faults, peaks, totals)

    def slopes(self, plan: np.ndarray, run: Pass) -> Sensitivities | None:
        """From a snapshot in the middle of each block. None if the run does not get to the last."""
        spec, tanks, rows = self._spec, self._network.tanks, list[tuple[np.ndarray, np.ndarray]]()
        middles = (self.blocks.first[:-1] + self.blocks.slots // 2) * spec.slot
        for project, time in self._steps(plan, run, middles):
            if len(rows) == len(middles) or time < middles[len(rows)]:
                continue
            on, levels, changes = plan[:, middles[len(rows)] // spec.slot] > 0, self._levels(project), []
            during = np.linspace(self.blocks.times[len(rows)], self.blocks.times[len(rows) + 1] - 1, 4).astype(int)
            prices = self._problem.objective_prices(during).mean(axis=0)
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
            rows.append((np.nan_to_num(changes).astype(np.float32), np.maximum(area, 1e-3)))
        if len(rows) < len(middles):
            return None
        change, areas = (np.array(column) for column in zip(*rows, strict=True))
        inflow, rates, room = np.split(change[..., 4:], [len(tanks), len(tanks) + spec.leading_accounts], axis=2)
        kilowatts, cost, faults, guards = np.moveaxis(change[..., :4], 2, 0)
        return Sensitivities(
            inflow / areas[:, None], cost, kilowatts, room, faults, guards, rates, plan[:, middles // spec.slot] > 0
        )

    def _inside(self, levels: np.ndarray) -> np.ndarray:
        tanks = self._network.tanks
        return np.clip(levels, [tank.minimum + 0.01 for tank in tanks], [tank.maximum - 0.01 for tank in tanks])

    def _steps(self, plan: np.ndarray, run: Pass, stops: np.ndarray) -> Iterator[tuple[Project, int]]:
        """Each solved hydraulic step. Steps end at switch times, as the file's would, and at the `stops`."""
        spec, time, before = self._spec, 0, None
        switches = (np.flatnonzero((plan[:, 1:] != plan[:, :-1]).any(axis=0)) + 1) * spec.slot
        stops, periods = np.union1d([*switches, *stops], [spec.horizon + run.step]), self._network.times.period_starts
        varies = (run.demand != 1).any()
        with self._problem.stripped.open() as project:
            project.call("setoption", codes.UNBALANCED, 0.0)  # go on: a trial that does not balance ends nothing
            project.call("initH", codes.INITFLOW)
            length = None
            for _ in range(spec.most_steps):
                now = plan[:, min(time // spec.slot, plan.shape[1] - 1)]
                for row in range(len(now)) if before is None else np.flatnonzero(now != before).tolist():
                    self._switch(project, row, now[row] > 0)
                before = now
                if varies:
                    factor = run.demand[np.searchsorted(periods, time, "right") - 1]
                    project.call("setoption", codes.DEMANDMULT, float(spec.demand_multiplier * factor))
                if self._halt[0] or native.solve_step(project.api, spec.accuracy)[0] < 0:
                    return
                yield project, time
                if length != (length := min(run.step, int(stops[np.searchsorted(stops, time, "right")]) - time)):
                    project.set_hydraulic_step(length)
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
