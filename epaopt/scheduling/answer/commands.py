"""A plan as the commands that an operator or a SCADA system gives."""

import datetime

import numpy as np
import pandas as pd

from epaopt.base.units import HOUR
from epaopt.engine.replay import Replay
from epaopt.scheduling.problem.bill import Bill
from epaopt.scheduling.problem.policy import Policy, Timetable
from epaopt.scheduling.problem.problem import Problem


def command_table(problem: Problem, replay: Replay, policy: Policy | None) -> pd.DataFrame:
    """Each pump's state at the start, and then each change; so too for a `policy`'s valves.

    Timestamps are by the wall clock, with a date and an offset only where those are known. All have seconds, or none.
    """
    lasting = replay.hours > 0
    speeds = (replay.speed * replay.on)[lasting][:, list(problem.pumps)]
    before = np.vstack([np.full(len(problem.pumps), np.nan), speeds[:-1]])
    commands = []
    for step, column in zip(*np.nonzero(speeds != before[: len(speeds)]), strict=True):
        speed = float(speeds[step, column])
        word = "stop" if not speed else "speed" if before[step, column] > 0 else "start"
        commands.append((int(replay.time[lasting][step]), problem.pump_ids[column], word, speed))
    for valve, row in zip(problem.valves, policy.rows[len(problem.pumps) :], strict=True) if policy else ():
        if isinstance(row, Timetable):
            changes = row.changes(problem.horizon)
            commands += [(time, valve.id, "open" if row.at(time) else "close", np.nan) for time in changes]
    start_clock = replay.network.times.start_clock
    precision = "seconds" if any((start_clock + time) % 60 for time, *_ in commands) else "minutes"
    rows = [
        (_timestamp(problem.bill, start_clock, time, precision), time / HOUR, *rest)
        for time, *rest in sorted(commands, key=lambda one: one[0])
    ]
    return pd.DataFrame(rows, columns=["timestamp", "elapsed_h", "pump", "command", "speed"]).set_index("timestamp")


def _timestamp(bill: Bill, start_clock: int, time: int, precision: str) -> str:
    if bill.clock is None:
        return (datetime.datetime.min + datetime.timedelta(seconds=start_clock + time)).time().isoformat(precision)
    if bill.zone is None:
        return bill.clock.at(time).isoformat()
    start = bill.clock.start.replace(tzinfo=bill.zone)
    return datetime.datetime.fromtimestamp(start.timestamp() + time, bill.zone).isoformat()
