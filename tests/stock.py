"""Stock EPANET through WNTR's own wrapper. It shares no code with epaopt, so it can be the judge of it."""

import ctypes
import importlib.util
import re
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from wntr.epanet.toolkit import ENepanet

_HEAD, _PRESSURE, _ELEVATION, _FLOW, _VELOCITY, _STATUS, _ENERGY = 10, 11, 0, 8, 9, 11, 13
_EPYT = Path(importlib.util.find_spec("epyt").origin).parent / "libraries"
_LIBRARIES = {"win32": "win/epanet2.dll", "darwin": "mac/libepanet2.dylib"}


@dataclass
class Run:
    """Series by ID, in the model's units."""

    time: np.ndarray
    warnings: set
    junctions: list
    diameter: dict
    length: dict
    head: dict
    pressure: dict
    level: dict
    flow: dict
    velocity: dict
    is_open: dict
    power: dict

    @property
    def hours(self):
        return np.diff(self.time, append=self.time[-1]) / 3600

    @property
    def kwh(self):
        return sum(self.hours @ power for power in self.power.values())

    def cost(self, price_at):
        """With `price_at(pump, seconds)` taken minute by minute, whatever the hydraulic step."""
        edges = np.union1d(self.time, np.arange(0, self.time[-1], 60))
        step = np.searchsorted(self.time, edges[:-1], "right") - 1
        return sum(
            (power[step] * np.diff(edges) / 3600) @ [price_at(pump, time) for time in edges[:-1]]
            for pump, power in self.power.items()
        )

    def starts(self, pump):
        on = self.is_open[pump][self.hours > 0]
        return int((on & ~np.roll(on, 1)).sum())


def run(path, step=None, version="2.2"):
    """With a `step`, as a file would run that had this hydraulic step and no rule step."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "model.inp")
        copy.write_bytes(Path(path).read_bytes())
        epanet = ENepanet(version=2.2)
        if version == "2.3":
            epanet.ENlib = ctypes.CDLL(str(_EPYT / _LIBRARIES.get(sys.platform, "glnx/libepanet2.so")))
        epanet.ENopen(str(copy), f"{folder}/model.rpt", "")
        if step:
            epanet.ENsettimeparam(1, step)
            epanet.ENsettimeparam(7, epanet.ENgettimeparam(1) // 10)
        nodes = {epanet.ENgetnodeid(i): i for i in range(1, epanet.ENgetcount(0) + 1)}
        links = {_link_id(epanet, i): i for i in range(1, epanet.ENgetcount(2) + 1)}
        epanet.ENopenH()
        epanet.ENinitH(10)
        times, warnings, node_rows, link_rows = [], set(), [], []
        while True:
            times.append(epanet.ENrunH())
            warnings |= {epanet.errcode} - {0}
            node_rows.append(
                [[epanet.ENgetnodevalue(i, c) for c in (_PRESSURE, _HEAD, _ELEVATION)] for i in nodes.values()]
            )
            link_rows.append(
                [[epanet.ENgetlinkvalue(i, c) for c in (_FLOW, _VELOCITY, _STATUS, _ENERGY)] for i in links.values()]
            )
            if epanet.ENnextH() <= 0:
                break
        at_nodes, at_links = np.array(node_rows), np.array(link_rows)
        result = Run(
            time=np.array(times),
            warnings=warnings,
            junctions=[name for name, i in nodes.items() if epanet.ENgetnodetype(i) == 0],
            diameter={name: epanet.ENgetlinkvalue(i, 0) for name, i in links.items()},
            length={name: epanet.ENgetlinkvalue(i, 1) for name, i in links.items()},
            head={name: at_nodes[:, i - 1, 1] for name, i in nodes.items()},
            pressure={name: at_nodes[:, i - 1, 0] for name, i in nodes.items()},
            level={
                n: at_nodes[:, i - 1, 1] - at_nodes[:, i - 1, 2]
                for n, i in nodes.items()
                if epanet.ENgetnodetype(i) == 2
            },
            flow={name: at_links[:, i - 1, 0] for name, i in links.items()},
            velocity={name: at_links[:, i - 1, 1] for name, i in links.items()},
            is_open={name: at_links[:, i - 1, 2] > 0 for name, i in links.items()},
            power={name: at_links[:, i - 1, 3] for name, i in links.items() if epanet.ENgetlinktype(i) == 2},
        )
        epanet.ENcloseH()
        epanet.ENclose()
    return result


def _link_id(epanet, index):
    text = ctypes.create_string_buffer(64)
    epanet.ENlib.EN_getlinkid(epanet._project, index, text)
    return text.value.decode("utf-8", "replace")


def reported_cost(path):
    """The pumps' cost per day in EPANET's own energy report."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "model.inp")
        copy.write_bytes(re.sub(rb"(?i)\[END\]", b"[REPORT]\nEnergy Yes\n[END]", Path(path).read_bytes()))
        epanet = ENepanet(version=2.2)
        epanet.ENopen(str(copy), f"{folder}/model.rpt", f"{folder}/model.out")
        for action in (epanet.ENsolveH, epanet.ENsaveH, epanet.ENreport, epanet.ENclose):
            action()
        report = Path(folder, "model.rpt").read_text(errors="replace")
    total, charge = (float(re.search(rf"{label}:\s*(\S+)", report)[1]) for label in ("Total Cost", "Demand Charge"))
    return total - charge
