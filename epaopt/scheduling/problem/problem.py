"""The scheduling question: which pumps, at what costs, under what constraints."""

import math
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from epaopt.base.units import DAY
from epaopt.economics.charges import Charge, Line
from epaopt.engine import sensors
from epaopt.engine.model import Model
from epaopt.engine.quality import Analysis
from epaopt.engine.replay import Replay
from epaopt.engine.zones import station_numbers
from epaopt.inp.controls import CLOSED, release_pumps
from epaopt.inp.document import Document
from epaopt.inp.patch import Patch
from epaopt.inp.trials import halting_trials
from epaopt.scheduling.problem.bill import Bill
from epaopt.scheduling.problem.followers import Follower, find_followers
from epaopt.scheduling.problem.guards import Guard, GuardLimits, PumpRoles, find_guards, valve_guards
from epaopt.scheduling.problem.limits.end_level import EndLevels, default_end_of, end_levels_of
from epaopt.scheduling.problem.long_run import LongRun
from epaopt.scheduling.problem.now import EarlierRun
from epaopt.scheduling.problem.policy import Policy, timetables
from epaopt.scheduling.problem.protections import Protection
from epaopt.scheduling.problem.scenarios import Scenarios
from epaopt.scheduling.problem.tank_floors import levels_for_pressure
from epaopt.scheduling.problem.valves import Valve
from epaopt.service.case import NO_REQUIREMENT, Case, Requirement
from epaopt.service.constraint import LOWER, UPPER, of_form, step_bound
from epaopt.service.cost import CostTerm, EnergyPrice, OwnSupply, PeakPrice, StartPrice, source_prices, total_cost
from epaopt.service.forbidden import Condition, Forbidden
from epaopt.service.quality import QualityBound
from epaopt.service.switching import Outage

FINER_SLOT = 900  # s; the step between switch times where whole hours will not do
_LEAST_HOURS = 1e-6


@dataclass(frozen=True, eq=False)
class Decisions:
    """What a plan may decide. It has a row for each of the `pumps`, by position in the model, and then each valve.

    `speeds` are, by row, those of a timetable's entries; a row with fewer repeats its last, and 1 opens a valve.
    Switch times are multiples of `slot`, on a clock that shows `start_clock` as the run begins. That `may_refine` if
    the user has left it open. Only then it `may_stagger` starts.
    """

    pumps: tuple[int, ...]
    valves: tuple[Valve, ...]
    speeds: np.ndarray
    slot: int
    start_clock: int
    may_refine: bool
    may_stagger: bool
    control: Literal["auto", "time", "level"]


@dataclass(frozen=True, eq=False)
class Problem:
    """`unchanged` is the user's model with nothing but the horizon set, and `today` has the new prices too.

    A plan is written into `base`, in which a standing policy finds today's timed controls repeated.
    `own` is the requirement at the file's hydraulic step, and `fine` that at the finer one. By `strict`, none of
    today's faults is excused. A standing policy also has a `long_run`, and its first timetable is sought on `day`.
    Where guards `may_act` in the horizon, a plan need not keep clear of them.
    The bounds on the `water` hold in the long run, or else in the horizon.
    A search holds to the design `scenarios` that are `active`, and starts from an `earlier` answer if there is one.
    Tanks are brought to their `target_levels` where that can be done, though the constraints ask for less.
    If it `is_cyclic`, the relaxation may shift each tank's first level and its target together.
    """

    unchanged: Model
    today: Model
    base: Model
    bill: Bill
    costs: tuple[CostTerm, ...]
    decisions: Decisions
    own: Requirement
    fine: Requirement | None
    strict: tuple[Requirement, ...]
    warnings: tuple[str, ...]
    water: tuple[QualityBound, ...] = ()
    protections: tuple[Protection, ...] = ()
    roles: PumpRoles | None = None
    is_guarded: bool = False
    may_act: bool = False
    guards: tuple[Guard, ...] = ()
    repeats: bool = False
    long_run: LongRun | None = None
    day: "Problem | None" = None
    scenarios: Scenarios | None = None
    active: tuple[int, ...] = ()
    earlier: EarlierRun | None = None
    target_levels: np.ndarray | None = None
    is_cyclic: bool = False
    released: dict[object, Document] = field(default_factory=dict, init=False)  # `writing` keeps its drafts here

    # What is decided

    @property
    def pumps(self) -> tuple[int, ...]:
        return self.decisions.pumps

    @property
    def valves(self) -> tuple[Valve, ...]:
        return self.decisions.valves

    @property
    def speeds(self) -> np.ndarray:
        return self.decisions.speeds

    @property
    def slot(self) -> int:
        return self.decisions.slot

    def with_slot(self, slot: int) -> "Problem":
        return replace(self, decisions=replace(self.decisions, slot=slot))

    @cached_property
    def pump_ids(self) -> list[str]:
        return [self.unchanged.network.pumps[pump].id for pump in self.pumps]

    @cached_property
    def row_ids(self) -> list[str]:
        return [*self.pump_ids, *(valve.id for valve in self.valves)]

    @property
    def horizon(self) -> int:
        return self.unchanged.network.times.duration

    @property
    def phase(self) -> int:
        """By how much the first slot is short."""
        return self.decisions.start_clock % self.slot

    @property
    def slots(self) -> int:
        return math.ceil((self.horizon + self.phase) / self.slot)

    @cached_property
    def slot_edges(self) -> np.ndarray:
        """When each slot begins, and the last ends."""
        return (np.arange(self.slots + 1) * self.slot - self.phase).clip(0, self.horizon)

    @property
    def shape(self) -> tuple[int, int]:
        """Of a plan: a timetable over the horizon as an array, with an entry for each row and slot."""
        return len(self.speeds), self.slots

    @cached_property
    def top(self) -> np.ndarray:
        """Each row's highest entry."""
        return self.speeds.argmax(axis=1)

    @cached_property
    def period(self) -> int:
        """Of a policy's bands. Trigger levels go by the clock wherever the days are alike."""
        times = self.today.network.times.period_starts[:-1]
        is_daily = self.horizon % DAY == 0 and (self.prices_at(times) == self.prices_at(times % DAY)).all()
        return DAY if self.repeats or (is_daily and self.decisions.control == "level") else self.horizon

    def policy(self, plan: np.ndarray) -> Policy:
        return Policy(timetables(plan, self.slot_edges, self.horizon), self.guards)

    @cached_property
    def followers(self) -> list[Follower]:
        """A valve of the plan follows its own row."""
        valves = [Follower(valve.id, valve.id, (CLOSED, valve.setting)) for valve in self.valves]
        return [*(f for f in find_followers(self.unchanged, self.pump_ids) if f.link not in self.row_ids), *valves]

    def served_tank(self, row: int) -> int:
        """The position of the tank whose level the row's triggers go by, or NO_TANK."""
        assert self.roles is not None
        return int(self.roles.served[row]) if row < len(self.pumps) else self.valves[row - len(self.pumps)].filled_tank

    @cached_property
    def stations(self) -> list[int]:
        """A number for each scheduled pump, shared by those of one station."""
        return station_numbers(self.today.network)[list(self.pumps)].tolist()

    @property
    def staggers(self) -> bool:
        """Whether a station's starts are written some minutes apart."""
        return self.decisions.may_stagger and len(set(self.stations)) < len(self.stations)

    def driven_links(self, rows: Iterable[str]) -> set[str]:
        """The links with these IDs, and their followers."""
        driven = set(rows)
        return driven | {follower.link for follower in self.followers if follower.pump in driven}

    @cached_property
    def stripped(self) -> Model:
        """Without what drove the rows and their followers. The solvers for one horizon run on this."""
        patch = Patch(self.base.document)
        release_pumps(patch, self.driven_links(self.row_ids))
        return self.base.edited(patch.apply())

    # What must hold

    @property
    def requirements(self) -> list[Requirement]:
        """Over the horizon, in the reported engine."""
        return [self.own, self.fine] if self.fine else [self.own]

    @property
    def todays_run(self) -> Replay:
        """That with which a plan is compared: the long one, if there is one."""
        return self.long_run.today if self.long_run else self.unchanged.replay()

    @cached_property
    def for_the_water(self) -> Requirement:
        """A substance is only run where it is bound."""
        long_run = self.long_run
        bounds = tuple(one for one in self.water if not (one.is_settled and long_run and long_run.is_screening))
        has_substance = any(one.quantity == sensors.CONCENTRATION for one in bounds)
        analysis = Analysis(has_substance, long_run.first_ages if long_run else None)
        return Requirement(replace(long_run.requirement.case if long_run else Case(), quality=analysis), bounds)

    @property
    def whole_quality(self) -> Case:
        """With the substance too, as it is reported."""
        return replace(self.for_the_water.case, quality=Analysis())

    def in_all_engines(self, requirements: Iterable[Requirement]) -> list[Requirement]:
        first, second = list(requirements), self.today.second_engine
        return first + [replace(one, case=replace(one.case, engine=second)) for one in first if second]

    def in_scenarios(self, requirement: Requirement, fresh: bool = False) -> list[Requirement]:
        """In each design scenario, or each of the `fresh` ones that no search sees."""
        demands = () if self.scenarios is None else self.scenarios.fresh if fresh else self.scenarios.design
        return [replace(requirement, case=replace(requirement.case, demand=demand)) for demand in demands]

    @cached_property
    def with_more_demand(self) -> Requirement:
        return self.long_run.with_more_demand(self.base) if self.long_run and self.may_act else NO_REQUIREMENT

    @cached_property
    def few_trials(self) -> int | None:
        """The file's, where a standing policy may get more. It may not where that could change today's run too."""
        is_balanced = self.long_run is not None and self.long_run.today.sound
        return halting_trials(self.base.document) if self.may_act and is_balanced else None

    @property
    def run_seconds(self) -> float:
        """About how long EPANET takes to judge a plan over the horizon."""
        return sum(one.case.run(self.today).seconds for one in self.in_all_engines(self.requirements))

    def changing(self, change: Callable[[Requirement], Requirement]) -> "Problem":
        return replace(self, own=change(self.own), fine=self.fine and change(self.fine))

    @property
    def check_step(self) -> int | None:
        return self.fine.case.step if self.fine else None

    @property
    def protective(self) -> tuple[Condition, ...]:
        return self.roles.protective if self.roles else ()

    def forbidden(self, guards: Iterable[Guard], rows: Container[int]) -> Forbidden:
        """The states in which a protective control would act on one of these rows, or one of these guards."""
        guarding = (one for guard in guards for one in guard.conditions(self.today.network, self.speeds))
        protective = (condition for condition in self.protective if condition.row in rows)
        return Forbidden(conditions=(*protective, *guarding), pumps=self.pumps)

    @cached_property
    def conditions(self) -> tuple[Condition, ...]:
        return self.forbidden(self.guards, range(len(self.speeds))).conditions

    def guarded(self, lenient: bool = False) -> "Problem":
        """With the guards that suit its constraints."""
        if self.roles is None or not self.is_guarded:
            return self
        constraints, network = self.own.constraints, self.today.network
        limits = GuardLimits(
            reserve=self.safe_levels if self.may_act else self.lowest_levels,
            end_level=self.end_levels,
            may_empty=np.isinf(step_bound(constraints, sensors.IS_EMPTY, UPPER, len(network.tanks))),
            out_of_service=frozenset(pump for outage in of_form(constraints, Outage) for pump in outage.pumps),
            is_standing=self.repeats,
            may_act=self.may_act,
        )
        on_valves = valve_guards(network, limits, len(self.pumps), self.valves)
        return replace(self, guards=(*find_guards(self.roles, limits, lenient), *on_valves))

    @cached_property
    def lowest_levels(self) -> np.ndarray:
        return step_bound(self.own.constraints, sensors.LEVEL, LOWER, len(self.today.network.tanks))

    @cached_property
    def safe_levels(self) -> np.ndarray:
        """By tank: its lowest level, or more where a junction at its foot needs that."""
        assert self.roles is not None
        floors = step_bound(self.own.constraints, sensors.PRESSURE, LOWER, len(self.today.network.node_ids))
        return np.maximum(self.lowest_levels, levels_for_pressure(self.roles.today, floors))

    @property
    def end(self) -> EndLevels | None:
        return end_levels_of(self.own)

    @property
    def end_levels(self) -> np.ndarray:
        return self.end.levels if self.end else np.full(len(self.today.network.tanks), -np.inf)

    @property
    def has_default_end(self) -> bool:
        """Whether the tanks' end levels are ours to choose, and so do not bind today's operation."""
        return default_end_of(self.own) is not None

    # What it costs

    @cached_property
    def energy(self) -> EnergyPrice:
        return of_form(self.costs, EnergyPrice)[0]

    @property
    def priced(self) -> bool:
        """Whether anything has a price. If not, the search minimises kWh."""
        return self.energy.is_priced

    @cached_property
    def charges(self) -> list[Charge]:
        return [
            term.charge for term in of_form(self.costs, PeakPrice) if term.charge.billed[0] <= max(self.horizon - 1, 0)
        ]

    @cached_property
    def charge_lines(self) -> list[Line]:
        """Each charge as the fast models know it."""
        return [charge.near(self.unchanged.replay(), self.horizon) for charge in self.charges]

    def prices_at(self, time: np.ndarray) -> np.ndarray:
        """By time and pump, what a kWh costs in all, if its meter draws as much as it does today while pumps run."""
        prices, today = self.energy.at(time), self.unchanged.replay()
        for supply in of_form(self.costs, OwnSupply):
            drawn = today.power @ supply.meter.pumps
            usual = today.hours @ drawn / max(today.hours @ (drawn > 0), _LEAST_HOURS)
            surplus = supply.surplus(time)
            covered = np.divide(surplus, np.maximum(surplus, usual), out=np.zeros(len(time)), where=surplus > 0)
            prices = prices - np.outer(covered * supply.gain.at(time), supply.meter.pumps)
        return prices

    @property
    def start_cost(self) -> float:
        return sum(term.price for term in of_form(self.costs, StartPrice))

    @property
    def source_prices(self) -> np.ndarray:
        return source_prices(self.costs, self.today.network)

    def objective(self, replay: Replay) -> float:
        """The cost of a horizon's run."""
        return total_cost(self.costs, replay)
