"""Runs and power cuts in stock EPANET 2.2. Each cut is reached by an unbroken run. It shares no code with epaopt."""

import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from stock_audit import Toolkit
from wntr.epanet.toolkit import ENepanet

HOUR = 3600
_ELEVATION, _HEAD, _PRESSURE, _STATUS, _ENERGY = 0, 10, 11, 11, 13
_NODES, _LINKS, _JUNCTION, _TANK, _PUMP, _DURATION = 0, 2, 0, 2, 2, 0


@dataclass
class Steps:
    """By ID, a value for each `time`."""

    time: np.ndarray
    pressure: dict
    level: dict
    power: dict
    customers: set
    is_balanced: bool

    def yearly_energy_cost(self, price_at, runs_a_year, since=0):
        """`price_at` takes the seconds into the run, and must not change within a step."""
        hours = np.diff(self.time.clip(since), append=self.time[-1]) / HOUR
        return runs_a_year * sum(hours * [*map(price_at, self.time)] @ power for power in self.power.values())

    def low_pressures(self, floor):
        """Customers have the `floor`, and other junctions 0."""
        return {
            name: values.min()
            for name, values in self.pressure.items()
            if values.min() < floor * (name in self.customers) - 1e-4
        }


@contextmanager
def _opened(content):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.inp")
        path.write_bytes(content)
        epanet = ENepanet(version=2.2)
        epanet.ENopen(str(path), f"{folder}/model.rpt", "")
        epanet.ENopenH()
        yield epanet
        epanet.ENcloseH()
        epanet.ENclose()


def _steps(epanet, since=0, before_the_first=lambda: None):
    toolkit, rows, time, is_balanced = Toolkit(epanet), [], 0, True
    library, project = toolkit.library, toolkit.project
    junctions, tanks = (toolkit.named("node", _NODES, kind) for kind in (_JUNCTION, _TANK))
    pumps = toolkit.named("link", _LINKS, _PUMP)
    library.EN_setstatusreport(project, 0)
    epanet.ENinitH(10)
    while True:
        if time == since:
            before_the_first()
        epanet.ENrunH()
        if time >= since:
            is_balanced &= epanet.errcode != 1
            levels = (toolkit.node(i, _HEAD) - toolkit.node(i, _ELEVATION) for i in tanks.values())
            pressures = (toolkit.node(i, _PRESSURE) for i in junctions.values())
            rows.append([time, *pressures, *levels, *(toolkit.link(i, _ENERGY) for i in pumps.values())])
        if (step := epanet.ENnextH()) <= 0:
            break
        time += step
    times, *columns = np.transpose(rows)
    assert times[0] == since, "no step begins there"
    columns = iter(columns)
    series = [{name: next(columns) for name in names} for names in (junctions, tanks, pumps)]
    return Steps(
        times.astype(int), *series, {name for name, i in junctions.items() if toolkit.has_demand(i)}, is_balanced
    )


def whole_run(path, hours=None):
    with _opened(Path(path).read_bytes()) as epanet:
        if hours:
            epanet.ENsettimeparam(_DURATION, hours * HOUR)
        return _steps(epanet)


def power_cut(path, start, hours, backed):
    """From the hour `start`, the `backed` pumps run and the others stand. Each rule has to act on one link."""
    content = Path(path).read_bytes()
    sections = sections_of(content.decode())
    with _opened(content) as epanet:
        toolkit = Toolkit(epanet)
        pumps = toolkit.named("link", _LINKS, _PUMP)

        def fail():
            ruled = [line[2] for line in sections.get("RULES", ()) if line[0].upper() == "THEN"]
            controlled = [line[1] for line in sections.get("CONTROLS", ())]
            for delete, links in (
                (toolkit.library.EN_deleterule, ruled),
                (toolkit.library.EN_deletecontrol, controlled),
            ):
                for index in reversed(range(len(links))):
                    assert links[index] not in pumps or delete(toolkit.project, index + 1) == 0
            for name, index in pumps.items():
                epanet.ENsetlinkvalue(index, _STATUS, float(name in backed))

        epanet.ENsettimeparam(_DURATION, (start + hours) * HOUR)
        return _steps(epanet, start * HOUR, fail)


def sections_of(text):
    """By name, the words of each line."""
    sections, lines = {}, []
    for words in filter(None, (line.partition(";")[0].split() for line in text.splitlines())):
        if words[0].startswith("["):
            lines = sections.setdefault(words[0].strip("[]").upper(), [])
        else:
            lines.append(words)
    return sections
