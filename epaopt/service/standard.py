"""The service that today's operation gives, as constraints: an answer may be as bad at the same step, and no worse."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epaopt.engine import sensors
from epaopt.engine.network import Network
from epaopt.engine.recording import STARVED_PRESSURE
from epaopt.engine.replay import Replay
from epaopt.service import quantities
from epaopt.service.audit import Audit, audit
from epaopt.service.constraint import UPPER, Breach, Constraint, Origin, StepBound, TotalBound
from epaopt.service.sources import SOURCES_REMEDY

VOLUME_TOLERANCE = 0.01  # the share of today's volume that a customer or a receiving reservoir may go without
_HOURS_TOLERANCE = 0.02  # a fault that no plan can help still moves by some seconds from plan to plan
_IMBALANCE_TOLERANCE = 0.001  # of today's imbalance, or of the tank's volume where there is none today
_LEAST_INTAKE = 1e-5  # m³/s; less is the trickle that EPANET lets through closed links
_LEAST_VOLUME = 1e-3  # m³


@dataclass(frozen=True, eq=False)
class Yardstick:
    """Today's `runs` in one case set the totals. Its `other_runs`, in other cases, count too for the extremes.

    Where it is `strict`, none of today's faults is excused, and so every fault of a run shows.
    """

    runs: Sequence[Replay]
    other_runs: Sequence[Replay] = ()
    strict: bool = False

    @property
    def network(self) -> Network:
        return self.runs[0].network

    @property
    def all_runs(self) -> list[Replay]:
        return [*self.runs, *self.other_runs]

    @cached_property
    def audits(self) -> list[Audit]:
        return [audit(run) for run in self.runs]

    @cached_property
    def lowest_pressure(self) -> np.ndarray:
        """By node. Time in which an empty tank starves the customers is no yardstick."""
        return np.min([run.supplied_pressure for run in self.all_runs], axis=0)

    @cached_property
    def is_cut_off(self) -> np.ndarray:
        """By node: whether it is a customer that is cut off from every source at times, though no tank is empty."""
        is_customer = np.isin(np.arange(len(self.lowest_pressure)), self.network.customers)
        return is_customer & (self.lowest_pressure < STARVED_PRESSURE)

    def worst(self, quantity: int) -> np.ndarray:
        return np.max([quantities.total(run, quantity) for run in self.runs], axis=0)

    def ever(self, fault: int) -> np.ndarray:
        return np.any([quantities.series(run, fault).any(axis=0) for run in self.runs], axis=0)

    def series(self, quantity: int) -> np.ndarray:
        """The steps of all runs, end to end, but for those in which customers starve."""
        return np.vstack([quantities.series(run, quantity)[~run.starved] for run in self.all_runs])


def _fault(today: Yardstick, name: str, fault: int, is_excused: np.ndarray, what: str, remedy: str) -> list[Constraint]:
    """It never happens, or else for no longer than today."""
    is_excused = is_excused & (not today.strict)
    hours = np.where(is_excused, today.worst(fault) + _HOURS_TOLERANCE, np.inf)
    never, sentence = (
        np.where(is_excused, np.inf, 0.0),
        f"{what} for {{value}}, where today's operation allows {{bound}}",
    )
    form = _NeverEmpty if fault == sensors.IS_EMPTY else StepBound
    return [
        form(
            name=name,
            origin=Origin.TODAY,
            quantity=fault,
            side=UPPER,
            bound=never,
            sentence=f"{what} {{episode}}",
            remedy=remedy,
        ),
        _at_most(name, fault, hours, sentence, remedy),
    ]


def _at_most(name: str, quantity: int, bound: np.ndarray, sentence: str, remedy: str) -> TotalBound:
    return TotalBound(
        name=name, origin=Origin.TODAY, quantity=quantity, side=UPPER, bound=bound, sentence=sentence, remedy=remedy
    )


class _NeverEmpty(StepBound):
    def wording(self, breach: Breach) -> tuple[str, str]:
        invented = quantities.total(breach.replay, sensors.INVENTED)[breach.row] if breach.replay else 0.0
        more = f", and EPANET draws {breach.network.units.show(invented, 'volume')} from it that it does not hold"
        return self.sentence + more * bool(invented > _LEAST_VOLUME), self.remedy


def tank_standard(today: Yardstick) -> Iterator[Constraint]:
    """A tank that is empty while customers starve sets no standard, unless it starts empty."""
    starving = np.any([run.empty[run.starved].any(axis=0) for run in today.runs], axis=0)
    may_empty = (today.ever(sensors.IS_EMPTY) & ~starving) | today.runs[0].empty[:1].any(axis=0)
    capacity = np.array([tank.volumes[-1] for tank in today.network.tanks])

    def allowed(volume: np.ndarray) -> np.ndarray:
        return volume + _IMBALANCE_TOLERANCE * np.where(volume > 0, volume, capacity) + _LEAST_VOLUME

    remedy = "It needs more pumping, more storage or less demand"
    yield from _fault(today, "tank_empty", sensors.IS_EMPTY, may_empty, "Tank {element} is empty", remedy)
    invented = np.where(may_empty & (not today.strict), allowed(today.worst(sensors.INVENTED) * ~starving), np.inf)
    sentence = (
        "Tank {element} runs empty, and EPANET draws {value} from it that it does not hold, which is more than today"
    )
    yield _at_most("tank_balance", sensors.INVENTED, invented, sentence, remedy)
    is_excused = np.array([not (today.strict and tank.overflows) for tank in today.network.tanks], bool)
    spilled = allowed(today.worst(sensors.SPILLED) * is_excused)
    sentence = "Tank {element} overflows, and spills {value}" + ", which is more than today" * (not today.strict)
    yield _at_most("tank_spill", sensors.SPILLED, spilled, sentence, "Its inflow has to stop sooner")


def pump_standard(today: Yardstick) -> Iterator[Constraint]:
    what = "Pump {element} runs against a closed line or too much head"
    remedy = "A shorter --step or more starts would let it stop in time"
    yield from _fault(today, "pump_blocked", sensors.IS_BLOCKED, today.ever(sensors.IS_BLOCKED), what, remedy)
    what, remedy = "Pump {element} runs beyond the end of its curve", "It needs another curve, or less demand"
    yield from _fault(today, "pump_beyond_curve", sensors.IS_OVERRUN, today.ever(sensors.IS_OVERRUN), what, remedy)


def customer_standard(today: Yardstick) -> Iterator[Constraint]:
    """Those who are cut off at times are held to today's hours without pressure."""
    first = today.audits[0]
    deficit = today.worst(sensors.DEFICIT) + VOLUME_TOLERANCE * first.delivered
    deficit = (VOLUME_TOLERANCE * first.demanded if today.strict else deficit) + _LEAST_VOLUME
    deficit = np.where(today.network.pressure_driven & (first.demanded > 0), deficit, np.inf)
    sentence = "Junction {element} gets {value} less than it asks for"
    yield _at_most("delivery", sensors.DEFICIT, deficit, sentence, "It needs more pressure")
    hours = np.where(today.is_cut_off, today.worst(sensors.IS_UNSUPPLIED) + _HOURS_TOLERANCE, np.inf)
    sentence = "Junction {element} has no pressure for {value}, where today's operation allows {bound}"
    yield _at_most("unsupplied", sensors.IS_UNSUPPLIED, hours, sentence, "It needs a supply at those times")


@dataclass(frozen=True, eq=False, kw_only=True)
class SourceVolume(TotalBound):
    """On each reservoir's net supply, which is negative for one that takes water in."""

    name: str = "source_volume"
    quantity: int = sensors.SUPPLY
    sentence: str = "Reservoir {element} has"
    remedy: str = SOURCES_REMEDY

    def wording(self, breach: Breach) -> tuple[str, str]:
        has, limit = (
            f"a net {'supply' if volume >= 0 else 'intake'} of {breach.network.units.show(abs(volume), 'volume')}"
            for volume in (breach.value, self.bound[breach.row])
        )
        return f"{self.sentence} {has}, where the limit is {limit}", self.remedy


def intake_standard(today: Yardstick) -> SourceVolume:
    """A reservoir that ever takes water in is storage or an export, and keeps its net intake."""

    def most_supplied(run: Audit) -> np.ndarray:
        tolerance = VOLUME_TOLERANCE * np.minimum(run.total_supply, run.drawn + run.taken_in) + _LEAST_VOLUME
        return np.where(run.peak_inflow > _LEAST_INTAKE, run.supplied + tolerance, np.inf)

    return SourceVolume(origin=Origin.TODAY, side=UPPER, bound=np.max([*map(most_supplied, today.audits)], axis=0))
