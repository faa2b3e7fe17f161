"""Water age, and a model's own substance, by EPANET's quality engine.

It runs over the saved hydraulics of a finished run. Stepped beside them, it would take a link that a rule switches for
switched throughout the step just ended.
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise
from time import perf_counter
from typing import NamedTuple

import numpy as np

from epaopt.base.compiled import by_reference, kernel
from epaopt.base.units import HOUR
from epaopt.engine import codes, native
from epaopt.engine.native import GET_NODE
from epaopt.engine.network import Network
from epaopt.engine.project import Project
from epaopt.engine.recording import Extremes, note_extreme

LOWEST, MEAN, HIGHEST, _DEMAND, _FIRST_TANK = range(5)  # columns of a row
_QUARTERS = 4
_RISING = 1.1  # times the greatest age of a run's third quarter, in its last
# A larger model's ages get a tolerance, or each stagnant pipe fills with slivers of water. A longer step would move a
# junction's greatest age by a fifth, and so is only taken where a run would last over some seconds.
_FEW_LINKS, _AGE_TOLERANCE, _MOST_NODE_STEPS = 200, 0.5, 2e7


@dataclass(frozen=True, eq=False)
class Analysis:
    """Age is always run, and the tanks' water may begin with `tank_ages` in hours. A substance takes as long again."""

    has_substance: bool = True
    tank_ages: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Readings:
    """Of age in hours, or of a substance in its unit. `quarters` are those of the run, and have every node.

    By hydraulic step, `customers` has the LOWEST, the MEAN by demand, and the HIGHEST, and `tanks` has each tank's.
    `mean` is that of all the water that customers draw in the second half.
    """

    quarters: tuple[Extremes, ...]
    customers: np.ndarray
    tanks: np.ndarray
    mean: float

    @cached_property
    def whole(self) -> Extremes:
        return reduce(Extremes.joined, self.quarters)

    @cached_property
    def settled(self) -> Extremes:
        """In the second half, where starting values have washed out."""
        return reduce(Extremes.joined, self.quarters[_QUARTERS // 2 :])

    @property
    def is_rising(self) -> np.ndarray:
        """By node."""
        return self.quarters[-1].high > _RISING * self.quarters[-2].high


@dataclass(frozen=True, eq=False)
class Quality:
    age: Readings
    substance: Readings | None
    seconds: float  # that it took


class _Places(NamedTuple):
    is_customer: np.ndarray
    tank_node: np.ndarray


def run_quality(
    project: Project, network: Network, time: np.ndarray, analysis: Analysis, halt: np.ndarray
) -> Quality | None:
    """Over the steps at these times, of a project that has saved its hydraulics. None if it is halted."""
    began, least_step = perf_counter(), int(network.times.duration * len(network.node_ids) / _MOST_NODE_STEPS)
    project.finish_hydraulics()
    project.set_time(codes.QUALSTEP, max(project.get_int("timeparam", codes.QUALSTEP), least_step))
    substance = _readings(project, network, time, halt) if network.substance and analysis.has_substance else None
    _turn_to_age(project, network)
    for node, hours in () if (ages := analysis.tank_ages) is None else zip(network.tank_nodes, ages, strict=True):
        project.call("setnodevalue", node + 1, codes.INITQUAL, hours)
    age = _readings(project, network, time, halt)
    return None if halt[0] else Quality(age, substance, perf_counter() - began)


def _turn_to_age(project: Project, network: Network) -> None:
    """EPANET would take a chemical's starting concentrations for hours."""
    tolerance = project.get("option", codes.TOLERANCE)
    if project.quality_kind != codes.AGE:
        project.call("setqualtype", codes.AGE, b"", b"", b"")
        for node in np.flatnonzero(project.node_values(np.arange(len(network.node_ids)), codes.INITQUAL)):
            project.call("setnodevalue", node + 1, codes.INITQUAL, 0.0)
        tolerance = min(tolerance, codes.DEFAULT_TOLERANCE)
    project.call("setoption", codes.TOLERANCE, max(tolerance, _AGE_TOLERANCE * (len(network.link_ids) > _FEW_LINKS)))


def _readings(project: Project, network: Network, time: np.ndarray, halt: np.ndarray) -> Readings:
    places = _Places(np.isin(np.arange(len(network.node_ids)), network.customers), network.tank_nodes)
    rows, quarters = np.zeros((len(time), _FIRST_TANK + len(network.tanks))), []
    edges = [*np.searchsorted(time, np.arange(_QUARTERS) * time[-1] / _QUARTERS), len(time)]
    with project.quality_solver():
        for first, end in pairwise(edges):
            quarters.append(Extremes.empty(len(network.node_ids)))
            _record_steps(project.api, places, quarters[-1], rows[first:end], halt)
        project.check_calls()
    drawn = rows[:, _DEMAND] * np.diff(time.clip(time[-1] / 2), append=time[-1]) / HOUR
    mean = float(drawn @ np.nan_to_num(rows[:, MEAN]) / drawn.sum()) if drawn.any() else np.nan
    return Readings(tuple(quarters), rows[:, :_DEMAND], rows[:, _FIRST_TANK:], mean)


@kernel
def _record_steps(api: np.ndarray, all_places: _Places, all_seen: Extremes, rows: np.ndarray, halt: np.ndarray) -> None:
    places, seen = by_reference(all_places), by_reference(all_seen)
    for at in range(len(rows)):
        if halt[0]:
            return
        row, time = rows[at], native.load_flows(api)
        lowest, highest, demands, carried = np.inf, -np.inf, 0.0, 0.0
        for node in range(len(places.is_customer)):
            quality = native.value(api, GET_NODE, node, codes.QUALITY)
            note_extreme(seen, node, quality, time)
            if places.is_customer[node]:
                demand = max(native.value(api, GET_NODE, node, codes.DEMAND), 0.0)
                lowest, highest = min(lowest, quality), max(highest, quality)
                demands, carried = demands + demand, carried + demand * quality
        row[LOWEST], row[HIGHEST], row[_DEMAND] = lowest, highest, demands
        row[MEAN] = carried / demands if demands > 0 else np.nan
        for tank in range(len(places.tank_node)):
            row[_FIRST_TANK + tank] = native.value(api, GET_NODE, places.tank_node[tank], codes.QUALITY)
        native.transport(api)
