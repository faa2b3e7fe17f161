"""The scheduling question: which pumps, at what prices, under what rules."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epaopt.base.units import DAY, HOUR
from epaopt.economics.charges import Charge
from epaopt.economics.prices import Prices, model_prices, step_prices
from epaopt.engine.model import Model
from epaopt.engine.replay import Replay
from epaopt.inp.controls import CLOSED, add_controls, daily_line, level_line, release_pumps, timer_line
from epaopt.inp.document import Document
from epaopt.inp.patch import Patch
from epaopt.scheduling.problem.bill import Bill
from epaopt.scheduling.problem.followers import Follower, find_followers, link_word, settings_at
from epaopt.scheduling.problem.guards import Guard, Siting, find_guards, valve_guards
from epaopt.scheduling.problem.now import EarlierRun
from epaopt.scheduling.problem.protections import Protection, with_protections_only
from epaopt.scheduling.problem.rules import Rules
from epaopt.scheduling.problem.scenarios import Scenarios
from epaopt.scheduling.problem.triggers import Triggers
from epaopt.scheduling.problem.valves import Valve
from epaopt.scheduling.problem.week import DAYS, MOST_DRIFT, Week

FINER_SLOT = 900  # s; the step between switch times where no hourly plan beats today's operation
_LEAST_DRIFT_BASE = 0.1  # of today's cost: the drift of a plan that costs next to nothing is measured against this


@dataclass(frozen=True, eq=False)
class Problem:
    """`unchanged` is the user's model with nothing but the horizon set. `slot` is the plan's time step.

    `today` is today's operation as it would be written: the user's controls, with the new prices.
    `todays_rules` are those that it is judged by: the user's own limits, since it sets the others itself.
    `speeds` are, for each scheduled pump, those of a plan's entries; a pump with fewer repeats its last.
    Each of the `valves` has a row there too, with 1 for open.
    A plan has `guards` if there is a `siting` for them, and repeats each day if there is a `week`.
    A search holds to the design `scenarios` that are `active`, and starts from an `earlier` answer if there is one.
    Tanks are brought to their `wished_end` levels where that can be done, though the rules ask for less.
    """

    unchanged: Model
    today: Model
    carbon: Prices | None
    bill: Bill
    start_cost: float
    source_prices: np.ndarray
    slot: int
    speeds: np.ndarray
    rules: Rules
    todays_rules: Rules
    warnings: tuple[str, ...]
    triggers: Triggers | None = None
    protections: tuple[Protection, ...] = ()
    siting: Siting | None = None
    guards: tuple[Guard, ...] = ()
    week: Week | None = None
    scenarios: Scenarios | None = None
    active: tuple[int, ...] = ()
    earlier: EarlierRun | None = None
    wished_end: np.ndarray | None = None
    valves: tuple[Valve, ...] = ()

    def guarded(self, lenient: bool = False) -> "Problem":
        """With the guards that suit its rules, and with rules that keep a plan clear of them."""
        if self.siting is None:
            return self
        guards = (
            *find_guards(self.siting, self.rules, lenient),
            *valve_guards(self.today.network, self.rules, self.valves),
        )
        guarding = (condition for guard in guards for condition in guard.conditions(self.today.network, self.speeds))
        conditions = (*self.siting.protective, *guarding)
        rules = self.rules.at_both_steps(lambda rules: replace(rules, conditions=conditions))
        return replace(self, guards=guards, rules=rules)

    @property
    def pumps(self) -> tuple[int, ...]:
        """The scheduled pumps, by position among the model's pumps. These are a plan's first rows."""
        return self.rules.runs.pumps

    @property
    def tariff(self) -> Prices | None:
        return self.bill.tariff

    @property
    def charges(self) -> tuple[Charge, ...]:
        return self.bill.charges

    @property
    def pump_ids(self) -> list[str]:
        return [self.unchanged.network.pumps[pump].id for pump in self.pumps]

    @property
    def row_ids(self) -> list[str]:
        return [*self.pump_ids, *(valve.id for valve in self.valves)]

    @property
    def horizon(self) -> int:
        return self.unchanged.network.times.duration

    @property
    def slots(self) -> int:
        return math.ceil(self.horizon / self.slot)

    @cached_property
    def priced(self) -> bool:
        """Whether anything has a price. If not, the search minimises kWh."""
        energy_prices = step_prices(self.unchanged.replay(), self.tariff)
        return bool(self.charges or energy_prices.any() or self.source_prices.any())

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.speeds), self.triggers.columns if self.triggers else self.slots

    @property
    def has_default_end(self) -> bool:
        """Whether the tanks' end levels are ours to choose, and so do not bind today's operation."""
        return bool((self.todays_rules.end_level < self.rules.end_level).any())

    @property
    def aimed_end(self) -> np.ndarray:
        return self.rules.end_level if self.wished_end is None else np.maximum(self.rules.end_level, self.wished_end)

    @property
    def repeats(self) -> bool:
        """Whether a plan is a timetable by the clock."""
        return self.week is not None and self.triggers is None

    @cached_property
    def top(self) -> np.ndarray:
        """Each pump's highest plan entry."""
        return self.speeds.argmax(axis=1)

    @property
    def only_switches(self) -> bool:
        """Whether a plan is nothing but switch times."""
        return not self.triggers and self.top.max() == 1

    @cached_property
    def followers(self) -> list[Follower]:
        """A valve of the plan follows its own row."""
        valves = [Follower(valve.id, valve.id, (CLOSED, valve.setting)) for valve in self.valves]
        return [*(f for f in find_followers(self.unchanged, self.pump_ids) if f.link not in self.row_ids), *valves]

    def clear_of_guards(self) -> tuple[np.ndarray, np.ndarray]:
        """By tank: the levels between which no guard or cut-out acts, whatever the pumps do."""
        lowest, highest = np.full((2, len(self.today.network.tanks)), [[-np.inf], [np.inf]])
        for term in filter(None, (condition.level for condition in self.rules.conditions)):
            if term.weight < 0:
                lowest[term.position] = max(lowest[term.position], term.threshold)
            else:
                highest[term.position] = min(highest[term.position], term.threshold)
        return lowest, highest

    @property
    def driven_links(self) -> set[str]:
        return {*self.pump_ids, *(follower.link for follower in self.followers)}

    @cached_property
    def _as_the_gui_runs_it(self) -> Document:
        """Level control depends on the rule step, and the GUI drops a file's own. Line numbers stay as they are."""
        patch = Patch(self.today.document)
        for record in patch.document.records("TIMES") if self.triggers else ():
            if record.starts("RULE"):
                patch.retire(record)
        return patch.apply()

    @cached_property
    def stripped(self) -> Model:
        """`today` without what drove the scheduled pumps and their followers. Searches run on this."""
        patch = Patch(self._as_the_gui_runs_it)
        release_pumps(patch, self.driven_links)
        return self.today.edited(patch.apply())

    @cached_property
    def _protected(self) -> Document:
        """As `stripped`, with the protective controls left in."""
        followers = {follower.link: follower.pump for follower in self.followers}
        return with_protections_only(self._as_the_gui_runs_it, self.pump_ids, followers, self.protections)

    def written(self, plan: np.ndarray, guarded: bool = True) -> Document:
        """The file for a plan. Unless `guarded`, it has neither guards nor protective controls."""
        if self.triggers is None:
            return self.with_controls([*self._timetable(plan)], guarded)
        patch = Patch(self._protected if guarded else self.stripped.document)
        self.triggers.write(patch, self.today.network, self.pump_ids, self.speeds[:, 1], self.followers, plan)
        return patch.apply()

    def with_controls(self, timetable: Sequence[str], guarded: bool) -> Document:
        """Guards come after the timetable and protective controls after those, so that each wins over the last."""
        patch = Patch(self._protected if guarded else self.stripped.document)
        add_controls(patch, [*timetable, *(self._guard_lines() if guarded else ())], self.driven_links)
        return patch.apply()

    def _timetable(self, plan: np.ndarray) -> Iterator[str]:
        start_clock = self.today.network.times.start_clock
        for row, pump in enumerate(self.row_ids):
            settings = [settings_at(pump, speed, self.followers) for speed in self.speeds[row, plan[row]]]
            switches = np.flatnonzero(plan[row] != np.roll(plan[row], 1)).tolist()
            if self.repeats:
                # A pump that never switches is told so daily, in case a guard has switched it.
                once, daily = ([0], switches) if switches else ([], [0])
            else:
                once, daily = sorted({0, *switches}), []
            for slot in once:
                yield from (timer_line(link, setting, slot * self.slot) for link, setting in settings[slot].items())
            for slot in daily:
                time_of_day = (start_clock + slot * self.slot) % DAY
                yield from (daily_line(link, setting, time_of_day) for link, setting in settings[slot].items())

    def _guard_lines(self) -> Iterator[str]:
        network = self.today.network
        for guard in self.guards:
            tank, level = network.tanks[guard.tank].id, guard.level / network.units.factor("length")
            relation = "BELOW" if guard.below else "ABOVE"
            for link, setting in settings_at(self.row_ids[guard.row], guard.speed, self.followers).items():
                yield level_line(link_word(network, link), link, setting, tank, relation, level)

    def objective_prices(self, time: np.ndarray) -> np.ndarray:
        prices = model_prices(self.today.network, time)
        return prices if self.priced else np.ones_like(prices)

    def pump_costs(self, replay: Replay) -> np.ndarray:
        """By pump, for a replay of a file that holds the new prices. They are kWh where nothing has a price."""
        return replay.hours @ (replay.power * self.objective_prices(replay.time))

    def water_cost(self, replay: Replay) -> float:
        return float(HOUR * replay.hours @ np.maximum(replay.supply, 0) @ self.source_prices)

    def objective(self, replay: Replay, charged_peaks: float = 1.0) -> float:
        """What the search minimises, for a replay of a file that holds the new prices."""
        starts = int(replay.starts[list(self.pumps)].sum())
        charges = charged_peaks * sum(charge.cost(replay) for charge in self.charges) + self.start_cost * starts
        return float(self.pump_costs(replay).sum()) + self.water_cost(replay) + charges

    def daily_objective(self, week: Replay) -> float:
        """The same for a mean day of a week's run. Each day bears the demand charge, as the planned day does."""
        return self.objective(week, charged_peaks=DAYS) / DAYS

    def most_per_day(self, planned: float) -> float:
        """What a day of the week may cost, given the planned day's. One that ends lower than it began is cheaper."""
        start = np.array([tank.initial for tank in self.today.network.tanks])
        if self.week is None or (self.aimed_end < start).any():
            return math.inf
        base = max(abs(planned), _LEAST_DRIFT_BASE * abs(self._todays_objective))
        return planned + base * ((1 + MOST_DRIFT) * max(self.week.demand_ratio, 1.0) - 1)

    @cached_property
    def _todays_objective(self) -> float:
        return self.objective(self.today.replay())
