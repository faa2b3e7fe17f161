"""Pipes that run side by side, taken as one. The linear programs see only a bundle's lead, with all its flow."""

import math

import numpy as np

from epaopt.engine import codes
from epaopt.engine.friction import flow_exponent, head_loss
from epaopt.sizing.problem.choices import Choices

_THINNEST = 1e-3  # m, in place of no pipe
_SLOWEST = 0.01  # m/s
_SPLITS = 4  # one is exact for Hazen-Williams without minor losses
_DIAMETER_EXPONENT = {codes.HAZEN_WILLIAMS: 4.871, codes.DARCY_WEISBACH: 4.9, codes.CHEZY_MANNING: 5.333}


def bundle_losses(choices: Choices, flow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By pipe and entry: the head that its bundle loses, and the pipe's share of the bundle's flow.

    `flow` is by pipe, and a lead's is that of its bundle.
    """
    network, pipes, lead = choices.network, choices.pipes[:, None], choices.lead
    diameter, total = np.maximum(choices.diameter, _THINNEST), flow[lead, None]
    share = np.ones(diameter.shape)
    if not choices.is_lead.all():
        size = np.maximum(np.abs(total), 1e-9)
        for _ in range(_SPLITS):
            own = size * np.maximum(share, 1e-6)
            capacity = own / head_loss(network, pipes, own, diameter, choices.roughness) ** (1 / flow_exponent(network))
            capacity[(choices.diameter == 0) & ~choices.is_lead[:, None]] = 0.0
            together = np.zeros(capacity.shape)
            np.add.at(together, lead, capacity)
            share = capacity / together[lead]
    return head_loss(network, pipes, total * share, diameter, choices.roughness)[lead], share


def equivalent_pipes(choices: Choices, shares: np.ndarray, flow: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """For each lead, the diameter and roughness of one pipe that loses as much head as its shares of entries do.

    A bundle is matched at its `flow`, if that is known. Its other pipes get a diameter of 0.
    """
    network, shares = choices.network, shares[choices.group]
    main = np.arange(len(shares)), shares.argmax(axis=1)
    diameter, roughness = choices.diameter[main], choices.roughness[main]
    area = math.pi / 4 * np.maximum(diameter, _THINNEST) ** 2
    usual = np.bincount(choices.lead, area, len(area))[choices.lead]  # at 1 m/s
    bundled = np.bincount(choices.lead)[choices.lead] > 1
    flow = usual if flow is None else np.where(bundled, np.maximum(flow[choices.lead], _SLOWEST * usual), usual)
    mixed = (shares * bundle_losses(choices, flow)[0]).sum(axis=1)
    for _ in range(_SPLITS if bundled.any() else 1):
        ratio = head_loss(network, choices.pipes, flow, np.maximum(diameter, _THINNEST), roughness) / mixed
        diameter = diameter * ratio ** (1 / _DIAMETER_EXPONENT[network.headloss_formula])
    return choices.is_lead * diameter, roughness
