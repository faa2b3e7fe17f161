"""Lay out an empty table for a problem."""

import hashlib
import math

import numpy as np

from epaopt.base.units import DAY, HOUR
from epaopt.engine import codes, sensors
from epaopt.engine.network import Network, Tank
from epaopt.engine.project import Project
from epaopt.engine.run_spec import RunSpec
from epaopt.engine.zones import pressure_zones
from epaopt.inp.controls import CLOSED, OPEN, read_controls, read_rules
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.simulate.run_spec import link_command
from epaopt.scheduling.solvers.annealing import table as tables
from epaopt.scheduling.solvers.annealing.table import Table

_MOST_BINS = 24
_LINK_SOLVES = 4e7  # links times snapshots that filling the table may take: some seconds
_FEWEST_CELLS = 10  # if that does not pay for this many cells of tank levels, the model is split into zones
_MOST_MARKS = 48
_MOST_PERIODS = 200
_MOST_TABLE_WORK = 4000  # multiplications for one plan
_KINDS = {"BELOW": tables.BELOW, "ABOVE": tables.ABOVE, "TIME": tables.TIME, "CLOCKTIME": tables.CLOCKTIME}


def fill_of(tank: Tank, level: float) -> float:
    """The share of a tank's volume at a level. Past its limits it goes on, so that a control there never fires."""
    past = level - min(max(level, tank.minimum), tank.maximum)
    return tank.volume(level) / tank.volumes[-1] + past if tank.volumes[-1] > 0 else 0.5


def build_table(problem: Problem, spec: RunSpec, project: Project, megabytes: float) -> tuple[Table, np.ndarray]:
    """An empty table that takes its snapshots from `project`, and the state at the start of a run."""
    network = problem.stripped.network
    tanks = len(network.tanks)
    period_time = _period_times(network, rough_step(problem) or 1)
    controls, thresholds, controlled, commands = _take_over_controls(problem, project)
    combinations = len(set(period_time)) * min(math.prod((problem.top + 1).tolist()), 2048) * (1 + len(problem.active))
    cells = _LINK_SOLVES / (len(network.link_ids) * (tanks + 1) * combinations)
    sensor, term_place = _sensors(spec)
    layout = (tanks + len(network.pumps) + len(sensor) + tables.WATCHED, tanks + 1)
    count = 2 ** int(np.clip(math.log2(megabytes * 2**20 / (4 * math.prod(layout) + 76)), 8, 18))
    zones, setup_zone = _zones(problem, spec, controlled, split=cells < _FEWEST_CELLS)
    mark = max(problem.slot, math.ceil(problem.horizon / _MOST_MARKS))
    marks = problem.horizon // mark + 1
    table = Table(
        api=project.api,
        bins=1 if zones else int(np.clip(cells ** (1 / max(tanks, 1)), 1, _MOST_BINS)),
        zones=zones,
        report_step=network.times.report_step,
        mark=mark,
        period_time=period_time,
        twin=_twins(problem, spec, setup_zone[tanks:]) if zones else np.full(len(problem.pumps), -1),
        capacity=np.array([tank.volumes[-1] or np.inf for tank in network.tanks], float),
        shape=_shapes(network.tanks),
        control=controls,
        control_at=thresholds,
        controlled=controlled,
        command=commands,
        sensor=sensor,
        term_place=term_place,
        setup_zone=setup_zone,
        reference=np.zeros((marks, len(setup_zone)), np.int64),
        reference_fill=np.zeros((marks, tanks)),
        reference_key=np.zeros(marks, np.uint64),
        keys=np.zeros(count, np.uint64),
        notes=np.full((count + 1, tables.QUANTITY_IDS + tables.WATCHED), 0, np.int32),
        entries=np.full((count + 1, *layout), 0, np.float32),  # touched now, so that memory does not creep up
        demand=np.zeros(1, np.int64),
        setup=np.zeros(len(setup_zone), np.int64),
        part=np.zeros(len(setup_zone), np.int64),
        centre=np.zeros(tanks),
        base=np.zeros(layout[0]),
        rate=np.zeros(tanks),
        excess=np.zeros((len(spec.quantities.bounds), tanks + 1)),
        drawn=np.zeros(len(spec.charges.rate)),
        misses=np.zeros(1, np.int64),
    )
    fills = [fill_of(tank, tank.initial) for tank in network.tanks]
    fills = [round(fill) if abs(fill - round(fill)) < 1e-9 else fill for fill in fills]
    sums = [0.0] * (spec.integrals.leading + len(spec.charges.rate))
    return table, np.array([0.0] * tables.FILLS + fills + fills + [-1.0] * len(controlled) + sums)


def _sensors(spec: RunSpec) -> tuple[np.ndarray, np.ndarray]:
    needs_solution = spec.conditions.sensor[:, 0] >= sensors.PRESSURE
    own, place = np.unique(spec.conditions.sensor[needs_solution], axis=0, return_inverse=True)
    term_place = np.full(len(spec.conditions.sensor), -1, np.int64)
    term_place[needs_solution] = spec.integrals.leading + place.ravel()
    return np.vstack([spec.integrals.sensor[: spec.integrals.leading], own]), term_place


def set_reference(table: Table, spec: RunSpec, plan: np.ndarray, trajectory: np.ndarray) -> None:
    """Centre a table that is split into zones on a plan and the states that it passes through."""
    if not table.zones:
        return
    tanks, marks = len(table.rate), np.arange(len(table.reference))
    states = trajectory[np.minimum(marks + 1, len(trajectory) - 1)]
    middles = marks * table.mark + table.mark // 2
    slots = np.minimum((middles + spec.timing.phase) // spec.timing.slot, plan.shape[1] - 1)
    commands, running = states[:, tables.FILLS + 2 * tanks :][:, : len(table.controlled)], plan[:, slots].T.copy()
    for row in np.repeat([np.flatnonzero(table.twin >= 0)], len(plan), axis=0).ravel():  # in a look-up's order
        running[:, [table.twin[row], row]] = -np.sort(-running[:, [table.twin[row], row]].astype(int), axis=1)
    table.reference[:, tanks:] = np.hstack([running, commands])
    # Coarse fills, so that entries outlive small changes to the reference.
    table.reference_fill[:] = (np.clip(np.floor(states[:, tables.FILLS :][:, :tanks] * 5), 0, 4) + 0.5) / 5
    for mark in marks:
        digest = hashlib.blake2b(table.reference[mark].tobytes() + table.reference_fill[mark].tobytes(), digest_size=8)
        table.reference_key[mark] = int.from_bytes(digest.digest())


def todays_trajectory(problem: Problem, table: Table, start: np.ndarray) -> np.ndarray:
    """A trajectory with the unchanged model's tank levels."""
    replay = problem.unchanged.replay()
    trajectory = np.tile(start, (math.ceil(problem.horizon / table.mark) + 1, 1))
    for at, tank in enumerate(replay.network.tanks if len(replay.time) else ()):
        levels = np.interp((np.arange(len(trajectory)) - 0.5) * table.mark, replay.time, replay.level[:, at])
        trajectory[:, tables.FILLS + at] = [fill_of(tank, level) for level in levels]
    return trajectory


def rough_step(problem: Problem) -> int | None:
    """Where EPANET's steps are many, the table takes the file's own step or whole hours, and no finer pass."""
    network = problem.stripped.network
    own = network.times.hydraulic_step
    work = problem.horizon * (len(network.tanks) + 1) * (len(network.tanks) + len(network.pumps))
    if work / min(own, problem.check_step or DAY) <= _MOST_TABLE_WORK:
        return None
    # Each demand period has entries of its own, so with many periods the time goes on filling the table.
    is_cheap = work / own <= 5 * _MOST_TABLE_WORK and len(network.times.period_starts) <= _MOST_PERIODS
    return own if is_cheap else max(HOUR, own)


def _twins(problem: Problem, spec: RunSpec, zone: np.ndarray) -> np.ndarray:
    """Equal pumps between the same two zones, at the same price and under the same bounds, count as one kind."""
    network = problem.stripped.network
    last: dict[tuple[object, ...], int] = {}
    suction, twins = pressure_zones(network)[network.ends[network.pump_links, 0]], np.full(len(problem.pumps), -1)
    singled_out = {follower.pump for follower in problem.followers}
    excused, (summed, position) = spec.pumps.may_block | spec.pumps.may_overrun, spec.quantities.sensor.T
    quantity = np.searchsorted(spec.quantities.start, np.arange(len(summed)), "right")
    singled_out |= {network.pumps[at].id for at in np.flatnonzero(excused)}
    for row, at in enumerate(problem.pumps):
        pump = network.pumps[at]
        curves = (array.tobytes() for array in (pump.head_curve, pump.efficiency_curve, problem.speeds[row]))
        terms = np.isin(summed, (sensors.POWER, sensors.IS_RUNNING)) & (position == at)
        kind = (
            *curves,
            *quantity[terms],
            *spec.quantities.weight[terms],
            zone[row],
            suction[at],
            pump.price,
            pump.price_pattern,
        )
        if len(pump.head_curve) and pump.id not in singled_out:
            twins[row], last[kind] = last.get(kind, -1), row
    return twins


def _zones(problem: Problem, spec: RunSpec, controlled: np.ndarray, split: bool) -> tuple[int, np.ndarray]:
    """The number of zones, or 0 if the model stays whole, and the zone of each item of a setup."""
    network = problem.stripped.network
    nodes = np.concatenate([spec.tanks.node, network.ends[spec.rows.link, 1], network.ends[controlled, 1]])
    used, zones = np.unique(pressure_zones(network)[nodes] if split else 0 * nodes, return_inverse=True)
    return len(used) if len(used) > 1 else 0, zones.astype(np.int64)


def _period_times(network: Network, stride: int) -> np.ndarray:
    """Within a stride, the period whose demand is nearest the mean stands for all."""
    starts = network.times.period_starts
    used = {d.pattern for d in network.demands} | {p.speed_pattern for p in network.pumps}
    multipliers = np.array(
        [network.multipliers(name, starts) for name in {None, *used, *network.head_patterns.values()}]
    )
    _, first, same = np.unique(multipliers.T, axis=0, return_index=True, return_inverse=True)
    demand, block = network.total_demand(starts), (starts + network.times.pattern_start) // stride
    block = np.unique(block, return_inverse=True)[1]
    order = np.lexsort((np.abs(demand - (np.bincount(block, demand) / np.bincount(block))[block]), block))
    return starts[first][same.ravel()][order[np.searchsorted(block[order], block)]]


def _shapes(tanks: list[Tank]) -> np.ndarray:
    shapes = np.zeros((len(tanks), 2, max((len(tank.levels) for tank in tanks), default=2)))
    for shape, tank in zip(shapes, tanks, strict=True):
        steps = np.maximum(np.diff(tank.volumes), 1e-9)
        shape[0], shape[1] = 1.0, tank.maximum
        shape[0, : len(steps)] = (np.cumsum(steps) - steps) / steps.sum()
        shape[1, : len(steps)] = tank.levels[:-1]
    return shapes


def _take_over_controls(problem: Problem, project: Project) -> tuple[np.ndarray, ...]:
    """Move the level and time controls out of the project and into arrays. Pressure controls stay in EPANET.

    Rules never fire in a snapshot, so the links that they drive repeat what they do in the unchanged model.
    """
    network = problem.stripped.network
    tanks = {tank.id: at for at, tank in enumerate(network.tanks)}
    found: list[tuple[int, int, int, str, float]] = []
    for index, control in reversed(list(enumerate(read_controls(project.document), 1))):
        if control.node is not None and control.node not in tanks:
            continue
        project.call("deletecontrol", index)
        tank, when = tanks.get(control.node or "", 0), control.value
        if control.node is not None:
            when = fill_of(network.tanks[tank], when * network.units.factor("length"))
        if control.enabled:
            link = network.link_at[control.action.link]
            found.insert(
                0,
                (
                    _KINDS[control.kind],
                    tank,
                    link,
                    control.action.setting,
                    when % DAY if control.kind == "CLOCKTIME" else when,
                ),
            )
    today = problem.unchanged.replay()
    driven = {*problem.pump_ids, *(follower.link for follower in problem.followers)}
    ruled = {action.link for rule in read_rules(problem.unchanged.document) for action in (*rule.then, *rule.otherwise)}
    for link, is_open in today.switched_links.items():
        if network.link_ids[link] in ruled - driven and link not in [row[2] for row in found]:
            changes = np.flatnonzero(np.diff(is_open)) + 1
            found += [(tables.TIME, 0, link, OPEN if is_open[at] else CLOSED, today.time[at]) for at in changes]
    links = sorted({row[2] for row in found})
    settings = sorted({_plain(network, row[2], row[3]) for row in found})
    rows = [
        (kind, tank, links.index(link), settings.index(_plain(network, link, s))) for kind, tank, link, s, _ in found
    ]
    return (
        np.array(rows, np.int64).reshape(-1, 4),
        np.array([row[4] for row in found], float),
        np.array(links, np.int64),
        np.array([link_command(setting) for setting in settings], float).reshape(-1, 2),
    )


def _plain(network: Network, link: int, setting: str) -> str:
    """A pipe's or pump's numeric setting as the word that means the same, so that equal commands are one."""
    if network.link_kind[link] > codes.PUMP or setting in (OPEN, CLOSED):
        return setting
    return CLOSED if setting == "0" else OPEN if setting == "1" or network.link_kind[link] < codes.PUMP else setting
