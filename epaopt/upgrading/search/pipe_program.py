"""The cheapest pipes for the moments of a trial, by a mixed-integer program on their responses.

Only limits that an answer would break become rows, and only changes that the relaxation nearly takes are branched on.
"""

from dataclasses import dataclass

import numpy as np

from epaopt.economics.prices import model_prices
from epaopt.engine.recording import STARVED_PRESSURE
from epaopt.search.budget import Budget
from epaopt.search.linear import Program, Solution
from epaopt.upgrading.problem.design import Design
from epaopt.upgrading.search.candidates import candidates
from epaopt.upgrading.search.responses import Bundles, Changes, Response, response
from epaopt.upgrading.search.snapshots import Moment, moments_of
from epaopt.upgrading.search.storage import storage_limits
from epaopt.upgrading.trials.trial import ENERGY, Trial

_NEGLIGIBLE = 1e-3  # m
_USED = 1e-6  # of a change
_ROUNDS, _INTEGER_ROUNDS, _NEW_ROWS = 8, 2, 25
_WATCHED = 0.5  # m to spare, under which a limit gets a row before branching
_BRANCHED, _NODES, _GAP = 70, 20, 0.01
_SIBLING_WEIGHT = 0.1  # on the reduced cost of a change to a pipe that the relaxation splits


@dataclass(frozen=True, eq=False)
class Terms:
    """A metre that is missing costs the `penalty`, and limits are kept with a `margin`.

    So many of the pipes that `may_change` do, and each tank may lose this share of its inflow, for the program to stay
    near the truth. Energy counts by its weight, since less head loss also moves pumping into cheaper hours.
    A tank that is too low is raised by the `overshoot` times what it lacks, since a higher level sheds inflow.
    """

    penalty: float
    margin: float
    may_change: np.ndarray
    most_changes: float
    most_loss_of_inflow: float
    overshoot: float
    energy_weight: float
    carbon_price: float


@dataclass(frozen=True, eq=False)
class _Limit:
    """At a `node`. What it has to `spare` grows by the `slopes`, which are by change."""

    node: int
    spare: float
    slopes: np.ndarray


def with_best_pipes(trial: Trial, terms: Terms, random: np.random.Generator, budget: Budget) -> Design:
    if not (terms.may_change.any() and trial.replay.completed):
        return trial.design
    moments = moments_of(trial, random)
    bundles, changes = candidates(trial, moments, terms.may_change)
    if not len(changes.offer):
        return trial.design
    taken = _PipeProgram(trial, moments, bundles, changes, terms, budget).solve()
    return trial.design.changed("pipes", bundles.pipes[changes.bundle[taken]], changes.offer[taken])


class _PipeProgram:
    def __init__(
        self, trial: Trial, moments: list[Moment], bundles: Bundles, changes: Changes, terms: Terms, budget: Budget
    ) -> None:
        network, self._bundle, self._terms, self._budget = trial.run.model.network, changes.bundle, terms, budget
        self._responses = [response(network, one.snapshot, bundles, changes) for one in moments]
        self._cost = _capital(trial, bundles, changes, terms) + _running_costs(
            trial, moments, self._responses, changes, terms
        )
        head, low, high = np.array(
            [(one.snapshot.head, one.snapshot.low, one.snapshot.high) for one in moments]
        ).swapaxes(0, 1)
        is_supplied = head - network.elevation > STARVED_PRESSURE
        self._spare = (
            np.where(is_supplied, [head - low, high - head], np.inf) - terms.margin
        )  # by side, moment and node
        self._has_row = np.zeros(self._spare.shape, bool)
        inflows = np.array([one.inflows[:, changes.bundle] * one.extra for one in self._responses])
        self._limits = [
            _Limit(
                network.tanks[one.tank].node,
                min(one.spare, terms.overshoot * one.spare),
                one.weights @ inflows[:, one.tank],
            )
            for one in storage_limits(trial, moments, terms.most_loss_of_inflow)
        ]

    def solve(self) -> np.ndarray:
        """Whether each change is made."""
        every, shares, relaxed = np.arange(len(self._cost)), np.zeros(len(self._cost)), None
        for _ in range(_ROUNDS):
            if not self._add_limits(shares, -self._terms.margin / 2) and relaxed:
                break
            if (found := self._solved(every, integer=False)).values is None:
                break
            relaxed, shares = found, found.values[: len(every)]
        taken = np.zeros(len(every), bool)
        if relaxed:
            self._add_limits(shares, _WATCHED)
            branched = self._branched(shares, relaxed.reduced_costs[: len(every)])
            for _ in range(_INTEGER_ROUNDS):
                if (values := self._solved(branched, integer=True).values) is None:
                    break
                taken[branched] = values[: len(branched)] > 0.5
                if not self._add_limits(taken, -self._terms.margin):
                    break
        return taken

    def _branched(self, shares: np.ndarray, reduced_costs: np.ndarray) -> np.ndarray:
        is_split = np.isin(self._bundle, self._bundle[(shares > _USED) & (shares < 1 - _USED)])
        rank = np.where(shares > _USED, -np.inf, reduced_costs * np.where(is_split, _SIBLING_WEIGHT, 1.0))
        return np.sort(np.argsort(rank, kind="stable")[: _BRANCHED + int((shares > _USED).sum())])

    def _add_limits(self, shares: np.ndarray, under: float) -> bool:
        """For the nodes that would have least to spare, each at its worst moment."""
        count = self._responses[0].heads.shape[1]
        rise = np.array(
            [
                one.heads @ np.bincount(self._bundle, one.extra * shares, count).astype(np.float32)
                for one in self._responses
            ]
        )
        spare = np.where(self._has_row, np.inf, self._spare + np.array([rise, -rise])).reshape(-1, rise.shape[1])
        nodes = np.argsort(spare.min(axis=0), kind="stable")[:_NEW_ROWS]
        nodes = nodes[spare.min(axis=0)[nodes] < under]
        for node in nodes.tolist():
            side, moment = divmod(int(spare[:, node].argmin()), len(self._responses))
            slopes = (1, -1)[side] * self._responses[moment].heads[node, self._bundle] * self._responses[moment].extra
            self._limits.append(_Limit(node, float(self._spare[side, moment, node]), slopes))
            self._has_row[side, moment, node] = True
        return bool(len(nodes))

    def _solved(self, changes: np.ndarray, integer: bool) -> Solution:
        program, budget = Program(), self._budget
        shares = program.columns(self._cost[changes], 0, 1, integer)
        program.put(program.rows(-np.inf, np.ones(self._bundle.max() + 1))[self._bundle[changes]], shares, 1)
        if self._terms.most_changes < len(changes):
            program.put(program.rows(-np.inf, self._terms.most_changes), shares, 1)
        if self._limits:
            rows = program.rows([-one.spare for one in self._limits], np.inf)
            slopes = np.array([one.slopes[changes] for one in self._limits])
            at, change = np.nonzero(np.abs(slopes) > _NEGLIGIBLE)
            program.put(rows[at], shares[change], slopes[at, change])
            nodes, which = np.unique([one.node for one in self._limits], return_inverse=True)
            program.put(rows, program.columns(np.full(len(nodes), self._terms.penalty), 0, np.inf)[which], 1)
        return program.solve(budget.seconds - budget.elapsed, budget.halt, _GAP, _NODES, quick=True)


def _capital(trial: Trial, bundles: Bundles, changes: Changes, terms: Terms) -> np.ndarray:
    """What each change adds to a year, with the penalty on a pipe that is too weak."""
    life, offers = trial.problem.life, bundles.offers
    yearly = life.capital_recovery * offers.price + terms.carbon_price * offers.carbon / (life.years or 1)
    yearly += terms.penalty * trial.over_class
    return yearly[bundles.pipes[changes.bundle], changes.offer] - bundles.now(yearly)[changes.bundle]


def _running_costs(
    trial: Trial, moments: list[Moment], responses: list[Response], changes: Changes, terms: Terms
) -> np.ndarray:
    """The pumps have to lift the same volume, so their energy goes with their head. A speed out of bounds costs too."""
    network, replay, cost = trial.run.model.network, trial.replay, np.zeros(len(changes.offer))
    (inlets, outlets), (slowest, fastest) = network.ends[network.pump_links].T, trial.problem.service.speeds
    steps, seconds = [one.step for one in moments], np.array([one.seconds for one in moments])
    energy = seconds[:, None] * (replay.power * model_prices(network, replay.time)).clip(0)[steps]
    energy *= terms.energy_weight * max(trial.parts[ENERGY], 0.0) / (energy.sum() or 1.0)
    for moment, one, by_pump in zip(moments, responses, energy, strict=True):
        lift = np.maximum(moment.snapshot.head[outlets] - moment.snapshot.head[inlets], 1.0)
        cost += (by_pump / lift @ (one.heads[outlets] - one.heads[inlets]))[changes.bundle] * one.extra
    speeds = np.array(
        [(one.speed_before, one.speed) for moment, one in zip(moments, responses, strict=True) if moment.in_service]
    )
    before, after = np.maximum(speeds.max(axis=0) - fastest, 0) + np.maximum(slowest - speeds.min(axis=0), 0)
    return cost + terms.penalty * (after - before)
