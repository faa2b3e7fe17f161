"""What it costs to lift a cubic metre into each tank.

The cost is traced like a dissolved substance. Water leaves a reservoir at the reservoir's price, each pump adds what
it spends on a cubic metre, and each node passes on the mean of what flows into it, over the whole run.
"""

import numpy as np

from epaopt.engine import codes
from epaopt.engine.replay import Replay

# Every link also carries this share of the largest volume both ways, so that a tank which takes no water
# during the run gets the worth of the water beside it.
_SEEPAGE = 1e-9


def lifting_costs(replay: Replay, pump_costs: np.ndarray, source_prices: np.ndarray) -> np.ndarray:
    """By tank, per m³. `pump_costs` are over the whole run, and `source_prices` per m³ by reservoir."""
    from scipy.sparse import coo_array, diags_array
    from scipy.sparse.linalg import spsolve

    network, totals = replay.network, replay.totals
    count, (start, end) = len(network.node_ids), network.ends.T
    seepage = _SEEPAGE * max(totals.forward.max(initial=0.0), totals.backward.max(initial=0.0), 1.0)
    volumes = np.concatenate([totals.forward, totals.backward]) + seepage
    into, out_of = np.concatenate([end, start]), np.concatenate([start, end])
    mixes = network.node_kind != codes.RESERVOIR
    inflows = coo_array((volumes * mixes[into], (into, out_of)), shape=(count, count))
    # Water from a negative demand is free. The seepage keeps a network without reservoirs solvable.
    passed_on = np.bincount(out_of, volumes, count) * (network.node_kind == codes.JUNCTION)
    received = np.maximum(np.bincount(into, volumes, count), passed_on) + _SEEPAGE * seepage
    added = np.bincount(end[network.pump_links], pump_costs, count).astype(float)
    added[network.reservoirs] = source_prices
    system = diags_array(np.where(mixes, received, 1.0)) - inflows
    return np.nan_to_num(spsolve(system.tocsc(), added))[network.tank_nodes]
