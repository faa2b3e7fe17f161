"""Water quality in stock EPANET 2.2, solved as its own program does. Like `stock`, it shares no code with epaopt."""

import contextlib
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from stock_audit import Toolkit, as_the_gui_reads, with_timers_repeated
from wntr.epanet.toolkit import ENepanet

_EMITTER, _DEMAND, _QUALITY = 3, 9, 12


@dataclass
class Water:
    """`values` are by the ID of each customer and tank, and `demands` by that of each customer."""

    time: np.ndarray
    values: dict
    demands: dict

    def highest(self, node, since=0):
        return self.values[node][self.time >= since].max()

    def range_at_customers(self):
        """In the second half."""
        values = np.array([self.values[node] for node in self.demands])[:, self.time >= self.time[-1] / 2]
        return values.min(), values.max()

    def mean(self):
        """Of what customers draw in the second half."""
        seconds = np.diff(self.time.clip(self.time[-1] / 2), append=self.time[-1])
        drawn = {node: seconds * demand.clip(0) for node, demand in self.demands.items()}
        return sum(volume @ self.values[node] for node, volume in drawn.items()) / sum(drawn.values()).sum()


def water(path, days=14, of_age=False):
    """Of the file's own substance, or else `of_age`. Its own step and tolerance are kept."""
    content = as_the_gui_reads(with_timers_repeated(path, days))
    if of_age and not re.search(rb"(?im)^\s*quality\s+age", content):
        content = re.sub(rb"(?ims)^\s*\[QUALITY\].*?(?=^\s*\[)", b"", content)
        content = re.split(rb"(?i)\[END\]", content)[0] + b"\n[OPTIONS]\nQuality Age\n[REPORT]\nSummary No\n[END]\n"
    # EPANET follows no quality in a model that it has read as steady.
    content = re.split(rb"(?i)\[END\]", content)[0] + b"\n[TIMES]\nDuration %d\n[END]\n" % (24 * days)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("model.inp").write_bytes(content)
        epanet = ENepanet(version=2.2)
        epanet.ENopen("model.inp", "model.rpt", "")
        toolkit = Toolkit(epanet)
        toolkit.library.EN_setstatusreport(toolkit.project, 0)
        junctions = toolkit.named("node", 0, 0).items()
        customers = {name: i for name, i in junctions if toolkit.has_demand(i) or toolkit.node(i, _EMITTER)}
        nodes = customers | toolkit.named("node", 0, 2)
        toolkit.library.EN_solveH(toolkit.project)
        epanet.ENopenQ()
        epanet.ENinitQ(0)
        times, values, demands = [], [], []
        while not times or epanet.ENnextQ() > 0:
            times.append(epanet.ENrunQ())
            values.append([toolkit.node(i, _QUALITY) for i in nodes.values()])
            demands.append([toolkit.node(i, _DEMAND) for i in customers.values()])
        epanet.ENcloseQ()
        epanet.ENclose()
    assert np.any(values), "EPANET has followed nothing"
    by_node = dict(zip(nodes, np.transpose(values), strict=True))
    return Water(np.array(times), by_node, dict(zip(customers, np.transpose(demands), strict=True)))


def too_old(model, written, days=14, slack=1.02):
    """Where the plan's water is over 72 h old, and over 1.2 times as old as the model's."""
    plan, today = (water(path, days, of_age=True) for path in (written, model))
    return [
        f"age at {node}: {plan.highest(node):.0f} h against {today.highest(node):.0f}"
        for node in plan.values
        if plan.highest(node) > slack * max(72, 1.2 * today.highest(node))
    ]
