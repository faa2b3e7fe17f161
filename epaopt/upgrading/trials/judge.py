"""From a design to its trial. Any thread may ask."""

import threading
from dataclasses import dataclass, replace

import numpy as np

from epaopt.base.units import DAY
from epaopt.engine.model import Model
from epaopt.inp.controls import controlled_links
from epaopt.service.case import Case, Requirement
from epaopt.upgrading.problem.design import Design
from epaopt.upgrading.problem.problem import Problem, most_unbalanced
from epaopt.upgrading.problem.writing import built, triggered_rows, with_triggers, without_power
from epaopt.upgrading.trials.cuts import Cuts, every_hour, run_cuts
from epaopt.upgrading.trials.loads import moments_of_each_load, run_loads
from epaopt.upgrading.trials.run import Run, run_of
from epaopt.upgrading.trials.screening import Screen
from epaopt.upgrading.trials.trial import Trial

_KEPT_PLANTS = 8
_SCREENED_MOMENTS = 6


@dataclass(frozen=True, eq=False)
class _Plant:
    """A design as it is built, and the links that something switches in it."""

    model: Model
    switched: set[str]


class Judge:
    """It follows the water's age only if it `has_age`, since that takes as long again."""

    def __init__(self, problem: Problem, has_age: bool) -> None:
        self.problem, self._has_age = problem, has_age or problem.service.max_age is not None
        self._plants: dict[tuple[bytes, ...], _Plant] = {}
        self._lock = threading.Lock()

    def written(self, design: Design) -> Model:
        """With the model's own duration."""
        return with_triggers(self._plant(design).model, self.problem.offers, design)

    def trial(self, design: Design, screen: Screen | None = None, is_long: bool = False) -> Trial:
        """In all the cuts and loads, or in those that a `screen` picks. One that `is_long` has the longest run."""
        duration = self.problem.longest_run if is_long else self.problem.duration
        return self._trial(design, screen, Case(duration=duration))

    def accepted(self, design: Design) -> Trial:
        """In all of them; and, if it holds, in the second engine too, and for twice as long if it is left running."""
        problem, trial = self.problem, self.trial(design)
        remark = f", when left to run for {problem.longest_run // DAY} days" * problem.service.is_standing
        if trial.violations or not (remark or problem.base.second_engine):
            return trial
        case = Case(engine=problem.base.second_engine, duration=problem.longest_run, remark=remark)
        further = self._trial(design, None, case)
        return replace(trial, violations=further.violations, steps=trial.steps + further.steps)

    def _plant(self, design: Design) -> _Plant:
        if (plant := self._plants.get(design.plant)) is None:
            offers = self.problem.offers
            model, rows = built(self.problem.base, offers, design), triggered_rows(offers, design)
            triggered = {link for at in rows for link in offers.operation.rows[at].settings(True)}
            plant = _Plant(model, controlled_links(model.document) | triggered)
        with self._lock:
            self._plants.pop(design.plant, None)
            self._plants = dict([*self._plants.items(), (design.plant, plant)][-_KEPT_PLANTS:])
        return plant

    def _trial(self, design: Design, screen: Screen | None, case: Case) -> Trial:
        problem, plant, duration = self.problem, self._plant(design), case.duration or 0
        lasting = replace(plant.model.lasting(duration), version=case.engine or plant.model.version)
        model = with_triggers(lasting, problem.offers, design)
        run = run_of(model, plant.switched, self._has_age, most_unbalanced(problem.today))
        pumps, replay = problem.offers.pumps, run.replay
        constraints = problem.service.constraints(replay, pumps.twin[pumps.exists(design.pumps)])
        longer = tuple(one.lasting(duration / problem.duration) for one in constraints)
        found, steps = Requirement(Case(), longer).violations(replay), len(replay.time)
        found += problem.offers.pipes.class_violations(design.pipes, replay.network, replay.pressure.high)
        cuts = self._cuts(design, lasting, run, screen) if problem.power_cut and replay.completed else None
        if cuts:
            found, steps = [*found, *cuts.violations()], steps + int(cuts.spells.steps.sum())
        loads = []
        if problem.loads and replay.completed:
            chosen = screen.loads if screen else range(len(problem.loads))
            moments = min(moments_of_each_load(problem), _SCREENED_MOMENTS if screen else len(replay.time))
            loads = run_loads(problem, run, design, chosen, moments)
            steps += len(replay.time) + len(loads) * moments
            found += sorted((one for load in loads for one in load.violations), key=lambda one: -one.amount)
        found = [replace(one, message=one.message + case.description) for one in found] if case.description else found
        return Trial(problem, design, run, cuts, loads, found, screen is None, steps)

    def _cuts(self, design: Design, plant: Model, run: Run, screen: Screen | None) -> Cuts:
        problem, offers = self.problem, self.problem.offers
        slots = np.flatnonzero(offers.pumps.exists(design.pumps))
        held = {link for slot in slots for link in offers.operation.rows[slot].settings(True)}
        starts = screen.cut_starts(run) if screen else every_hour(run.replay.end)
        return run_cuts(run, without_power(plant, offers, design), held, starts, problem.power_cut, problem.service)
