"""The pipes, and the offers for them, that are worth a place in a program."""

import numpy as np

from epaopt.engine.friction import flow_exponent
from epaopt.sizing.problem.offers import NO_PIPE
from epaopt.upgrading.search.responses import LEAST_FLOW, Bundles, Changes
from epaopt.upgrading.search.snapshots import Moment
from epaopt.upgrading.trials.trial import Trial

_MOST_KEPT_PIPES = 110
_NO_LOSS, _NO_GAIN = 0.02, 0.04  # m, and the share of a pipe's greatest loss, that no larger pipe need lessen


def candidates(trial: Trial, moments: list[Moment], may_change: np.ndarray) -> tuple[Bundles, Changes]:
    """Of the pipes that `may_change`: those that are bought, and those that lose most head for their length."""
    offers, network = trial.problem.offers.pipes, trial.run.model.network
    every = Bundles.of(offers, network, trial.design.pipes)
    flow = np.max([np.abs(every.flows(one.snapshot)) for one in moments], axis=0) + LEAST_FLOW
    loss, speed = offers.losses(every.pipes, flow)
    is_free = may_change & (every.now(offers.action) != NO_PIPE) & (offers.counts > 1)
    is_chosen = is_free & (every.now(offers.price) > 0)
    gradient = (
        every.now(loss) / network.length[every.links[:, 0]] * (is_free & ~is_chosen & (every.now(loss) > _NO_LOSS))
    )
    steepest = np.argsort(-gradient, kind="stable")[:_MOST_KEPT_PIPES]
    is_chosen[steepest[gradient[steepest] > 0]] = True
    bundles = every.only(is_chosen)
    bundle, offer = np.nonzero(_useful(trial, bundles, loss[is_chosen]))
    resistance, speed = loss / flow[:, None] ** flow_exponent(network), speed / flow[:, None]
    changed = bundles.pipes[bundle], offer
    return bundles, Changes(
        bundle, offer, resistance[changed], speed[changed], bundles.now(resistance), bundles.now(speed)
    )


def _useful(trial: Trial, bundles: Bundles, loss: np.ndarray) -> np.ndarray:
    """By bundle and offer. Where only too little pressure is a fault, one is of no use if a cheaper does as well."""
    offers, service = bundles.offers, trial.problem.service
    entries, price = np.arange(offers.price.shape[1]), offers.price[bundles.pipes]
    is_useful = (entries < offers.counts[bundles.pipes, None]) & (offers.action[bundles.pipes] != NO_PIPE)
    if np.isinf(service.speeds).all() and np.isinf(service.cases[0].max_pressure).all():
        greatest = np.take_along_axis(loss, offers.cheapest[bundles.pipes, None], axis=1)
        is_ample = loss < (_NO_GAIN * greatest).clip(_NO_LOSS, 10 * _NO_LOSS)
        dearer_by, loses_more = price[:, :, None] - price[:, None, :], loss[:, :, None] > loss[:, None, :]
        is_beaten = ((dearer_by >= 0) & loses_more) | ((dearer_by > 0) & is_ample[:, None, :])
        is_strong = trial.over_class[bundles.pipes] == 0
        is_useful &= ~(is_beaten & (is_useful & is_strong)[:, None, :]).any(axis=2)
    return is_useful & (entries != bundles.choices[:, None])
