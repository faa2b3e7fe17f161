"""How far from their best flows the pumps of a run work, and what that costs."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from epaopt.engine.curves import rated_point
from epaopt.engine.network import Pump
from epaopt.engine.replay import Replay

PREFERRED = 0.7, 1.2  # of the flow of best efficiency: the Hydraulic Institute's preferred operating region
RANGE_IN_WORDS = f"{100 * PREFERRED[0]:.0f} to {PREFERRED[1]:.0%} of its best flow"
NOTABLE_SHARE = 0.1  # of a pump's energy


def is_preferred(share_of_best_flow: np.ndarray) -> np.ndarray:
    return (PREFERRED[0] <= share_of_best_flow) & (share_of_best_flow <= PREFERRED[1])


def knows_its_best(pump: Pump) -> bool:
    return bool(np.ptp(pump.efficiency_curve[:, 1]))


def best_flow(pump: Pump) -> float:
    """At full speed. Without a curve of efficiency it is taken to be its head curve's design point."""
    flow, efficiency = pump.efficiency_curve.T
    if knows_its_best(pump):
        return float(flow[efficiency == efficiency.max()].mean())
    return rated_point(pump.head_curve)[0] if len(pump.head_curve) else np.nan


def pump_audit(replay: Replay, prices: np.ndarray) -> pd.DataFrame:
    """`prices` are by step and pump. What is wasted is what the steps outside would save at the best efficiency."""
    pumps, delivers = replay.network.pumps, replay.on & ~replay.blocked
    best = np.array([best_flow(pump) for pump in pumps])
    best_efficiency = np.array([pump.efficiency_curve[:, 1].max() for pump in pumps])
    energy = replay.power * (replay.hours if replay.end else np.ones(len(replay.time)))[:, None]
    is_outside = delivers & np.isfinite(best) & ~is_preferred(replay.flow / np.maximum(replay.speed, 1e-9) / best)
    wasted = is_outside * replay.hours[:, None] * replay.power * (1 - replay.efficiency / best_efficiency).clip(0)
    lowest = np.where(delivers & (energy > 0), replay.efficiency, np.inf).min(axis=0, initial=np.inf)
    columns = {
        "best_flow_m3s": best,
        "best_efficiency_pct": 100 * best_efficiency,
        "lowest_efficiency_pct": np.where(np.isfinite(lowest), 100 * lowest, np.nan),
        "energy_outside_pct": 100 * (energy * is_outside).sum(axis=0) / np.maximum(energy.sum(axis=0), 1e-12),
        "wasted_kwh": wasted.sum(axis=0),
        "wasted_cost": (wasted * prices).sum(axis=0),
    }
    return pd.DataFrame(columns, pd.Index([pump.id for pump in pumps], name="pump"))


def moved_outside(today: Replay, plan: Replay) -> Iterator[str]:
    """For each pump that knows its best flow, and leaves it more under the plan."""
    before, after = (pump_audit(run, np.zeros(1)).energy_outside_pct / 100 for run in (today, plan))
    for pump in filter(knows_its_best, plan.network.pumps):
        if after[pump.id] > before.get(pump.id, 0.0) + NOTABLE_SHARE:
            yield f"{pump.id} uses {after[pump.id]:.0%} of its energy so, against {before.get(pump.id, 0.0):.0%} today"
