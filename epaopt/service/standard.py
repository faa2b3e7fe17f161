"""The service that an answer must give, and where a run falls short of it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epaopt.base.errors import Violation
from epaopt.base.units import clock
from epaopt.engine.recording import STARVED_PRESSURE
from epaopt.engine.replay import Replay
from epaopt.service.audit import Audit, audit

NEVER = -1.0  # in place of the hours for which a fault is allowed: not even for an instant
VOLUME_TOLERANCE = 0.01  # the share of today's volume that a customer or a receiving reservoir may go without
_HOURS_TOLERANCE = 0.02  # a fault that no plan can help still moves by some seconds from plan to plan
_IMBALANCE_TOLERANCE = 0.001  # of today's imbalance, or of the tank's volume where there is none today
_LEAST_INTAKE = 1e-5  # m³/s; less is the trickle that EPANET lets through closed links
_LEAST_VOLUME = 1e-3  # m³


@dataclass(frozen=True, eq=False)
class Standard:
    """Bounds on the fields of an `Audit` of the same names. They are infinite where there is none."""

    deficit: np.ndarray
    unsupplied_hours: np.ndarray
    least_supplied: np.ndarray
    most_supplied: np.ndarray
    peak_outflow: np.ndarray
    invented: np.ndarray
    spilled: np.ndarray
    empty_hours: np.ndarray
    blocked_hours: np.ndarray
    overrun_hours: np.ndarray

    def only_tanks_and_pumps(self) -> "Standard":
        """Without the bounds on customers and reservoirs."""
        names = ("deficit", "unsupplied_hours", "most_supplied", "peak_outflow", "invented", "spilled", "overrun_hours")
        lifted = {name: np.full_like(getattr(self, name), np.inf) for name in names}
        return replace(self, least_supplied=np.full_like(self.least_supplied, -np.inf), **lifted)


def cut_off(runs: Sequence[Replay]) -> np.ndarray:
    """By node: whether it is a customer that is cut off from every source at times, though no tank is empty."""
    network = runs[0].network
    lowest = np.min([run.supplied_pressure for run in runs], axis=0)
    return (lowest < STARVED_PRESSURE) & np.isin(np.arange(len(lowest)), network.customers)


def standard_of(runs: Sequence[Replay], without_floor: np.ndarray, excuse_starving: bool = False) -> Standard:
    """As good as the worst of these runs of today's operation, whose faults are excused to their extent.

    The nodes `without_floor`, which are `cut_off` at times, are held to today's hours without pressure.
    A tank that is empty while customers starve sets no standard, unless `excuse_starving` or it starts empty.
    """
    network, audits = runs[0].network, [audit(run) for run in runs]

    def worst(name: str) -> np.ndarray:
        return np.max([getattr(one, name) for one in audits], axis=0)

    def hours(name: str, ever: np.ndarray) -> np.ndarray:
        return np.where(ever, worst(name) + _HOURS_TOLERANCE, NEVER)

    starving = np.any([run.empty[run.starved].any(axis=0) for run in runs], axis=0) & (not excuse_starving)
    may_empty = (worst("ever_empty") & ~starving) | runs[0].empty[:1].any(axis=0)
    capacity = np.array([tank.volumes[-1] for tank in network.tanks])

    def volume(today: np.ndarray) -> np.ndarray:
        return today + _IMBALANCE_TOLERANCE * np.where(today > 0, today, capacity) + _LEAST_VOLUME

    deficit = worst("deficit") + VOLUME_TOLERANCE * audits[0].delivered + _LEAST_VOLUME
    has_customer = network.pressure_driven & (audits[0].demanded > 0)
    return Standard(
        deficit=np.where(has_customer, deficit, np.inf),
        unsupplied_hours=np.where(without_floor, worst("unsupplied_hours") + _HOURS_TOLERANCE, np.inf),
        least_supplied=np.full(len(network.reservoirs), -np.inf),
        most_supplied=np.max([_most_supplied(one) for one in audits], axis=0),
        peak_outflow=np.full(len(network.reservoirs), np.inf),
        invented=np.where(may_empty, volume(worst("invented") * ~starving), np.inf),
        spilled=volume(worst("spilled")),
        empty_hours=hours("empty_hours", may_empty),
        blocked_hours=hours("blocked_hours", worst("ever_blocked")),
        overrun_hours=hours("overrun_hours", worst("ever_overrun")),
    )


def _most_supplied(today: Audit) -> np.ndarray:
    """A reservoir that ever takes water in is storage or an export, and keeps its net intake."""
    tolerance = VOLUME_TOLERANCE * np.minimum(today.total_supply, today.drawn + today.taken_in) + _LEAST_VOLUME
    return np.where(today.peak_inflow > _LEAST_INTAKE, today.supplied + tolerance, np.inf)


def faultless(standard: Standard, replay: Replay) -> Standard:
    """The standard by which every fault of a run shows: nothing is excused, and customers get what they ask for."""
    asked = VOLUME_TOLERANCE * audit(replay).demanded + _LEAST_VOLUME
    return replace(
        standard,
        deficit=np.where(np.isfinite(standard.deficit), asked, np.inf),
        invented=np.full_like(standard.invented, np.inf),  # it is told with the empty tank
        empty_hours=np.full_like(standard.empty_hours, NEVER),
        blocked_hours=np.full_like(standard.blocked_hours, NEVER),
        overrun_hours=np.full_like(standard.overrun_hours, NEVER),
    )


def service_violations(replay: Replay, standard: Standard) -> Iterator[Violation]:
    found = audit(replay)
    yield from _tank_violations(replay, found, standard)
    yield from _pump_violations(replay, standard)
    if replay.completed:
        yield from _customer_violations(replay, found, standard)
        yield from _reservoir_violations(replay, found, standard)


def episode(replay: Replay, when: np.ndarray) -> tuple[int, float, str]:
    """The first of the steps that `when` marks, their hours, and both in words."""
    first, hours = int(replay.time[when.argmax()]), float(replay.hours[when].sum())
    return first, hours, f"from {clock(first)}, for {hours:.2f} h in all"


def _against_today(allowed: float) -> str:
    return "" if allowed == NEVER else f", against {allowed - _HOURS_TOLERANCE:.2f} h today"


def _tank_violations(replay: Replay, found: Audit, standard: Standard) -> Iterator[Violation]:
    show = replay.network.units.show
    for at, tank in enumerate(replay.network.tanks):
        invented, spilled = float(found.invented[at]), float(found.spilled[at])
        invention = f"EPANET draws {show(invented, 'volume')} from it that it does not hold"
        remedy = "It needs more pumping, more storage or less demand"
        if found.ever_empty[at] and found.empty_hours[at] > standard.empty_hours[at]:
            first, hours, when = episode(replay, replay.empty[:, at])
            message = f"Tank {tank.id} is empty {when}{_against_today(standard.empty_hours[at])}"
            message += f", and {invention}" if invented > _LEAST_VOLUME else ""
            yield Violation("tank_empty", tank.id, first, hours, "h", message, remedy)
        elif invented > standard.invented[at]:
            message = f"Tank {tank.id} runs empty, and {invention}, which is more than today"
            yield Violation("tank_balance", tank.id, None, invented - standard.invented[at], "m3", message, remedy)
        if spilled > standard.spilled[at]:
            message = f"Tank {tank.id} spills {show(spilled, 'volume')}, which is more than today"
            remedy = "Its inflow has to stop sooner"
            yield Violation("tank_spill", tank.id, None, spilled - standard.spilled[at], "m3", message, remedy)


def _pump_violations(replay: Replay, standard: Standard) -> Iterator[Violation]:
    blocked = "against a closed line or too much head", "A shorter --step or more starts would let it stop in time"
    overrun = "beyond the end of its curve", "It needs another curve, or less demand"
    for limit, seen, allowed, (doing, remedy) in (
        ("pump_blocked", replay.blocked, standard.blocked_hours, blocked),
        ("pump_beyond_curve", replay.beyond_curve, standard.overrun_hours, overrun),
    ):
        for at in np.flatnonzero(seen.any(axis=0) & (replay.hours @ seen > allowed)):
            first, hours, when = episode(replay, seen[:, at])
            name = replay.network.pumps[at].id
            message = f"Pump {name} runs {doing} {when}{_against_today(allowed[at])}"
            yield Violation(limit, name, first, hours, "h", message, remedy)


def _customer_violations(replay: Replay, found: Audit, standard: Standard) -> Iterator[Violation]:
    ids, show = replay.network.node_ids, replay.network.units.show
    excess = found.deficit - standard.deficit
    for at in sorted(np.flatnonzero(excess > 0), key=lambda at: -excess[at]):
        gets, asks = show(found.delivered[at], "volume"), show(found.demanded[at], "volume")
        message = f"Junction {ids[at]} gets {gets} of the {asks} that it asks for"
        yield Violation("delivery", ids[at], None, float(excess[at]), "m3", message, "It needs more pressure")
    for at in np.flatnonzero(found.unsupplied_hours > standard.unsupplied_hours):
        hours = float(found.unsupplied_hours[at])
        message = f"Junction {ids[at]} has no pressure for {hours:.2f} h{_against_today(standard.unsupplied_hours[at])}"
        yield Violation("unsupplied", ids[at], None, hours, "h", message, "It needs a supply at those times")


def _reservoir_violations(replay: Replay, found: Audit, standard: Standard) -> Iterator[Violation]:
    network, show = replay.network, replay.network.units.show
    remedy = "Give it other limits under [[sources]] in a study"

    def net(volume: float) -> str:
        return f"{'a net supply' if volume >= 0 else 'a net intake'} of {show(abs(volume), 'volume')}"

    for at, node in enumerate(network.reservoirs):
        name, supplied = network.node_ids[node], float(found.supplied[at])
        bound = float(np.clip(supplied, standard.least_supplied[at], standard.most_supplied[at]))
        if bound != supplied:
            message = f"Reservoir {name} has {net(supplied)}, where the limit is {net(bound)}"
            yield Violation("source_volume", name, None, abs(supplied - bound), "m3", message, remedy)
        if (peak := float(found.peak_outflow[at])) > standard.peak_outflow[at]:
            time, most = int(replay.time[replay.supply[:, at].argmax()]), float(standard.peak_outflow[at])
            message = f"Reservoir {name} gives {show(peak, 'flow')} at {clock(time)}; the limit is {show(most, 'flow')}"
            yield Violation("source_flow", name, time, peak - most, "m3/s", message, remedy)
