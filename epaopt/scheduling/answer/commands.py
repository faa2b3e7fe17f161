"""A plan as the commands that an operator or a SCADA system gives."""

import datetime

import numpy as np
import pandas as pd

from epaopt.base.units import DAY, HOUR, clock
from epaopt.engine.replay import Replay


def command_table(replay: Replay, pumps: tuple[int, ...], start: datetime.datetime | None) -> pd.DataFrame:
    """Each pump's state at the start, and then each change. Without a date, the timestamp is the clock time."""
    network, lasting = replay.network, replay.hours > 0
    speeds = (replay.speed * replay.on)[lasting][:, list(pumps)]
    before = np.vstack([np.full(len(pumps), np.nan), speeds[:-1]])
    rows = []
    for step, column in zip(*np.nonzero(speeds != before[: len(speeds)]), strict=True):
        time, speed = int(replay.time[lasting][step]), float(speeds[step, column])
        word = "stop" if not speed else "speed" if before[step, column] > 0 else "start"
        rows.append(
            (
                _timestamp(start, network.times.start_clock, time),
                time / HOUR,
                network.pumps[pumps[column]].id,
                word,
                speed,
            )
        )
    return pd.DataFrame(rows, columns=["timestamp", "elapsed_h", "pump", "command", "speed"]).set_index("timestamp")


def _timestamp(start: datetime.datetime | None, start_clock: int, time: int) -> str:
    if start is None:
        return clock((start_clock + time) % DAY).zfill(5)
    if start.tzinfo is None:
        return (start + datetime.timedelta(seconds=time)).isoformat()
    return datetime.datetime.fromtimestamp(start.timestamp() + time, start.tzinfo).isoformat()
