"""The scheduling question: which pumps, at what prices, under what rules."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epaopt.economics.prices import Prices, model_prices, step_prices, write_prices
from epaopt.economics.tariff import read_tariff
from epaopt.engine.model import Model, load_model, read_document
from epaopt.engine.replay import Replay
from epaopt.errors import Fault, Faults, bad_input
from epaopt.inp.controls import CLOSED, OPEN, read_controls, release_pumps, timer_line
from epaopt.inp.document import Document
from epaopt.inp.patch import Patch
from epaopt.limits import read_limits
from epaopt.scheduling.feasibility import Rules, RunLimits, derive_rules
from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.ties import Follower, find_followers
from epaopt.units import DAY, clock, positive_si, to_si

_DEFAULT_STARTS = 4
_MOST_SLOTS = 20_000


@dataclass(frozen=True, eq=False)
class Problem:
    """`unchanged` is the user's model with nothing but the horizon set. `slot` is the plan's time step."""

    unchanged: Model
    tariff: Prices | None
    demand_charge: float
    start_cost: float
    slot: int
    rules: Rules
    warnings: tuple[str, ...]

    @property
    def pumps(self) -> tuple[int, ...]:
        """The scheduled pumps, by position among the model's pumps. These are a plan's rows."""
        return self.rules.runs.pumps

    @property
    def pump_ids(self) -> list[str]:
        return [self.unchanged.network.pumps[pump].id for pump in self.pumps]

    @property
    def horizon(self) -> int:
        return self.unchanged.network.times.duration

    @property
    def slots(self) -> int:
        return math.ceil(self.horizon / self.slot)

    @cached_property
    def priced(self) -> bool:
        """Whether anything has a price. If not, the search minimises kWh."""
        return bool(self.demand_charge or step_prices(self.unchanged.replay(), self.tariff).any())

    @cached_property
    def today(self) -> Model:
        """Today's operation as it would be written: the user's controls, with the new prices."""
        return self.unchanged.edited(write_prices(self.unchanged, self.tariff, self.demand_charge))

    @cached_property
    def followers(self) -> list[Follower]:
        return find_followers(self.unchanged, self.pump_ids)

    @cached_property
    def speeds(self) -> np.ndarray:
        """For each scheduled pump, the speed of each plan entry. "On" is its speed today that is nearest 1."""
        replay, controls = self.unchanged.replay(), read_controls(self.unchanged.document)
        speeds = np.zeros((len(self.pumps), 2))
        for row, at in enumerate(self.pumps):
            pump = replay.network.pumps[at]
            settings = [c.action.setting for c in controls if c.action.link == pump.id]
            written = [float(s) if s != OPEN else 1.0 for s in settings if s not in (CLOSED, "0")]
            seen = replay.speed[replay.on[:, at], at].tolist() or written or [pump.initial_speed or 1.0]
            speeds[row, 1] = min(seen, key=lambda speed: abs(speed - 1))
        return speeds

    @cached_property
    def stripped(self) -> Model:
        """`today` without what drove the scheduled pumps and their followers."""
        patch = Patch(self.today.document)
        release_pumps(patch, {*self.pump_ids, *(follower.link for follower in self.followers)})
        return self.today.edited(patch.apply())

    def written(self, plan: np.ndarray) -> Document:
        patch = Patch(self.stripped.document)
        for row, pump in enumerate(self.pump_ids):
            for slot in np.flatnonzero(np.diff(plan[row].astype(int), prepend=-1)).tolist():
                speed = self.speeds[row, plan[row, slot]]
                settings = {pump: speed} | {f.link: f.settings[bool(speed)] for f in self.followers if f.pump == pump}
                patch.append("CONTROLS", *(timer_line(k, setting, slot * self.slot) for k, setting in settings.items()))
        return patch.apply()

    def objective_prices(self, time: np.ndarray) -> np.ndarray:
        prices = model_prices(self.today.network, time)
        return prices if self.priced else np.ones_like(prices)

    def objective(self, replay: Replay) -> float:
        """What the search minimises, for a replay of a file that holds the new prices."""
        energy = float((replay.hours @ (replay.power * self.objective_prices(replay.time))).sum())
        starts = int(replay.starts[list(self.pumps)].sum())
        return energy + self.demand_charge * replay.peak_power + self.start_cost * starts


def build_problem(options: ScheduleOptions, to_schedule: bool) -> Problem:
    """Read and check everything. For a mere check, the model may be without pumps and without duration."""
    faults, seconds = Faults(), {}
    for name in ("horizon", "step", "check_step", "min_on", "min_off"):
        given, flag = getattr(options, name), f"--{name.replace('_', '-')}"
        with faults.gather():
            if given is not None and (name, str(given).lower()) != ("check_step", "off"):
                parse = to_si if name.startswith("min") else positive_si
                seconds[name] = math.ceil(parse(given, "time", "h", flag) - 1e-6)
                if seconds[name] < (parse is positive_si):
                    raise bad_input(f"{flag} is '{given}'", "Give a time above zero")
    model = None
    with faults.gather():
        document = read_document(options.model)
        model = load_model(document, options.engine, max(seconds.get("horizon", 0), 0), DAY if to_schedule else 0)
    if model is None:
        faults.raise_any()
        raise AssertionError
    network, warnings = model.network, list(model.warnings)
    pumps: list[int] = []
    with faults.gather():
        if network.pumps or options.pumps != "all":
            pumps = network.pump_names().select(options.pumps, "--pumps")
    if to_schedule and not network.pumps:
        faults.add(Fault("has no pumps to schedule", "Add one under [PUMPS], or use `epaopt check`", document.name))
    tariff = None
    with faults.gather():
        if options.tariff is not None:
            tariff, notes = read_tariff(options.tariff, network, options.start_date)
            warnings += notes
    with faults.gather():
        limits = read_limits(network, options, network.consumers, network.pipes)
    for name in ("step", "check_step") if to_schedule else ():
        most = _MOST_SLOTS * (1 if name == "step" else 20)
        if network.times.duration > most * max(seconds.get(name, DAY), 1):
            message = f"{clock(network.times.duration)} in steps of {clock(seconds[name])} is over {most:,} steps"
            faults.add(Fault(message, f"Shorten --horizon, or lengthen --{name.replace('_', '-')}"))
    faults.raise_any()
    max_starts = options.max_starts
    if to_schedule and max_starts is None and options.max_switches is None:
        max_starts = _DEFAULT_STARTS
    runs = RunLimits(tuple(pumps), max_starts, options.max_switches, seconds["min_on"], seconds["min_off"])
    return Problem(
        unchanged=model,
        tariff=tariff,
        demand_charge=network.demand_charge if options.demand_charge is None else options.demand_charge,
        start_cost=options.start_cost,
        slot=seconds["step"],
        rules=derive_rules(model.replay(), limits, runs, options.end_level, seconds.get("check_step")),
        warnings=(*warnings, *limits.warnings),
    )
