"""Fires and outages at each step of a run, by the bare toolkit of stock EPANET 2.2. For small models in L/s."""

import ctypes
import tempfile
from pathlib import Path

from wntr.epanet.toolkit import ENepanet

_LEVEL, _HEAD, _PRESSURE, _ELEVATION = 8, 10, 11, 0
_DIAMETER, _LENGTH, _INITIAL_STATUS, _FLOW, _STATUS = 0, 1, 4, 8, 11
_DURATION, _PATTERN_START, _PUMP = 0, 4, 2


class Enumeration:
    """The second project has no controls, and solves one moment of the first. Pumps keep 70% of their least flow."""

    def __init__(self, model, floor, residual, fire, outages):
        self.floor, self.residual, self.fire, self.outages = floor, residual, fire, outages
        self._folder = tempfile.TemporaryDirectory()
        text = Path(model).read_text()
        lines = [line for line in text.splitlines() if not line.startswith("LINK")]
        self.run, self.moment = self._open(text, "run"), self._open("\n".join(lines), "moment")
        self.moment.ENsettimeparam(_DURATION, 0)
        self.nodes, self.links = (range(1, self.run.ENgetcount(kind) + 1) for kind in (0, 2))
        self.junctions, self.tanks = ([i for i in self.nodes if self.run.ENgetnodetype(i) == kind] for kind in (0, 2))
        self.pumps = [i for i in self.links if self.run.ENgetlinktype(i) == _PUMP]
        self.ends = {i: self._ends(i) for i in self.links}
        pipes = text.partition("[PIPES]")[2].partition("[")[0].split("\n")
        self.length = {line.split()[0]: float(line.split()[3]) for line in pipes if line}
        self.moment.ENlib.EN_addpattern(self.moment._project, b"one")
        for node in self.junctions:
            self.moment.ENlib.EN_adddemand(self.moment._project, node, ctypes.c_double(0), b"one", b"")
        self.least_flow = 0.7 * min(flow for *_, flows, _ in self._steps() for flow in flows)

    def _open(self, text, name):
        path = Path(self._folder.name, f"{name}.inp")
        path.write_text(text)
        epanet = ENepanet(version=2.2)
        epanet.ENopen(str(path), str(path.with_suffix(".rpt")), "")
        epanet.ENopenH()
        return epanet

    def _ends(self, link):
        start, end = ctypes.c_int(), ctypes.c_int()
        self.run.ENlib.EN_getlinknodes(self.run._project, link, ctypes.byref(start), ctypes.byref(end))
        return start.value, end.value

    def _steps(self):
        epanet, steps = self.run, []
        epanet.ENinitH(10)
        while not steps or epanet.ENnextH() > 0:
            time = epanet.ENrunH()
            levels = [epanet.ENgetnodevalue(i, _HEAD) - epanet.ENgetnodevalue(i, _ELEVATION) for i in self.tanks]
            running = [i for i in self.pumps if epanet.ENgetlinkvalue(i, _STATUS)]
            flows = [epanet.ENgetlinkvalue(i, _FLOW) for i in running]
            steps.append(
                (time, levels, running, flows, min(epanet.ENgetnodevalue(i, _PRESSURE) for i in self.junctions))
            )
        return steps

    def holds(self, sizes):
        for epanet in (self.run, self.moment):
            for pipe, size in sizes.items():
                epanet.ENsetlinkvalue(epanet.ENgetlinkindex(pipe), _DIAMETER, size)
        steps = self._steps()
        if any(lowest < self.floor or min(flows, default=1e9) < self.least_flow for *_, flows, lowest in steps):
            return False
        loads = [(node, None) for node in self.junctions if self.fire]
        loads += [(None, link) for link in self.links if self.outages]
        return all(self._lowest(*step[:3], *load) >= self.residual for step in steps for load in loads)

    def _lowest(self, time, levels, running, hydrant, closed):
        epanet = self.moment
        epanet.ENsettimeparam(_PATTERN_START, time)
        for tank, level in zip(self.tanks, levels, strict=True):
            epanet.ENsetnodevalue(tank, _LEVEL, level)
        is_open = {i: i != closed and (i in running or i not in self.pumps) for i in self.links}
        for node in self.junctions:
            epanet.ENlib.EN_setbasedemand(epanet._project, node, 2, ctypes.c_double(self.fire * (node == hydrant)))
        for link, status in is_open.items():
            epanet.ENsetlinkvalue(link, _INITIAL_STATUS, status)
        epanet.ENinitH(10)
        epanet.ENrunH()
        reached = set(self.nodes) - set(self.junctions)
        for _ in self.nodes:
            reached |= {node for i, ends in self.ends.items() if is_open[i] and reached & set(ends) for node in ends}
        return min((epanet.ENgetnodevalue(i, _PRESSURE) for i in self.junctions if i in reached), default=1e9)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for epanet in (self.run, self.moment):
            epanet.ENcloseH()
            epanet.ENclose()
        self._folder.cleanup()
