"""Planning from the present: the time, the tanks' levels, the pumps that run, and an earlier answer to start from."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from epaopt.base.errors import Faults, bad_input
from epaopt.base.units import DAY, FACTORS, to_si
from epaopt.engine.model import Model, load_model, read_document, read_structure
from epaopt.engine.network import Network
from epaopt.engine.replay import Replay
from epaopt.inp.document import Document
from epaopt.inp.present import later_by, with_state
from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem.followers import find_followers, settings_at
from epaopt.service.switching import PumpNow
from epaopt.tables import PERCENT, Column, cells, read_table

_LEVEL_ROUNDING = 0.005  # m by which a reading may lie outside its tank


@dataclass(frozen=True, eq=False)
class EarlierRun:
    """By pump, the seconds from which it was on and off by turns. `offset` is where in that run the new one begins."""

    spells: dict[str, list[int]]
    duration: int
    offset: int = 0

    @staticmethod
    def of(replay: Replay, offset: int = 0) -> "EarlierRun":
        switches = np.diff(replay.on, axis=0, prepend=False)
        spells = {pump.id: replay.time[switches[:, at]].tolist() for at, pump in enumerate(replay.network.pumps)}
        return EarlierRun(spells, max(replay.end, 1), offset)

    def is_on(self, pump: str, time: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.spells.get(pump, []), (time + self.offset) % self.duration, "right") % 2 == 1


def pattern_start_after(network: Network, shift: int) -> int:
    cycle = network.times.pattern_step * math.lcm(*(len(values) for values in network.patterns.values()))
    return (network.times.pattern_start + shift) % cycle


def at_present(document: Document, options: ScheduleOptions) -> Document:
    """The document in the state that the options give."""
    if options.start_time is None and options.levels is None and options.running is None:
        return document
    network, faults, settings, levels = read_structure(document, options.engine), Faults(), {}, {}
    with faults.gather():
        if options.levels is not None:
            levels = _read_levels(network, options.levels)
    with faults.gather():
        if options.running is not None:
            settings = _settings(Model(document, "", network), _running(network, options))
    with faults.gather():
        if options.start_time is not None:
            shift = (_time_of_day(options.start_time) - network.times.start_clock) % DAY
            document = later_by(document, shift, pattern_start_after(network, shift)) if shift else document
    faults.raise_any()
    return with_state(document, levels, settings)


def _time_of_day(given: Any) -> int:
    try:
        return cells.clock_time(given.removesuffix("h") if isinstance(given, str) else given)
    except ValueError as remedy:
        raise bad_input(f"--start-time is '{given}'", str(remedy)) from None


def _running(network: Network, options: ScheduleOptions) -> list[int]:
    return (
        [] if options.running in ("", "none", []) else network.pump_names().select(options.running or "", "--running")
    )


def _settings(model: Model, running: list[int]) -> dict[str, str]:
    pumps, settings = model.network.pumps, dict[str, str]()
    followers = find_followers(model, [pump.id for pump in pumps])
    for at, pump in enumerate(pumps):
        settings |= settings_at(pump.id, (pump.initial_speed or 1.0) * (at in running), followers)
    return settings


def _read_levels(network: Network, source: Any) -> dict[str, float]:
    """In the model's units, as is a bare number."""
    import pandas as pd

    unit, show = network.units.factor("length"), network.units.show
    if hasattr(source, "items") and not hasattr(source, "columns"):
        source = pd.DataFrame(list(source.items()), columns=["tank", "level"])
    columns = [
        Column("tank", "text", required=True, aliases=("id", "name", "node")),
        Column("level", required=True, units={**FACTORS["length"], "": unit, PERCENT: 0.01}),
    ]
    faults, names, levels = Faults(), network.tank_names(), {}
    table = read_table(source, "table of levels", columns, faults)
    for row in table.rows:
        if (at := names.find(row.values["tank"])) is None:
            faults.add(names.unknown(row.values["tank"], table.name, row.line))
            continue
        tank, level = network.tanks[at], row.values["level"]
        level = tank.level_at(level) if row.units["level"] == PERCENT else level
        if tank.id in levels:
            faults.add(table.fault(row, f"tank '{tank.id}' is listed twice", "Keep one row"))
        if not tank.minimum - _LEVEL_ROUNDING <= level <= tank.maximum + _LEVEL_ROUNDING:
            remedy = f"Give its depth of water, from {show(tank.minimum, 'length')} to {show(tank.maximum, 'length')}"
            faults.add(table.fault(row, f"tank '{tank.id}' cannot have a level of {show(level, 'length')}", remedy))
        levels[tank.id] = level / unit
    faults.raise_any()
    return levels


def pumps_now(network: Network, options: ScheduleOptions) -> tuple[PumpNow, ...]:
    """For every pump, if the past of any is given."""
    if not (options.starts_made or options.time_in_state):
        return ()
    names, running = network.pump_names(), network.starts_open[network.pump_links]
    starts = {names.one(name, "starts_made"): count for name, count in options.starts_made.items()}
    since = {
        names.one(name, "time_in_state"): to_si(time, "time", "h", "time_in_state")
        for name, time in options.time_in_state.items()
    }
    day_left = DAY - network.times.start_clock
    return tuple(
        PumpNow(at, bool(running[at]), since.get(at, math.inf), starts.get(at, 0), day_left)
        for at in range(len(running))
    )


def earlier_run(network: Network, options: ScheduleOptions) -> EarlierRun | None:
    source = options.warm_start
    if source is None or isinstance(source, EarlierRun):
        return source
    model = source._model if hasattr(source, "_model") else load_model(read_document(source), options.engine)
    if missing := {pump.id for pump in network.pumps} - {pump.id for pump in model.network.pumps}:
        raise bad_input(
            f"has no pump '{min(missing)}'", "Give --warm-start an answer for this model", model.document.name
        )
    return EarlierRun.of(model.replay(), (network.times.start_clock - model.network.times.start_clock) % DAY)
