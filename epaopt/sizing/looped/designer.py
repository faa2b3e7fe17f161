"""One pass over a looped network: find good flows with linear programs, round with a MILP, polish in EPANET."""

import math
import time
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from epaopt.engine.designs import EVERY_MOMENT, WORST_KNOWN
from epaopt.search.allowance import Allowance, Meter
from epaopt.search.archive import Offer
from epaopt.search.random import random_state
from epaopt.sizing.evaluation.evaluator import Candidate, Evaluator, Snapshot
from epaopt.sizing.evaluation.linearised import Linearised
from epaopt.sizing.evaluation.shares import Freedom, Sizes
from epaopt.sizing.looped.annealing import BEST, WalkState, anneal
from epaopt.sizing.looped.descent import Descent
from epaopt.sizing.looped.forests import Forest, rerouted, shortest_path_weight
from epaopt.sizing.looped.trimming import trim
from epaopt.sizing.looped.tuning import TUNING, Recipe
from epaopt.sizing.problem.problem import Problem

LP_EVALUATIONS, MILP_EVALUATIONS = 50, 1000  # runs of EPANET that each counts as
_TRIES_PER_CHORD = 20  # to find a loop with a sized pipe in it
_FIRST_BURST, _BURST_SECONDS, _BURSTS = 20, 0.02, 100  # of annealing, between two changes of temperature
_NEIGHBOURS = 12  # kept for each group


@dataclass(frozen=True, eq=False)
class Pass:
    """`sizes` is where the linear programs go on from, and `design` a second start for the annealer."""

    sizes: Sizes | None
    design: np.ndarray | None
    recipe: Recipe
    seeds: tuple[int, ...]
    allowance: Allowance


class Designer:
    """One worker's projects."""

    def __init__(self, problem: Problem, halt: np.ndarray, offer: Offer) -> None:
        self._problem, self._halt, self._offer = problem, halt, offer
        self.evaluator = Evaluator(problem, halt)
        self._network, self._choices = problem.model.network, problem.choices
        self._entries = self._choices.capital.shape[1]
        self._touching = _touching(problem)
        self._depth = EVERY_MOMENT if problem.is_quick_to_judge else WORST_KNOWN
        largest = self._choices.largest
        costs = self.evaluator.spec.pipes.group_cost
        middle = costs[np.arange(len(largest)), (largest + 1) // 2]  # which may be to keep the pipe, for nothing
        typical = np.where(middle > 0, middle, np.median(costs, axis=1)).sum()
        self._metre = TUNING.metre_worth * max(float(typical), 1e-6)
        self._penalty = self._metre * (TUNING.strengthening_penalty if self._choices.strengthens else TUNING.lp_penalty)
        # The pipes that can shrink until they only close a loop
        shrinking = self._choices.pipes[~self._choices.strengthened[self._choices.group]]
        self._may_be_chord = np.isin(np.arange(len(self._network.link_ids)), shrinking)

    def close(self) -> None:
        self.evaluator.close()

    def compile(self) -> None:
        anneal(self.evaluator.spec, self._walker(self.evaluator.judge(self._choices.largest, 0.0, WORST_KNOWN)), 1.0, 0)

    def run(self, task: Pass) -> tuple[Sizes | None, Candidate, int]:
        """The best sizes and the best design found, and the evaluations spent."""
        self._meter, self._random = Meter(task.allowance, self._halt), np.random.default_rng(task.seeds)
        self._best = Candidate(self._choices.largest, math.inf, math.inf, 0.0)
        self._sure: Candidate | None = None  # the best that has held at every moment, where not all are judged so
        self._last_share = 1.0
        self.evaluator.forget()
        if self._problem.loads and self.evaluator.spec.duration:
            self._begin(self._choices.largest if task.design is None else task.design)
        sizes = self._search(task)
        self._confirm()
        return (
            sizes,
            self._sure or self._best,
            min(math.ceil(self._meter.evaluations), task.allowance.evaluations or 2**62),
        )

    def _begin(self, design: np.ndarray) -> None:
        """To judge a design finds its worst moments. Where that is slow, time is kept back to do it for the last."""
        began, seconds, problem = time.monotonic(), self._meter.allowance.seconds, self._problem
        self._judge(design)
        if self._depth != EVERY_MOMENT:
            look = (time.monotonic() - began) * problem.solutions / (len(problem.reference.time) + len(problem.loads))
            self._last_share = max(1 - TUNING.confirming_looks * look / seconds, TUNING.least_search_share)

    @property
    def _until(self) -> float:
        """The share of the allowance at which the search ends."""
        return 1.0 if self._best.violation else self._last_share

    def _descent(self) -> Descent:
        return Descent(self._problem, self.evaluator, self._meter, self._penalty)

    def _confirm(self) -> None:
        """Judge the best design at every moment, and mend it for those at which it fails."""
        for _ in range(0 if self._depth == EVERY_MOMENT else TUNING.confirming_looks):
            if self._best.violation or (self._sure and self._sure.cost <= self._best.cost):
                return
            if math.isinf((judged := self.evaluator.judge(self._best.design)).cost):  # the time is up
                return
            self._best = judged
            if not judged.violation:
                self._sure = judged
            elif not self._problem.station:
                self._descent().mend(judged, self._judge)

    def _search(self, task: Pass) -> Sizes | None:
        recipe = task.recipe
        if recipe.trim_until and task.design is not None:
            if (start := self._judge(task.design)).violation and self._problem.loads and not self._problem.station:
                self._descent().mend(start, self._judge)
            for share in (1.0,) if self._depth == EVERY_MOMENT else (self._last_share / 2, self._last_share):
                until = share * recipe.trim_until
                trim(self._choices, self.evaluator, self._best, self._judge, self._meter, until, self._random)
                self._confirm()
        if recipe.condensed:
            sizes = self._descent().search(task.sizes, self._judge, recipe.lp_until, self._random)
            if not self._best.violation:
                trim(self._choices, self.evaluator, self._best, self._judge, self._meter, self._until, self._random)
        else:
            search = self._search_routes if self._choices.strengthens else self._search_flows
            sizes = search(task.sizes, recipe.lp_until) if recipe.lp_until else None
        if sizes is not None and recipe.milp_until > recipe.lp_until:
            (self._dive if self._choices.strengthens else self._round)(sizes, recipe.milp_until)
        if self._meter.share < self._until or math.isinf(self._best.cost):
            if task.design is not None or math.isinf(self._best.cost):
                self._judge(self._choices.largest if task.design is None else task.design)
            self._anneal(task)
        return sizes

    def _judge(self, design: np.ndarray, tolerated: float = math.inf) -> Candidate:
        self._meter.evaluations += 1
        return self._keep(self.evaluator.judge(design, tolerated, self._depth))

    def _keep(self, candidate: Candidate) -> Candidate:
        if candidate.rank < self._best.rank:
            self._best = candidate
            self._offer(*candidate.rank, candidate.design)
        return candidate

    def _snapshots(self, sizes: Sizes) -> list[Snapshot]:
        return self.evaluator.snapshots(sizes.shares, sizes.flow)

    def _solve(
        self,
        around: Sizes,
        snapshots: list[Snapshot],
        freedom: Freedom,
        loose: np.ndarray | None = None,
        seconds: float = math.inf,
    ) -> Sizes | None:
        price = MILP_EVALUATIONS if freedom.integer else LP_EVALUATIONS
        if not snapshots or not self._meter.affords(2 * price):
            return None
        self._meter.evaluations += price
        program = Linearised(self._problem, self.evaluator.spec, around, snapshots, freedom, loose)
        by_clock = self._meter.allowance.evaluations is None
        seconds = min(self._meter.seconds_left, seconds if by_clock else math.inf)
        sizes, solution = program.solve(seconds, self._halt, TUNING.milp_gap, None if by_clock else TUNING.milp_nodes)
        if solution.bound == math.inf and self._choices.strengthens and not freedom.elastic:
            return self._solve(around, snapshots, replace(freedom, elastic=True), loose, seconds)
        return sizes

    def _descend(
        self, sizes: Sizes | None, give_up_above: float = math.inf, prices: np.ndarray | float = 1.0
    ) -> Sizes | None:
        """Let flows and sizes settle together, in ever smaller steps."""
        for trust in TUNING.trust_regions:
            if sizes is None:
                break
            freedom = Freedom(1, trust, self._penalty, prices=prices)
            sizes = self._solve(sizes, self._snapshots(sizes), freedom)
            if sizes is not None and sizes.cost > give_up_above:
                return None
        return sizes

    def _through(
        self, weight: np.ndarray, sizes: Sizes, snapshots: list[Snapshot], emptied: np.ndarray | None
    ) -> Sizes | None:
        """The best sizes when the water takes the forest of `weight`, and the `emptied` chords (or all) carry none."""
        sized = self._may_be_chord
        forest = Forest(self._network, snapshots[0].is_open, np.where(sized, weight, np.inf))
        chords = forest.chords[sized[forest.chords]]
        loose = np.isin(np.arange(len(weight)), chords)
        snapshots = rerouted(snapshots, forest, chords if emptied is None else emptied)
        return self._solve(sizes, snapshots, Freedom(penalty=self._penalty), loose)

    def _first_sizes(self) -> Sizes | None:
        largest = Sizes.of(self._choices.largest, self._entries)
        if not (snapshots := self._snapshots(largest)):
            return None
        weight = shortest_path_weight(self._network, snapshots[0], self._random)
        return self._descend(self._through(weight, largest, snapshots, None))

    def _search_flows(self, best: Sizes | None, until: float) -> Sizes | None:
        """Trade a link of the forest for a chord, settle, and keep what is cheaper."""
        best = best or self._first_sizes()
        current, tries = best, 0
        while best and current and self._meter.share < until and (snapshots := self._snapshots(current)):
            weight = np.abs([snapshot.flow for snapshot in snapshots]).sum(axis=0)
            sized = self._may_be_chord
            forest = Forest(self._network, snapshots[0].is_open, np.where(sized, weight, np.inf))
            if not len(forest.chords):
                break
            chord = self._random.integers(len(forest.chords))
            loop = np.flatnonzero((np.abs(forest.circulation(np.arange(len(forest.chords)) == chord)) > 0.5) & sized)
            loop = loop[np.argsort(weight[loop], kind="stable")][1:]
            self._meter.evaluations += 1
            if not len(loop):
                if (tries := tries + 1) > _TRIES_PER_CHORD * len(forest.chords):
                    break
                continue
            cut = loop[int(len(loop) * self._random.random() ** 2)]
            weight[cut] = -1
            trial = self._through(weight, current, snapshots, np.array([cut]))
            trial = self._descend(trial, current.cost * (1 + TUNING.dearest_trial))
            if trial and trial.cost < current.cost * (1 - TUNING.forest_temperature * math.log(self._random.random())):
                current = trial
                best = min(best, trial, key=lambda sizes: sizes.cost)
        return best

    def _search_routes(self, best: Sizes | None, until: float) -> Sizes | None:
        """Where the old pipes stay, let flows and sizes settle under shaken prices and then under the true ones."""
        start = best or Sizes.of(self._choices.largest, self._entries)
        while self._meter.share < until:
            sizes: Sizes | None = start
            prices = self._random.lognormal(0, TUNING.price_noise, (len(start.shares), 1))
            for _ in range(1 if best else TUNING.settling_rounds):
                sizes = self._descend(sizes, prices=prices) or sizes
            if (sizes := self._descend(sizes)) is None:
                break
            start = best = min(best or sizes, sizes, key=lambda one: one.cost)
        return best

    def _dive(self, sizes: Sizes, until: float) -> None:
        """Round by linear programs. After each, the mixed groups that lean most clearly one way are held to it."""
        choices, entries = self._choices, self._choices.possible.copy()
        margin, penalty = TUNING.dive_margin, self._penalty
        for _ in range(TUNING.dive_steps):
            if self._meter.share >= until:
                break
            freedom = Freedom(math.inf, TUNING.dive_trust_region, penalty, margin, entries=entries)
            if (found := self._solve(sizes, self._snapshots(sizes), freedom)) is None:
                break
            sizes, lead = found, found.shares.max(axis=1)
            holds = not self._judge(sizes.rounded_up).violation
            if not len(mixed := np.flatnonzero(sizes.mixed)):
                if holds:
                    return
                margin *= TUNING.margin_growth
            for group in mixed[np.argsort(-lead[mixed])[: math.ceil(TUNING.dive_share * len(mixed))]]:
                shares, free = sizes.shares[group], choices.capital[group] == 0
                if 0 < shares[free].sum() < TUNING.dive_keeps_above:
                    entries[group] &= ~free
                else:
                    entries[group] = np.arange(len(shares)) == (shares * (free if shares[free].any() else 1)).argmax()
        self._judge(sizes.largest_used)

    def _round(self, sizes: Sizes, until: float) -> None:
        """MILPs, each around the last one's answer, with a margin for what the last one got wrong."""
        self._judge(sizes.rounded_up)
        margin = 0.0
        seen: set[bytes] = set()
        while self._meter.share < until:
            seconds = self._meter.allowance.seconds * (until - self._meter.share) * TUNING.milp_time + 0.05
            freedom = Freedom(
                1 if seen else 0.5, TUNING.milp_trust_region, self._metre * TUNING.milp_penalty, margin, integer=True
            )
            if (found := self._solve(sizes, self._snapshots(sizes), freedom, seconds=seconds)) is None:
                return
            candidate = self._judge(found.rounded_up)
            if candidate.design.tobytes() in seen and not candidate.violation:
                return
            seen.add(candidate.design.tobytes())
            margin = margin * TUNING.margin_growth + TUNING.margin_step if candidate.violation else margin / 2
            sizes = found

    def _walker(self, start: Candidate, *seeds: int) -> WalkState:
        return WalkState(
            designs=np.tile(start.design, (3, 1)),
            outcomes=np.tile([start.cost, start.violation, start.head, 0, 0], (3, 1)),
            smallest=self._choices.smallest,
            largest=self._choices.largest,
            touching=self._touching,
            weight=self._metre * np.array(TUNING.penalty_range),
            depth=self._depth,
            random=random_state(*seeds),
            halt=self._halt,
        )

    def _anneal(self, task: Pass) -> None:
        meter, walker, first = self._meter, self._walker(self._best, *task.seeds), self._meter.share
        spending = np.count_nonzero(self._choices.capital[np.arange(len(self._best.design)), self._best.design])
        scale, burst = self._best.cost / max(int(spending), 1), _FIRST_BURST
        hot = task.recipe.temperature
        cold = min(hot / 3, TUNING.coldest)
        while (share := meter.share) < self._until:
            temperature = scale * hot * (cold / hot) ** ((share - first) / (1 - first))
            began = time.monotonic()
            if task.allowance.evaluations:
                burst = max(
                    1, min(task.allowance.evaluations // _BURSTS, task.allowance.evaluations - int(meter.evaluations))
                )
            meter.evaluations += max(anneal(self.evaluator.spec, walker, temperature, burst), 1)
            burst = min(2 * burst, int(burst * _BURST_SECONDS / max(time.monotonic() - began, 1e-5)) + 1)
            self._keep(Candidate(walker.designs[BEST].copy(), *walker.outcomes[BEST, :3].tolist()))


def _touching(problem: Problem) -> np.ndarray:
    choices, at_node = problem.choices, defaultdict(set)
    ends = problem.model.network.ends[choices.pipes].tolist()
    for group, pair in zip(choices.group.tolist(), ends, strict=True):
        for node in pair:
            at_node[node].add(group)
    near: list[set[int]] = [set() for _ in choices.smallest]
    for group, pair in zip(choices.group.tolist(), ends, strict=True):
        near[group] |= (at_node[pair[0]] | at_node[pair[1]]) - {group}
    return np.array([np.resize(sorted(others) or [group], _NEIGHBOURS) for group, others in enumerate(near)], np.int64)
