"""A stand-in for EPANET, about a hundred times faster, made of EPANET's own snapshots.

Between two hydraulic steps, all that EPANET remembers is tank levels and link settings. So for each
demand period and *setup* (each tank's cell of levels, each pump's speed, each controlled link's
command), one snapshot and one more for each tank give inflows, powers and pressures as linear
functions of the levels. `stepping` goes through time as EPANET does, looking these up where EPANET
would solve. An entry is made when it is first needed and depends on its key alone, so the table is
a pure cache. It only ever proposes plans.

A large model has too many setups for that. It is split into pressure zones, and an entry is the
entry of a reference setup plus the change that each zone's departure from it makes on its own.

A tank's state is its fill, from 0 at the minimum level to 1 at the maximum.
"""

from typing import NamedTuple

import numpy as np

from epaopt.base.compiled import helper, inlined
from epaopt.engine import codes, native, plans, sensors
from epaopt.engine.native import GET_LINK, GET_NODE
from epaopt.engine.plans import TANKS
from epaopt.engine.run_spec import RunSpec
from epaopt.search.random import scramble

BELOW, ABOVE, TIME, CLOCKTIME = range(4)  # kinds of control
FULL, EMPTY = -1, -2  # cells, beside those from 0 up
WATCHED, _SHARED = 14, 8  # quantities kept in an entry
KEPT, FAULTS, FAILED, QUANTITY_IDS = range(4)  # an entry's notes
# A state starts as an outcome does. Then come these, and then each tank's fill, each tank's lowest
# fill, the command that each controlled link is under, the leading integrals, and each demand charge's peak.
NOW, STEPS, FILLS = range(TANKS, TANKS + 3)
_PROBES = 4  # places at which a key may be kept
_STIR = np.uint64(0x9E3779B97F4A7C15)


class Table(NamedTuple):
    api: np.ndarray
    bins: int
    zones: int  # 0 if the model is not split
    report_step: int
    mark: int  # a trajectory keeps a state, and the reference a setup, for every `mark` seconds
    period_time: np.ndarray  # for each pattern period, a time of the first period with the same demands
    twin: np.ndarray  # for each row of a plan, an earlier one with the same pump beside it, or -1
    capacity: np.ndarray
    shape: np.ndarray  # by tank: fills, and the levels that go with them
    # Controls of the links that are not scheduled: kind, tank, link among `controlled`, command
    control: np.ndarray
    control_at: np.ndarray  # a fill or a time
    controlled: np.ndarray
    command: np.ndarray  # toolkit property and value
    # The sensors that need a solution: the leading integrals', then terms'. Each term's place among them, or -1.
    sensor: np.ndarray
    term_place: np.ndarray
    # Zones, and by mark the reference's setup, its fills and a hash of both
    setup_zone: np.ndarray
    reference: np.ndarray
    reference_fill: np.ndarray
    reference_key: np.ndarray
    # The cache. An entry's rows: each tank's filling rate, each pump's power, each sensor, the worst quantities.
    keys: np.ndarray
    notes: np.ndarray
    entries: np.ndarray  # a row is the slope to each tank's fill, then the constant; the last entry is scratch
    # Scratch
    demand: np.ndarray  # the factor on all demands, in hundredths
    setup: np.ndarray
    part: np.ndarray
    centre: np.ndarray
    base: np.ndarray
    rate: np.ndarray
    excess: np.ndarray
    drawn: np.ndarray
    misses: np.ndarray


@helper
def level_at(table: Table, tank: int, fill: float) -> float:
    shape, at = table.shape, 1
    while at < shape.shape[2] - 1 and shape[tank, 0, at] < min(fill, 1.0):
        at += 1
    slope = (shape[tank, 1, at] - shape[tank, 1, at - 1]) / (shape[tank, 0, at] - shape[tank, 0, at - 1])
    return shape[tank, 1, at] + slope * (fill - shape[tank, 0, at])


@helper
def key_of(spec: RunSpec, table: Table, setup: np.ndarray, time: int) -> np.uint64:
    key = np.uint64(table.period_time[plans.period_at(spec, time)] + 1) + table.reference_key[time // table.mark]
    key = key * _STIR + np.uint64(table.demand[0])
    for at in range(len(setup)):
        key = key * _STIR + np.uint64(setup[at] + 2)
    # Half of a split table is kept for the zones' own entries, which are dear, and would be crowded out by their sums.
    return scramble(key) & ~np.uint64(len(table.keys) // 2 if table.zones else 0)


@helper
def find(table: Table, key: np.uint64) -> int:
    home = int(key & np.uint64(len(table.keys) - 1))
    for probe in range(_PROBES):
        if table.keys[home ^ probe] == key:
            return home ^ probe
    return -1


@helper
def _claim(table: Table, key: np.uint64) -> int:
    home = int(key & np.uint64(len(table.keys) - 1))
    table.misses[0] += 1
    entry = home ^ (table.misses[0] % _PROBES)
    for probe in range(_PROBES):
        if table.keys[home ^ probe] == 0:
            entry = home ^ probe
    table.keys[entry] = key
    return entry


@helper
def _find_centre(table: Table, setup: np.ndarray, mark: int) -> None:
    for tank in range(len(table.centre)):
        inner = table.reference_fill[mark, tank] if table.zones else (setup[tank] + 0.5) / table.bins
        table.centre[tank] = 1.0 if setup[tank] == FULL else 0.0 if setup[tank] == EMPTY else inner


@helper
def _set_fill(spec: RunSpec, table: Table, tank: int, fill: float) -> None:
    level = level_at(table, tank, fill) / spec.units.length
    # EPANET refuses a level a rounding error past the limit, and 2.3 does not count one a rounding
    # error short of it as full. Creeping up leaves the last level that it accepted.
    reach = 0 if 0 < fill < 1 else 24
    grain = (abs(spec.tanks.bottom[tank]) / spec.units.length + level + 1) * (4e-17 if fill > 0 else -4e-17)
    for nudge in range(-reach, reach + 1):
        native.try_node(table.api, spec.tanks.node[tank], codes.TANKLEVEL, level + nudge * grain)


@helper
def _set_up(spec: RunSpec, table: Table, time: int) -> None:
    api, tanks, rows = table.api, len(table.centre), len(spec.rows.link)
    native.restart(api)
    native.set_time(api, codes.HTIME, table.period_time[plans.period_at(spec, time)])
    native.set_demand_multiplier(api, spec.demand_multiplier * table.demand[0] / 100)
    for row in range(rows):
        level = table.part[tanks + row]
        native.set_link(api, spec.rows.link[row], codes.STATUS, 1.0 if level else 0.0)
        native.set_link(api, spec.rows.link[row], codes.SETTING, spec.rows.speeds[row, level])
        plans.move_followers(api, spec, row, min(level, 1))
    for link in range(len(table.controlled)):
        command = table.part[tanks + rows + link]
        if command >= 0:
            native.set_link(api, table.controlled[link], int(table.command[command, 0]), table.command[command, 1])


@helper
def _read_snapshot(spec: RunSpec, table: Table, entry: int, column: int, nudge: float) -> None:
    """Fill a column: with the values themselves at the centre, else with their slopes from it."""
    tanks, pumps = len(table.centre), len(spec.pumps.link)
    for row in range(tanks + pumps + len(table.sensor)):
        if row < tanks:
            seen = native.value(table.api, GET_NODE, spec.tanks.node[row], codes.DEMAND)
            seen *= spec.units.flow / table.capacity[row]
        elif row < tanks + pumps:
            seen = native.value(table.api, GET_LINK, spec.pumps.link[row - tanks], codes.ENERGY)
        else:
            kind, at = table.sensor[row - tanks - pumps, 0], table.sensor[row - tanks - pumps, 1]
            has_slope = kind < sensors.IS_OPEN
            seen = table.entries[entry, row, tanks]
            if has_slope or not nudge:
                seen = sensors.read_sensor(table.api, spec, kind, at, 0)
        table.entries[entry, row, column] = (seen - table.entries[entry, row, tanks]) / nudge if nudge else seen
    for quantity in range(len(table.excess)):
        seen = plans.quantity_excess(table.api, spec, quantity)
        table.excess[quantity, column] = (seen - table.excess[quantity, tanks]) / nudge if nudge else seen


@helper
def _shared(table: Table) -> int:
    return min(_SHARED, len(table.excess)) if table.zones else 0


@helper
def _keep_worst_quantities(table: Table, entry: int, first_row: int, zone: int) -> None:
    """Keep the quantities that come furthest outside their limits somewhere in the cell.

    A reference keeps its `_SHARED` worst in any case, and each zone's entry the same ones first, so that they add up.
    """
    excess, tanks, shared = table.excess, len(table.centre), _shared(table)
    table.notes[entry, KEPT] = 0
    for kept in range(shared if table.zones and zone < 0 else WATCHED):
        worst, chosen = -1e20 if kept < shared else 0.0, -1
        for quantity in range(0 if zone >= 0 and kept < shared else len(excess)):
            reach = excess[quantity, tanks]
            for tank in range(tanks):
                reach += abs(excess[quantity, tank]) * 0.5 / table.bins
            if reach > worst:
                worst, chosen = reach, quantity
        if zone >= 0 and kept < shared:
            chosen = table.notes[len(table.keys), QUANTITY_IDS + kept]
        if chosen < 0:
            return
        for column in range(tanks + 1):
            table.entries[entry, first_row + kept, column] = excess[chosen, column]
        excess[chosen, tanks] = -1e30
        table.notes[entry, KEPT], table.notes[entry, QUANTITY_IDS + kept] = kept + 1, chosen


@inlined
def _measure(spec: RunSpec, table: Table, entry: int, time: int, zone: int) -> None:
    """Snapshots of the setup `part` at its centre, with slopes to the tanks of `zone` (-1: all)."""
    tanks, rows = len(table.centre), table.entries.shape[1] - WATCHED
    _find_centre(table, table.part, time // table.mark)
    _set_up(spec, table, time)
    for moved in range(-1, tanks):
        if moved >= 0 and (table.part[moved] < 0 or (zone >= 0 and table.setup_zone[moved] != zone)):
            for row in range(rows):
                table.entries[entry, row, moved] = 0.0
            for quantity in range(len(table.excess)):
                table.excess[quantity, moved] = 0.0
            continue
        nudge = (
            0.0 if moved < 0 else (0.1 if table.zones else 0.25 / table.bins) * (1 if table.centre[moved] < 0.5 else -1)
        )
        for tank in range(tanks):
            _set_fill(spec, table, tank, table.centre[tank] + (nudge if tank == moved else 0.0))
        solved, balanced = native.solve(table.api, spec.accuracy)
        _read_snapshot(spec, table, entry, moved if moved >= 0 else tanks, nudge)
        if moved < 0:
            table.notes[entry, FAILED] = solved < 0 or not balanced
            table.notes[entry, FAULTS] = plans.pump_faults(table.api, spec)
    _keep_worst_quantities(table, entry, rows, zone)


@helper
def _add_part(table: Table, entry: int, zone: int, is_first: bool) -> None:
    """Bring the reference's measurement (zone -1), or one zone's, into the scratch entry."""
    entries, notes, total, tanks = table.entries, table.notes, len(table.keys), len(table.centre)
    rows, shared = entries.shape[1] - WATCHED, _shared(table)
    for row in range(rows + shared):
        value = entries[entry, row, tanks]
        if zone < 0:
            table.base[row], entries[total, row, tanks] = value, value
        # What a zone switches off stays off, whatever the other zones would add to it.
        off = zone >= 0 and row < rows and table.base[row] != 0 and value * entries[total, row, tanks] == 0
        entries[total, row, tanks] = 0.0 if off else entries[total, row, tanks] + value - table.base[row]
        for tank in range(tanks):
            if off or zone < 0 or table.setup_zone[tank] == zone:
                entries[total, row, tank] = 0.0 if off else entries[entry, row, tank]
    for note in (FAULTS, FAILED):
        notes[total, note] = notes[entry, note] if is_first else max(notes[entry, note], notes[total, note])
    for kept in range(0 if zone < 0 else shared, notes[entry, KEPT]):
        count = notes[total, KEPT]
        if count < WATCHED:
            notes[total, KEPT], notes[total, QUANTITY_IDS + count] = count + 1, notes[entry, QUANTITY_IDS + kept]
            for column in range(tanks + 1):
                entries[total, rows + count, column] = entries[entry, rows + kept, column]


@helper
def _store(table: Table, entry: int) -> None:
    """Copy the scratch entry, turning values at the centre into constants, and dropping quantities that are safe."""
    total, tanks, rows, target = len(table.keys), len(table.centre), table.entries.shape[1] - WATCHED, 0
    for row in range(rows + table.notes[total, KEPT]):
        constant = reach = float(table.entries[total, row, tanks])
        for tank in range(tanks):
            slope = table.entries[entry, target, tank] = table.entries[total, row, tank]
            constant -= slope * table.centre[tank]
            reach += abs(slope) * 0.5
        table.entries[entry, target, tanks] = constant
        target += 1 if row < rows or reach > 0 else 0
    table.notes[entry, KEPT] = target - rows
    table.notes[entry, FAULTS], table.notes[entry, FAILED] = table.notes[total, FAULTS], table.notes[total, FAILED]


@helper
def add_entry(spec: RunSpec, table: Table, time: int) -> None:
    """Make the entry for `setup`, which the last look-up missed."""
    mark, setup, parts = time // table.mark, table.setup, 0
    table.notes[len(table.keys), KEPT] = 0
    for zone in range(-1, table.zones):
        differs = zone < 0
        for at in range(len(setup)):
            table.part[at] = setup[at] if not table.zones or table.setup_zone[at] == zone else table.reference[mark, at]
            differs = differs or table.part[at] != table.reference[mark, at]
        if differs:
            key = key_of(spec, table, table.part, time)
            entry = find(table, ~key) if table.zones else -1
            if entry < 0:
                entry = _claim(table, ~key if table.zones else key)
                _measure(spec, table, entry, time, zone)
            _add_part(table, entry, zone, parts < 2)  # the first zone's faults replace the reference's
            parts += 1
    _find_centre(table, setup, mark)
    _store(table, _claim(table, key_of(spec, table, setup, time)) if table.zones else entry)
