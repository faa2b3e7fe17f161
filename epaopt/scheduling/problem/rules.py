"""What a run must keep to, and where a replay does not."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epaopt.base.errors import Violation
from epaopt.base.units import DAY, clock
from epaopt.engine.model import Model
from epaopt.engine.network import Tank
from epaopt.engine.replay import Replay, record
from epaopt.scheduling.problem.conditions import Condition, condition_violations
from epaopt.service.limits import TOLERANCE, Limits, limit_violations, solution_violations
from epaopt.service.standard import Standard, episode, faultless, service_violations

CHECK_SLACK = 0.01  # m on levels and pressures at the finer step


@dataclass(frozen=True)
class PumpNow:
    """A pump's past: whether it runs, for how many seconds it has run or rested, and its starts since midnight."""

    pump: int
    is_on: bool
    since: float
    starts_made: int
    day_left: int


@dataclass(frozen=True)
class RunLimits:
    """Limits on switching the pumps at `pumps`. Times are in seconds."""

    pumps: tuple[int, ...]
    max_starts: int | None
    max_switches: int | None
    min_on: int
    min_off: int
    outages: tuple[tuple[int, int, int], ...] = ()  # pump, from, to
    now: tuple[PumpNow, ...] = ()

    def held(self, now: PumpNow) -> int:
        """For how many more seconds a pump has to stay as it is."""
        return round(max((self.min_on if now.is_on else self.min_off) - now.since, 0))


@dataclass(frozen=True, eq=False)
class Rules:
    """What a run at the file's own hydraulic step must keep to. `fine` is the same for a run at `check_step`.

    `end_level` and `reserve` are by tank: the level to end at, and the level to stay above. A tank may end its
    `end_tolerance` lower, if the others make up for the water.
    """

    limits: Limits
    standard: Standard
    runs: RunLimits
    end_level: np.ndarray
    reserve: np.ndarray
    conditions: tuple[Condition, ...] = ()
    check_step: int | None = None
    fine: "Rules | None" = None
    end_tolerance: np.ndarray | float = 0.0

    def stored_short(self, tanks: Sequence[Tank], levels: np.ndarray) -> float:
        """The m³ by which the tanks together end under their end levels, where single ones may."""
        if not np.any(self.end_tolerance):
            return -np.inf
        return sum(
            tank.volume(target) - tank.volume(level)
            for tank, target, level in zip(tanks, self.end_level, levels, strict=True)
        )

    def at_both_steps(self, change: Callable[["Rules"], "Rules"]) -> "Rules":
        return replace(change(self), fine=self.fine and change(self.fine))


def without_excuses(rules: Rules, replay: Replay) -> Rules:
    """The rules by which every fault shows: no empty tank, pump fault, unmet demand or negative pressure passes."""

    def strict(rules: Rules) -> Rules:
        floors = rules.limits.min_pressure
        watched = np.isfinite(floors) | np.isfinite(rules.standard.unsupplied_hours)
        limits = replace(rules.limits, min_pressure=np.where(watched, np.maximum(floors, 0), -np.inf))
        return replace(rules, limits=limits, standard=faultless(rules.standard, replay))

    return rules.at_both_steps(strict)


def runs_to_check(model: Model, rules: Rules) -> list[tuple[Model, int | None]]:
    """Each version of EPANET with each hydraulic step. The first is the run whose figures are reported."""
    steps = [None, rules.check_step] if rules.check_step else [None]
    return [(engine, step) for engine in model.engines for step in steps]


def describe_run(model: Model, engine: Model, step: int | None) -> str:
    """What follows a message about a run that is not the reported one."""
    at_step = f", at a hydraulic step of {clock(step)}" if step else ""
    return at_step + (f", in EPANET {engine.version}" if engine.version != model.version else "")


def model_violations(
    model: Model, rules: Rules, runs: Sequence[tuple[Model, int | None]] | None = None
) -> list[Violation]:
    """Those of the first run that has any, of `runs` or else of all that are to be checked."""
    for engine, step in runs or runs_to_check(model, rules):
        if step and rules.fine:
            found = violations(engine.replay(step), rules.fine, CHECK_SLACK)
        else:
            found = violations(engine.replay(), rules)
        if found:
            return [replace(v, message=v.message + describe_run(model, engine, step)) for v in found]
    return []


def violations(replay: Replay, rules: Rules, slack: float = 0.0) -> list[Violation]:
    return [
        *solution_violations(replay),
        *service_violations(replay, rules.standard),
        *_level_violations(replay, rules, slack),
        *condition_violations(replay, rules.conditions, rules.runs.pumps),
        *_run_violations(replay, rules.runs),
        *limit_violations(replay.network, rules.limits, replay.pressure, replay.velocity, slack),
    ]


def _level_violations(replay: Replay, rules: Rules, slack: float) -> Iterator[Violation]:
    units, least = replay.network.units, rules.end_level - rules.end_tolerance
    if (
        replay.completed
        and (volume := rules.stored_short(replay.network.tanks, replay.final_level + slack + TOLERANCE)) > 0
    ):
        message = f"The tanks together end {units.show(volume, 'volume')} under the levels that they must reach"
        yield Violation(
            "end_level", None, replay.end, volume, "m3", message, "That takes more pumping, or a looser --end-level"
        )
    for at, tank in enumerate(replay.network.tanks):
        if (under := replay.level[:, at] < rules.reserve[at] - slack - TOLERANCE).any():
            first, _, when = episode(replay, under)
            depth = float(rules.reserve[at] - replay.level[:, at].min())
            message = f"Tank {tank.id} is up to {units.show(depth, 'length')} under its reserve level {when}"
            yield Violation("reserve", tank.id, first, depth, "m", message, "It needs more pumping, or a lower reserve")
        short = float(least[at] - replay.final_level[at])
        if replay.completed and short > slack + TOLERANCE:
            has, by, want = (units.show(x, "length") for x in (replay.final_level[at], short, least[at]))
            message = f"Tank {tank.id} ends at {has} at {clock(replay.end)}, {by} under the {want} that it must reach"
            remedy = "That takes more pumping, or a looser --end-level"
            yield Violation("end_level", tank.id, replay.end, short, "m", message, remedy)


def _run_violations(replay: Replay, runs: RunLimits) -> Iterator[Violation]:
    time, switches = replay.time[replay.hours > 0], 0
    for pump in runs.pumps:
        name, on = replay.network.pumps[pump].id, replay.on[replay.hours > 0, pump]
        changed = on != np.roll(on, 1)
        switches += int(changed[1:].sum())
        starts = time[changed & on]
        per_day = np.bincount(starts // DAY, minlength=1)
        if runs.max_starts is not None and (most := int(per_day.max())) > runs.max_starts:
            last = int(starts[starts // DAY == per_day.argmax()][-1])
            message = f"Pump {name} starts {most} times in the day to {clock(last)}; the limit is {runs.max_starts}"
            yield Violation("max_starts", name, last, most - runs.max_starts, "starts", message, "Raise --max-starts")
        lengths = (np.roll(time[changed], -1) - time[changed]) % max(replay.end, 1)
        for state, least, word in ((True, runs.min_on, "on"), (False, runs.min_off, "off")):
            if (brief := (on[changed] == state) & (lengths < least)).any():
                at, length = int(time[changed][brief][0]), int(lengths[brief][0])
                message = f"Pump {name} is {word} for only {clock(length)} from {clock(at)}, not {clock(least)}"
                yield Violation(f"min_{word}", name, at, least - length, "s", message, f"Lower --min-{word}")
    for now in runs.now:
        name, on = replay.network.pumps[now.pump].id, replay.on[replay.hours > 0, now.pump]
        if (early := (on != now.is_on) & (time < runs.held(now))).any():
            word, at = "on" if now.is_on else "off", int(time[early][0])
            message = f"Pump {name} has not been {word} for long enough when it switches at {clock(at)}"
            yield Violation(f"min_{word}", name, at, runs.held(now) - at, "s", message, f"Lower --min-{word}")
        more = int((on & ~np.append(now.is_on, on[:-1]) & (time < now.day_left)).sum())
        if runs.max_starts is not None and more and (over := now.starts_made + more - runs.max_starts) > 0:
            message = f"Pump {name} starts {more} more times before midnight; the limit is {runs.max_starts} a day"
            yield Violation("max_starts", name, None, over, "starts", message, "Raise --max-starts")
    for pump, start, end in runs.outages:
        during = replay.on[:, pump] & (replay.time < end) & (replay.time + np.round(replay.hours * 3600) > start)
        if during.any():
            name, (first, hours, when) = replay.network.pumps[pump].id, episode(replay, during)
            yield Violation(
                "outage", name, first, hours, "h", f"Pump {name} runs while out of service {when}", "Schedule it"
            )
    if runs.max_switches is not None and switches > runs.max_switches:
        message = f"The pumps switch {switches} times; the limit is {runs.max_switches}"
        yield Violation("max_switches", None, None, switches - runs.max_switches, "switches", message, "Raise it")


def scenario_violations(model: Model, rules: Rules, scenarios: np.ndarray) -> Iterator[list[Violation]]:
    """For each scenario in turn, at the file's own step."""
    with model.open() as project:
        for demand in scenarios:
            yield violations(record(project, model.network, demand=demand), rules)
