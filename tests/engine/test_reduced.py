"""The reduced network's answers to a change, against stock EPANET's on the changed file."""

import numpy as np
import pytest
import stock

from epaopt.engine import codes, native
from epaopt.engine.model import load_model, read_document
from epaopt.engine.reduced.network import ReducedNetwork, taken

SIDE = 6
VALVES = {"PRV": 28, "PSV": 33, "FCV": 9, "TCV": 40}


def town(seed, valve, formula, second="CLOSED", level=3.0, full=False):
    """A grid with gaps, and so with chains and branches. Two pumps feed it, and it feeds a lower tank by a valve."""
    random = np.random.default_rng(seed)
    roughness = {"H-W": 110, "D-W": 0.5}[formula]
    cells = [(row, column) for row in range(SIDE) for column in range(SIDE)]
    pipes = [(f"J{r}{c}", f"J{r}{c + 1}") for r, c in cells if c + 1 < SIDE]
    pipes += [(f"J{r}{c}", f"J{r + 1}{c}") for r, c in cells if r + 1 < SIDE and (c == 0 or random.random() < 0.3)]
    pipes += [("J55", "High"), ("Beyond", "Low"), ("J05", "Small")]
    return "\n".join(
        [
            "[JUNCTIONS]\nBeyond 10 3",
            *(f"J{r}{c} 20 {random.uniform(0.2, 1):.2f}" for r, c in cells),
            f"[RESERVOIRS]\nRiver 12\n[TANKS]\nHigh 52 {level} 0 6 12 0\nLow 32 3 0 6 12 0",
            f"Small 52 3 0 {3 if full else 6} 6 0\n[PIPES]",
            *(
                f"L{at} {a} {b} {random.integers(100, 400)} {random.choice([150, 200])} {roughness}"
                for at, (a, b) in enumerate(pipes)
            ),
            "[PUMPS]\nFirst River J00 HEAD C\nSecond River J30 POWER 12\n[CURVES]\nC 40 48",
            f"[VALVES]\nV J33 Beyond 100 {valve} {VALVES[valve]}\n[STATUS]\nSecond {second}",
            f"[OPTIONS]\nUnits LPS\nHeadloss {formula}\nAccuracy 0.00001\n[END]\n",
        ]
    )


def solved(path):
    model = load_model(read_document(path), "2.2")
    reduced = ReducedNetwork(model.network, [])
    with model.open() as project:
        project.call("initH", codes.INITFLOW)
        native.solve_step(project.api, 1e-5)
        read = {native.GET_NODE: project.node_values, native.GET_LINK: project.link_values}
        readings = [read[getter](np.array([at]), code)[0] for getter, at, code in reduced.probes.tolist()]
    return model.network, reduced, reduced.solutions(np.array([readings]))


def stock_state(path, network):
    """Each tank's inflow in m³/s, each node's head, and the pumps' power."""
    run = stock.run(path)
    inflows = [
        sum(run.flow[network.link_ids[at]][0] for at in np.flatnonzero(network.ends[:, 1] == tank.node))
        for tank in network.tanks
    ]
    heads = [run.head[node][0] for node in network.node_ids]
    return np.array(inflows) / 1000, np.array(heads), np.array([power[0] for power in run.power.values()])


@pytest.mark.parametrize("full", [False, True], ids=["", "full tank"])
@pytest.mark.parametrize(("seed", "valve"), list(enumerate(VALVES)))
def test_starting_a_pump(write, seed, valve, full):
    shape = seed, valve, ("H-W", "D-W")[seed % 2]
    network, reduced, known = solved(path := write(town(*shape, full=full)))
    before = stock_state(path, network)
    inflow, head, power = stock_state(write(town(*shape, second="OPEN", full=full)), network)
    changed, first = taken(known, np.zeros(1, int)), np.zeros(1, np.int64)
    reduced.command(changed, first, network.link_at["Second"], codes.STATUS, 1.0)
    reduced.settle(known, first, changed)
    assert len(reduced.nodes) < 0.7 * len(network.node_ids)
    assert reduced.inflows(changed)[0][0] == pytest.approx(inflow, abs=0.04 * np.abs(inflow - before[0]).sum())
    rise = reduced.head_shares @ (changed.head - known.head)[0]
    assert rise == pytest.approx(head - before[1], abs=0.1 * np.abs(head - before[1]).max())
    assert reduced.power(changed)[0] == pytest.approx(power, rel=0.01)


@pytest.mark.parametrize(("seed", "valve"), list(enumerate(VALVES)))
def test_slopes_to_a_tanks_level(write, seed, valve):
    network, reduced, known = solved(path := write(town(seed, valve, "H-W", second="OPEN")))
    before = stock_state(path, network)[0]
    change = stock_state(write(town(seed, valve, "H-W", second="OPEN", level=3.02)), network)[0] - before
    slopes = reduced.inflows(reduced.nudged(known, 0.02))[0][0] - reduced.inflows(known)[0][0]
    assert slopes == pytest.approx(change, abs=0.1 * np.abs(change).max())
