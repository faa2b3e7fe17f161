"""From one trial to a better one, if luck allows: by its levels, its pipes or its works."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from epaopt.search.budget import Budget
from epaopt.upgrading.problem.design import Design
from epaopt.upgrading.problem.offers import GENERATORS, PIPES, PUMPS
from epaopt.upgrading.problem.problem import Problem
from epaopt.upgrading.problem.writing import triggered_rows
from epaopt.upgrading.search.levels import (
    STEADY_SHAPES,
    THRIFTY_SHAPES,
    mended_levels,
    moved_levels,
    reached_shares,
    with_shape,
)
from epaopt.upgrading.search.objective import Objective, Penalty
from epaopt.upgrading.search.pipe_program import Terms, with_best_pipes
from epaopt.upgrading.search.works import moved_works, nearness, resized_tank, with_tank
from epaopt.upgrading.trials.trial import ENERGY, Trial

_PROGRAM_TRIALS = 4  # that a program for the pipes takes as long as
_MENDING_ROUNDS = 3
_MARGINS, _MOST_CHANGES, _ENERGY_WEIGHTS = (0.02, 0.06, 0.2), (np.inf, np.inf, 12, 5), (1.0, 1.3, 2.0)
_LOSSES_OF_INFLOW, _OVERSHOOTS = (0.03, 0.1, 0.25), (1.0, 2.0, 4.0)
_ONE_MORE_WORK, _MOST_WORKS_SHAKEN = 0.2, 3  # the chance of it in a step; and in a shake
_TANK_SHAKEN, _LEVELS_SHAKEN = 0.5, 0.5  # chances
_PROGRAM_PENALTY = 1.5  # times the search's
_PIPES_SPARED = 0.5  # the most of a district's, that a larger tank is taken to replace
_TIRING = 3  # the power of its tries, by which a size of tank becomes less likely
_HOPE = 0.25  # of the penalty on a trial's faults: the least that mending them is taken to cost


class Steps:
    """For one thread. `effort` counts its trials and programs."""

    def __init__(
        self,
        problem: Problem,
        judge: Callable[[Design], Trial],
        objective: Objective,
        penalty: Penalty,
        budget: Budget,
        random: np.random.Generator,
    ) -> None:
        self._problem, self._judge, self._objective, self._penalty = problem, judge, objective, penalty
        self._budget, self.random, self.effort = budget, random, 0
        self._districts = Design(*(problem.districts[nodes] for nodes in problem.offers.nodes))
        network, self._everywhere = problem.base.network, np.ones(problem.districts.max() + 1, bool)
        self._tries = np.zeros((len(network.tanks), len(problem.offers.volumes)))  # by tank and entry
        self._are_joined = np.eye(len(self._everywhere), dtype=bool)
        for one, other in problem.districts[network.ends[network.pump_links]]:
            self._are_joined[one, other] = self._are_joined[other, one] = True

    def merit(self, trial: Trial) -> float:
        """A gross fault counts for more than its share, since small steps will not mend it."""
        return self._objective(trial) + self._penalty.price * trial.shortfall * (1 + trial.shortfall)

    def tried(self, parent: Trial, design: Design) -> Trial:
        self.effort += 1
        return self._judge(design) if any(map(np.any, design.differences(parent.design))) else parent

    def by_levels(self, parent: Trial) -> Trial:
        """One change in each of some districts that do not feed each other, so that one run tries them all."""
        design, chosen = parent.design, list[int]()
        for row in self.random.permutation(triggered_rows(self._problem.offers, design)).tolist():
            district = int(self._districts.levels[row])
            if not self._are_joined[district, chosen].any():
                design = moved_levels(parent, design, row, self.random)
                chosen.append(district)
        return self._sifted(parent, self.tried(parent, design))

    def by_shapes(self, trial: Trial, districts: np.ndarray | None = None) -> Trial:
        """The levels that an engineer would try first, in the districts where they pay, if need be with pipes."""
        masks, tried = self._masks(self._everywhere if districts is None else districts), [trial]
        for shape in THRIFTY_SHAPES if not self._budget.spent else ():
            design = trial.design.mixed(with_shape(self._problem, trial.design, shape, reached_shares(trial)), masks)
            tried.append(self._with_levels_mended(trial, design))
            trial = min(trial, self._sifted(trial, tried[-1]), key=self.merit)
        hopeful = min(tried, key=lambda one: self._once_mended(trial, one))
        return self._mended_if_hopeful(trial, trial, hopeful)

    def by_storage(self, parent: Trial) -> Trial:
        """Another size of tank only pays once the levels make use of it, and the works that it replaces are gone."""
        entries, may_grow = np.arange(self._tries.shape[1]), self._problem.offers.may_grow[:, None]
        weights = may_grow * nearness(parent.design.tanks[:, None], entries) / (1 + self._tries) ** _TIRING
        tank, entry = divmod(self.random.choice(weights.size, p=weights.ravel() / weights.sum()), weights.shape[1])
        self._tries[tank, entry] += 1
        trial = self.tried(parent, with_tank(parent, parent.design, tank, entry, self.random))
        district = np.arange(len(self._everywhere)) == self._districts.tanks[tank]
        trial = self.by_shapes(self._pruned(trial, district), district)
        if self._objective(trial) - _PIPES_SPARED * self._cost_of_pipes(trial, district) > self.merit(parent):
            return trial
        trimmed = self.tried(trial, self._with_best_pipes(trial, district))
        return self._mended_if_hopeful(parent, min(trial, trimmed, key=self.merit), trimmed)

    def by_pipes(self, parent: Trial) -> Trial:
        trial = self.tried(parent, self._with_best_pipes(parent, self._everywhere, self.random.choice(_MOST_CHANGES)))
        return self._mended_if_hopeful(parent, self._sifted(parent, trial), trial)

    def by_works(self, parent: Trial) -> Trial:
        design = moved_works(parent, parent.design, self.random)
        while self.random.random() < _ONE_MORE_WORK:
            design = moved_works(parent, design, self.random)
        trial = self.tried(parent, design)
        return self._mended_if_hopeful(parent, trial, trial)

    def by_mending(self, parent: Trial, sound: Trial | None) -> Trial:
        """Or else the districts at fault become as they are in a `sound` trial, and the gains of the others stay."""
        trial = self.mended(parent, _MENDING_ROUNDS)
        if not (sound and trial.violations):
            return trial
        at_fault = self._masks(trial.shortfall_by_district[:-1] > 0)
        restored = self.tried(sound, trial.design.mixed(sound.design, at_fault))
        return restored if self.merit(restored) < min(self.merit(sound), self.merit(trial)) else trial

    def shaken(self, parent: Trial) -> Trial:
        """Several works away, for a search that is stuck."""
        design, may_grow = parent.design, np.flatnonzero(self._problem.offers.highest.tanks)
        if len(may_grow) and self.random.random() < _TANK_SHAKEN:
            design = resized_tank(parent, design, self.random.choice(may_grow), self.random)
        for _ in range(self.random.integers(_MOST_WORKS_SHAKEN) + 1):
            design = moved_works(parent, design, self.random)
        if design.triggered.any() and self.random.random() < _LEVELS_SHAKEN:
            design = with_shape(self._problem, design, STEADY_SHAPES[self.random.integers(len(STEADY_SHAPES))])
        return self.by_shapes(self.mended(self.tried(parent, design), _MENDING_ROUNDS))

    def mended(self, trial: Trial, rounds: int, trims: bool = False) -> Trial:
        """By levels while that helps, and then by pipes. If it `trims`, it goes on when the limits hold."""
        best, do_levels_help = trial, True
        for _ in range(rounds):
            if self._budget.stage_over or not (trial.violations or trims):
                break
            if do_levels_help and (raised := self._raised(trial)):
                trial = raised
            else:
                do_levels_help = not (do_levels_help and trial.violations)
                districts, before = self._everywhere if trims else self._near_its_faults(trial), trial
                if (trial := self.tried(trial, self._with_best_pipes(trial, districts))) is before:
                    break
            best = min(best, trial, key=self.merit)
        return best

    def _raised(self, trial: Trial) -> Trial | None:
        """With mended levels, if those bring it nearer to the limits."""
        raised = self.tried(trial, mended_levels(trial)) if trial.violations else trial
        return raised if raised.shortfall < trial.shortfall else None

    def _with_levels_mended(self, parent: Trial, design: Design) -> Trial:
        """For as long as that helps, and it could still beat the parent."""
        trial = self.tried(parent, design)
        for _ in range(_MENDING_ROUNDS):
            if self._objective(trial) >= self.merit(parent) or not (raised := self._raised(trial)):
                break
            trial = raised
        return trial

    def _pruned(self, trial: Trial, districts: np.ndarray) -> Trial:
        """Without the plant in these districts that it is better off without. A generator may also back fewer pumps."""
        offers = self._problem.offers
        for work in sorted(trial.works, key=lambda work: -work.price):
            if work.kind not in (PUMPS, GENERATORS) or not districts[self._problem.districts[work.node]]:
                continue
            for places in dict.fromkeys([work.places, *((place,) for place in work.places)]):
                pruned = self._with_levels_mended(trial, offers.without(trial.design, replace(work, places=places)))
                trial = min(trial, pruned, key=self.merit)
        return trial

    def _cost_of_pipes(self, trial: Trial, districts: np.ndarray) -> float:
        prices = (
            work.price for work in trial.works if work.kind == PIPES and districts[self._problem.districts[work.node]]
        )
        return self._problem.life.capital_recovery * sum(prices)

    def _masks(self, districts: np.ndarray) -> Design:
        return Design(*(districts[numbers] for numbers in self._districts))

    def _near_its_faults(self, trial: Trial) -> np.ndarray:
        """The districts that have any, with their neighbours; or else all."""
        *at_fault, elsewhere = trial.shortfall_by_district > 0
        return self._everywhere if elsewhere or not any(at_fault) else self._are_joined @ at_fault

    def _once_mended(self, parent: Trial, trial: Trial) -> float:
        """The least that it may then cost."""
        return self._objective(trial) + _HOPE * self._penalty.price * max(trial.shortfall - parent.shortfall, 0.0)

    def _mended_if_hopeful(self, parent: Trial, best: Trial, trial: Trial) -> Trial:
        if trial.violations and self._once_mended(parent, trial) < self.merit(parent) <= self.merit(best):
            return min(best, self.mended(trial, _MENDING_ROUNDS), key=self.merit)
        return best

    def _with_best_pipes(self, trial: Trial, districts: np.ndarray, most_changes: float = np.inf) -> Design:
        self.effort += _PROGRAM_TRIALS
        carbon_price = self._objective.carbon_price
        with_carbon = 1 + carbon_price * self._problem.carbon_per_kwh * trial.energy_kwh / (trial.parts[ENERGY] or 1.0)
        terms = Terms(
            penalty=_PROGRAM_PENALTY * self._penalty.price,
            margin=self.random.choice(_MARGINS),
            may_change=districts[self._districts.pipes],
            most_changes=most_changes,
            most_loss_of_inflow=self.random.choice(_LOSSES_OF_INFLOW),
            overshoot=self.random.choice(_OVERSHOOTS),
            energy_weight=self.random.choice(_ENERGY_WEIGHTS) * with_carbon,
            carbon_price=carbon_price,
        )
        return with_best_pipes(trial, terms, self.random, self._budget)

    def _sifted(self, parent: Trial, trial: Trial) -> Trial:
        """With the changes of only those districts that gain by them, if that is better."""
        gains = parent.cost_by_district - trial.cost_by_district
        gains += self._penalty.price * (parent.shortfall_by_district - trial.shortfall_by_district)[:-1]
        differences = trial.design.differences(parent.design)
        is_changed = np.zeros(len(gains), bool)
        for districts, differs in zip(self._districts, differences, strict=True):
            is_changed[districts[np.nonzero(differs)[0]]] = True
        if self._objective.price or (gains[is_changed] > 0).all() or not (gains[is_changed] > 0).any():
            return trial
        sifted = parent.design.mixed(trial.design, self._masks(gains > 0))
        return min(trial, self.tried(parent, sifted), key=self.merit)
