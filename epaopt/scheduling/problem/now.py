"""Planning from the present: the time, the tanks' levels, the pumps that run, and an earlier answer to start from."""

import datetime
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from epaopt.base.errors import Faults, bad_input
from epaopt.base.notes import note
from epaopt.base.units import DAY, FACTORS, to_si
from epaopt.economics.rates import first_date
from epaopt.engine.model import Model, load_model, read_document, read_structure
from epaopt.engine.network import Network
from epaopt.engine.replay import Replay
from epaopt.engine.settings import settings_at_time
from epaopt.inp.controls import CLOSED, OPEN, controlled_links
from epaopt.inp.document import Document
from epaopt.inp.present import later_by, run_period, timed_links, with_state
from epaopt.inp.times import own_time
from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem.followers import find_followers, settings_at
from epaopt.scheduling.problem.long_run import WEEK, demand_period
from epaopt.scheduling.problem.tariffs import billed_series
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


def moved_on(document: Document, network: Network, shift: int) -> Document:
    cycle = network.times.pattern_step * math.lcm(*(len(values) for values in network.patterns.values()))
    return later_by(document, shift, (network.times.pattern_start + shift) % cycle) if shift else document


def with_start_date(options: ScheduleOptions, document: Document) -> ScheduleOptions:
    """For options whose tariffs are open. Dated prices give a date where the user does not."""
    if options.start_date is not None:
        return options
    start_clock = (
        own_time(document, "Start ClockTime") if options.start_time is None else _time_of_day(options.start_time)
    )
    return options.model_copy(update={"start_date": first_date(billed_series(options), start_clock % DAY)})


def shift_to(network: Network, date: datetime.date | None, time_of_day: int) -> int:
    """From the start of the model's run. Demands that go by the week begin on a Monday."""
    times = network.times
    if date is None or demand_period(network) % WEEK:
        return (time_of_day - times.start_clock) % DAY
    note(f"The week of demands is taken to begin on a Monday, so a run from {date:%Y-%m-%d} has a {date:%A}'s first.")
    since_monday = (times.start_clock - times.pattern_start) % DAY + times.pattern_start
    return (date.weekday() * DAY + time_of_day - since_monday) % WEEK


def at_present(document: Document, options: ScheduleOptions) -> Document:
    """The document in the state that the options give."""
    if all(one is None for one in (options.start_time, options.levels, options.running, options.start_date)):
        return document
    network, faults, levels, running, shift = read_structure(document, options.engine), Faults(), {}, None, 0
    with faults.gather():
        if options.levels is not None:
            levels = _read_levels(network, options.levels)
    with faults.gather():
        if options.running is not None:
            running = _running(network, options)
    with faults.gather():
        time_of_day = network.times.start_clock if options.start_time is None else _time_of_day(options.start_time)
        shift = shift_to(network, options.start_date, time_of_day)
    faults.raise_any()
    links = timed_links(document) if running is None else controlled_links(document)
    settings = settings_after(document, options.engine, shift, links)
    if running is not None:
        settings |= _settings(Model(document, "", network), running, settings)
    return with_state(moved_on(document, network, shift), levels, settings)


def settings_after(document: Document, engine: str, shift: int, links: set[str]) -> dict[str, str]:
    """Those that the model's own run has given these links, and the links that follow them, so long after its start."""
    if not (links and (time := shift % run_period(document))):
        return {}
    model = load_model(document, engine, time)
    followers = find_followers(model, [pump.id for pump in model.network.pumps if pump.id in links])
    return settings_at_time(model, time, links | {follower.link for follower in followers})


def _time_of_day(given: Any) -> int:
    try:
        return cells.clock_time(given.removesuffix("h") if isinstance(given, str) else given)
    except ValueError as remedy:
        raise bad_input(f"--start-time is '{given}'", str(remedy)) from None


def _running(network: Network, options: ScheduleOptions) -> list[int]:
    return (
        [] if options.running in ("", "none", []) else network.pump_names().select(options.running or "", "--running")
    )


def _settings(model: Model, running: list[int], so_far: dict[str, str]) -> dict[str, str]:
    """A pump that runs keeps the speed that it has `so_far`."""
    pumps, settings = model.network.pumps, dict[str, str]()
    followers = find_followers(model, [pump.id for pump in pumps])
    for at, pump in enumerate(pumps):
        known = so_far.get(pump.id, CLOSED)
        speed = 1.0 if known == OPEN else pump.initial_speed or 1.0 if known == CLOSED else float(known)
        settings |= settings_at(pump.id, speed * (at in running), followers)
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
