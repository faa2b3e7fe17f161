"""Trim a design that holds, a batch of pipes at a time, with EPANET as the judge.

The linear programs see a few moments. A run with tanks, or hundreds of hydrants, is more than that, and dear to run.
So each run tries many pipes at once: those that save most for the head that they would lose. A batch that holds is
followed by a larger one, and one that fails by a smaller, in which its pipes rank lower.
"""

from collections.abc import Callable

import numpy as np

from epaopt.engine.network import Network
from epaopt.search.allowance import Meter
from epaopt.sizing.evaluation.bundles import bundle_losses
from epaopt.sizing.evaluation.evaluator import Candidate, Evaluator
from epaopt.sizing.evaluation.shares import Sizes
from epaopt.sizing.looped.tuning import TUNING
from epaopt.sizing.problem.choices import Choices

_LEAST_LOSS = 1e-4  # m


def trim(
    choices: Choices,
    evaluator: Evaluator,
    best: Candidate,
    judge: Callable[[np.ndarray, float], Candidate],
    meter: Meter,
    until: float,
    random: np.random.Generator,
) -> None:
    """Go on until no pipe can be a size smaller, or the share `until` of the allowance is spent.

    A design that breaks a limit, as large pipes break one on high pressure, may be trimmed if it gets no worse.
    Between batches it is mended, by changes to the pipes that lose most head.
    """
    groups = np.arange(len(best.design))
    doubt, batch_size, since_flows = np.zeros(len(groups)), max(len(groups) // 8, 1), TUNING.batches_per_flows
    in_branch = np.bincount(choices.group, ~_branches(choices.network, choices)) == 0
    preference = np.where(in_branch, TUNING.branch_preference, 1.0) * random.lognormal(0, 0.2, len(groups))
    has_tanks, is_stuck = bool(choices.network.tanks), False
    while meter.share < until and (best.violation or not is_stuck):
        if since_flows >= TUNING.batches_per_flows:
            losses, since_flows = _peak_losses(choices, evaluator, best.design), 0
        if best.violation and (is_stuck or (has_tanks and random.random() < TUNING.mending_share)):
            weight = (np.abs(losses[groups, best.design]) + _LEAST_LOSS) * np.where(in_branch, 0.02, 1.0)
            trial = judge(_shaken(choices, best.design, weight, random), best.violation)
            best = trial if trial.violation < best.violation else best
            continue
        smaller = _next_cheaper(choices, best.design)
        saving = choices.capital[groups, best.design] - choices.capital[groups, smaller]
        lost = np.maximum(losses[groups, smaller] - losses[groups, best.design], _LEAST_LOSS)
        merit = saving / lost * preference * np.exp(-TUNING.doubt_weight * doubt)
        open_groups = np.flatnonzero((saving > 0) & np.isfinite(doubt))
        if not len(open_groups):
            is_stuck = True
            continue
        batch = open_groups[np.argsort(-merit[open_groups], kind="stable")[:batch_size]]
        trial = judge(np.where(np.isin(groups, batch), smaller, best.design), best.violation)
        if trial.violation <= best.violation and trial.cost < best.cost:
            best, batch_size, since_flows = trial, min(2 * len(batch), len(groups) // 4 + 1), since_flows + 1
            doubt[batch] = 0
        else:
            doubt[batch] += 1 / len(batch) if len(batch) > 1 else np.inf
            batch_size = max(len(batch) // 2, 1)


def _shaken(choices: Choices, design: np.ndarray, weight: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A few of the groups with most `weight` move by a size, mostly up."""
    shaken = design.copy()
    picked = random.choice(len(design), random.geometric(0.25), p=weight / weight.sum())
    shaken[picked] += random.choice([1, 1, -1], len(picked))
    return shaken.clip(choices.smallest, choices.largest)


def _next_cheaper(choices: Choices, design: np.ndarray) -> np.ndarray:
    """Each group's nearest lower entry that costs less, or its own."""
    entries = np.arange(choices.capital.shape[1])
    cheaper = choices.capital < choices.capital[np.arange(len(design)), design, None]
    nearest = np.where(choices.possible & cheaper & (entries < design[:, None]), entries, -1).max(axis=1)
    return np.where(nearest < 0, design, nearest)


def _peak_losses(choices: Choices, evaluator: Evaluator, design: np.ndarray) -> np.ndarray:
    """By group and entry, at the highest flows that the design has in any case."""
    peak = np.zeros(len(choices.pipes))
    for snapshot in evaluator.every_snapshot(Sizes.of(design, choices.capital.shape[1]).shares):
        np.maximum(peak, np.abs(snapshot.flow[choices.pipes]), out=peak)
    losses = np.zeros(choices.capital.shape)
    np.add.at(losses, choices.group, bundle_losses(choices, peak)[0] * choices.is_lead[:, None])
    return losses


def _branches(network: Network, choices: Choices) -> np.ndarray:
    """By sized pipe: whether it only leads to dead ends, so that its size moves no water elsewhere."""
    links = np.ones(len(network.link_ids), bool)
    links[choices.pipes[~choices.is_lead]] = False
    return ~network.looped(links)[choices.pipes[choices.lead]]
