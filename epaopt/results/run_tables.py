"""The tables of a run through time."""

from itertools import pairwise

import numpy as np
import pandas as pd

from epaopt.base.units import HOUR, clock
from epaopt.engine.replay import Replay


def run_tables(replay: Replay, prices: np.ndarray) -> dict[str, pd.DataFrame]:
    """`prices` are by step and pump."""
    pumps = _pumps(replay, replay.hours @ (replay.power * prices))
    return {"pumps": pumps, "tanks": _tanks(replay), "schedule": _runs(replay), "series": _series(replay, prices)}


def _pumps(replay: Replay, costs: np.ndarray) -> pd.DataFrame:
    volume = HOUR * replay.hours @ (np.maximum(replay.flow, 0) * replay.on)
    delivering = replay.hours @ (replay.efficiency > 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        columns = {
            "hours": replay.hours @ replay.on,
            "starts": replay.starts,
            "volume_m3": volume,
            "energy_kwh": replay.energy,
            "kwh_per_m3": replay.energy / volume,
            "efficiency_pct": 100 * replay.hours @ replay.efficiency / delivering,
            "peak_kw": replay.power[replay.hours > 0].max(axis=0, initial=0.0),
            "cost": costs,
        }
    return pd.DataFrame(columns, pd.Index([pump.id for pump in replay.network.pumps], name="pump"))


def _tanks(replay: Replay) -> pd.DataFrame:
    tanks = replay.network.tanks
    start = [tank.initial for tank in tanks]
    levels = np.vstack([start, replay.level])
    columns = {
        "start_m": start,
        "lowest_m": levels.min(axis=0),
        "highest_m": levels.max(axis=0),
        "end_m": replay.final_level,
        "minimum_m": [tank.minimum for tank in tanks],
        "maximum_m": [tank.maximum for tank in tanks],
    }
    return pd.DataFrame(columns, pd.Index([tank.id for tank in tanks], name="tank"))


def _runs(replay: Replay) -> pd.DataFrame:
    """A row for each spell in which a pump runs at one speed."""
    network, lasting = replay.network, replay.hours > 0
    times, rows = [*replay.time[lasting].tolist(), replay.end], []
    for pump, speeds in zip(network.pumps, (replay.speed * replay.on)[lasting].T, strict=True):
        edges = np.flatnonzero(np.diff(speeds, prepend=0, append=0))
        for first, after in pairwise(edges):
            if speeds[first]:
                clocks = (clock((times[at] + network.times.start_clock) % (24 * HOUR)) for at in (first, after))
                rows.append((pump.id, times[first] / HOUR, times[after] / HOUR, *clocks, speeds[first]))
    return pd.DataFrame(rows, columns=["pump", "from_h", "to_h", "from_clock", "to_clock", "speed"]).set_index("pump")


def _series(replay: Replay, prices: np.ndarray) -> pd.DataFrame:
    columns = {"lowest_pressure_m": replay.lowest_pressure}
    columns |= {f"{tank.id} level_m": replay.level[:, at] for at, tank in enumerate(replay.network.tanks)}
    for name, values in (("flow_m3s", replay.flow), ("power_kw", replay.power), ("price", prices)):
        columns |= {f"{pump.id} {name}": values[:, at] for at, pump in enumerate(replay.network.pumps)}
    return pd.DataFrame(columns, pd.Index(replay.time / HOUR, name="time_h"))
