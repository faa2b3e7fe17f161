"""What a run must keep to, and where a replay does not."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from epaopt.engine.model import Model
from epaopt.engine.replay import Replay, record
from epaopt.errors import Violation
from epaopt.limits import DEFAULT_FLOOR, TOLERANCE, Limits, limit_violations, solution_violations
from epaopt.units import DAY, clock

CHECK_SLACK = 0.01  # m on levels and pressures at the finer step


@dataclass(frozen=True)
class RunLimits:
    """Limits on switching the pumps at `pumps`. Times are in seconds."""

    pumps: tuple[int, ...]
    max_starts: int | None
    max_switches: int | None
    min_on: int
    min_off: int
    outages: tuple[tuple[int, int, int], ...] = ()  # pump, from, to


@dataclass(frozen=True, eq=False)
class Rules:
    """By tank: the level to end at, the level to stay above, and whether it may empty.

    By pump: the faults that it has today too.
    """

    limits: Limits
    runs: RunLimits
    end_level: np.ndarray
    reserve: np.ndarray
    may_empty: np.ndarray
    may_block: np.ndarray
    may_overrun: np.ndarray
    check_step: int | None


def derive_rules(
    today: Replay, limits: Limits, runs: RunLimits, end_level: str, reserve: np.ndarray, check_step: int | None
) -> Rules:
    """The rules for a new plan, which may be as bad as the unchanged model is, and no worse.

    Time in which the unchanged model starves its customers is no yardstick: its pressures then set no
    floor, and the tanks that are empty then are not excused.
    """
    network = today.network
    lowest = np.full(len(network.node_ids), np.inf)
    lowest[network.junctions] = today.supplied_pressure
    floors = limits.min_pressure.copy()
    unset = network.consumers[np.isinf(floors[network.consumers])]
    floors[unset] = np.minimum(DEFAULT_FLOOR, lowest[unset])
    start = np.array([tank.initial for tank in network.tanks])
    starving = today.empty[today.starved].any(axis=0)
    return Rules(
        limits=replace(limits, min_pressure=floors),
        runs=runs,
        end_level={"start": start, "as-is": today.final_level, "free": np.full(len(start), -np.inf)}[end_level],
        reserve=reserve,
        may_empty=today.empty[:1].any(axis=0) | (today.empty.any(axis=0) & ~starving),
        may_block=today.blocked.sum(axis=0) > 0,
        may_overrun=today.beyond_curve.sum(axis=0) > 0,
        check_step=check_step if check_step and check_step < network.times.hydraulic_step else None,
    )


def without_excuses(rules: Rules) -> Rules:
    """The rules by which every fault shows: no empty tank, no pump fault and no negative pressure passes."""
    limits = rules.limits
    floors = np.where(np.isfinite(limits.min_pressure), np.maximum(limits.min_pressure, 0), -np.inf)
    no_tank, no_pump = np.zeros_like(rules.may_empty), np.zeros_like(rules.may_block)
    limits = replace(limits, min_pressure=floors)
    return replace(rules, limits=limits, may_empty=no_tank, may_block=no_pump, may_overrun=no_pump)


def model_violations(model: Model, rules: Rules) -> list[Violation]:
    """Violations at the file's own step; failing those, at the finer step; failing those, in the witness."""
    found = violations(model.replay(), rules)
    if not found and rules.check_step:
        fine = violations(model.replay(rules.check_step), rules, CHECK_SLACK)
        found = [replace(v, message=f"{v.message}, at a hydraulic step of {clock(rules.check_step)}") for v in fine]
    if not found and (witness := model.on_witness()):
        found = [replace(v, message=f"{v.message}, in EPANET 2.2") for v in model_violations(witness, rules)]
    return found


def violations(replay: Replay, rules: Rules, slack: float = 0.0) -> list[Violation]:
    return [
        *solution_violations(replay),
        *_tank_violations(replay, rules, slack),
        *_pump_violations(replay, rules),
        *_run_violations(replay, rules.runs),
        *limit_violations(replay.network, rules.limits, replay.pressure, replay.velocity, slack),
    ]


def _episode(replay: Replay, when: np.ndarray) -> tuple[int, float, str]:
    first, hours = int(replay.time[when.argmax()]), float(replay.hours[when].sum())
    return first, hours, f"from {clock(first)}, for {hours:.2f} h in all"


def _tank_violations(replay: Replay, rules: Rules, slack: float) -> Iterator[Violation]:
    units = replay.network.units
    for at, tank in enumerate(replay.network.tanks):
        if replay.empty[:, at].any() and not rules.may_empty[at]:
            first, hours, when = _episode(replay, replay.empty[:, at])
            remedy = "It needs more pumping, more storage or less demand"
            yield Violation("tank_empty", tank.id, first, hours, "h", f"Tank {tank.id} is empty {when}", remedy)
        if (under := replay.level[:, at] < rules.reserve[at] - slack - TOLERANCE).any():
            first, _, when = _episode(replay, under)
            depth = float(rules.reserve[at] - replay.level[:, at].min())
            message = f"Tank {tank.id} is up to {units.show(depth, 'length')} under its reserve level {when}"
            yield Violation("reserve", tank.id, first, depth, "m", message, "It needs more pumping, or a lower reserve")
        short = float(rules.end_level[at] - replay.final_level[at])
        if replay.completed and short > slack + TOLERANCE:
            has, by, want = (units.show(x, "length") for x in (replay.final_level[at], short, rules.end_level[at]))
            message = f"Tank {tank.id} ends at {has} at {clock(replay.end)}, {by} under the {want} that it must reach"
            remedy = "That takes more pumping, or a looser --end-level"
            yield Violation("end_level", tank.id, replay.end, short, "m", message, remedy)


def _pump_violations(replay: Replay, rules: Rules) -> Iterator[Violation]:
    remedy = "A shorter --step or more starts would let it stop in time"
    for limit, doing, seen, excused in (
        ("pump_blocked", "against a closed line or too much head", replay.blocked, rules.may_block),
        ("pump_beyond_curve", "beyond the end of its curve", replay.beyond_curve, rules.may_overrun),
    ):
        for at in np.flatnonzero(seen.any(axis=0) & ~excused):
            first, hours, when = _episode(replay, seen[:, at])
            name = replay.network.pumps[at].id
            yield Violation(limit, name, first, hours, "h", f"Pump {name} runs {doing} {when}", remedy)
        remedy = "It needs another curve, or less demand"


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
    for pump, start, end in runs.outages:
        during = replay.on[:, pump] & (replay.time < end) & (replay.time + np.round(replay.hours * 3600) > start)
        if during.any():
            name, (first, hours, when) = replay.network.pumps[pump].id, _episode(replay, during)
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
