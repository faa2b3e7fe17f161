"""Head loss in a pipe by EPANET's formulas and with its constants (Rossman and others, 2020, chapter 12)."""

import math

import numpy as np

from epaopt.base.units import FOOT
from epaopt.engine import codes
from epaopt.engine.network import Network

_GRAVITY = 32.2  # ft/s²
# EPANET's rounded flow units per cubic foot a second. Exact ones would be millimetres off over a long main.
_PER_CFS = {
    "cfs": 1.0, "gpm": 448.831, "mgd": 0.64632, "imgd": 0.5382, "afd": 1.9837, "lps": 28.317, "lpm": 1699.0,
    "mld": 2.4466, "cmh": 101.94, "cmd": 2446.6, "cms": 0.028317,
}  # fmt: skip


def flow_exponent(network: Network) -> float:
    return 1.852 if network.headloss_formula == codes.HAZEN_WILLIAMS else 2.0


def roughness_height(network: Network, roughness: np.ndarray) -> np.ndarray:
    """A Darcy-Weisbach roughness, which the file has in mm or thousandths of a foot, in m."""
    return roughness * network.units.factor("length") / 1000


def head_loss(
    network: Network, pipes: np.ndarray, flow: np.ndarray, diameter: np.ndarray, roughness: np.ndarray
) -> np.ndarray:
    """Friction and minor loss in m, with the sign of the flow, if `pipes` had these diameters. Arrays broadcast."""
    units = network.units
    q = np.maximum(np.abs(flow) / units.factor("flow") / _PER_CFS[units.flow], 1e-12)
    d, length = diameter / FOOT, network.length[pipes] / FOOT
    area = math.pi * d**2 / 4
    if network.headloss_formula == codes.HAZEN_WILLIAMS:
        loss = 4.727 * length * (q / roughness) ** 1.852 / d**4.871
    elif network.headloss_formula == codes.CHEZY_MANNING:
        loss = (roughness * q / (1.49 * area)) ** 2 * (d / 4) ** -1.333 * length
    else:
        reynolds = q / area * d * FOOT**2 / network.viscosity
        factor = _darcy_factor(reynolds, roughness_height(network, roughness) / diameter)
        loss = factor * length / d * (q / area) ** 2 / (2 * _GRAVITY)
    return np.sign(flow) * FOOT * (loss + 0.02517 * network.minor_loss[pipes] * q**2 / d**4)


def _darcy_factor(reynolds: np.ndarray, relative_roughness: np.ndarray) -> np.ndarray:
    """Laminar, Swamee and Jain's, and between Reynolds numbers of 2,000 and 4,000 the cubic that joins them."""
    viscous = 5.74 / np.maximum(reynolds, 4000) ** 0.9
    inner = relative_roughness / 3.7 + viscous
    turbulent = 0.25 / np.log10(inner) ** 2
    t = np.clip(reynolds / 2000 - 1, 0, 1)
    slope = 0.9 * turbulent * viscous / (inner * np.log(inner))  # of the turbulent factor in t, at t = 1
    cubic = 0.032 * (1 - t) ** 2 * (1 + t) + t**2 * ((3 - 2 * t) * turbulent + (t - 1) * slope)
    return np.where(reynolds <= 2000, 64 / reynolds, cubic)
