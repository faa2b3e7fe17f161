"""Limits on velocity and head loss in pipes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epaopt.base.errors import Faults, Violation, bad_input
from epaopt.base.units import clock, to_si
from epaopt.engine.friction import head_loss
from epaopt.engine.network import Network
from epaopt.engine.recording import Extremes
from epaopt.service.limits import Limits
from epaopt.sizing.options import SizeOptions
from epaopt.study.values import Quantity

_GRADIENTS = {"m/km": 1e-3, "ft/kft": 1e-3, "ft/1000ft": 1e-3, "m/100m": 1e-2, "%": 1e-2, "m/m": 1.0, "ft/ft": 1.0}
_GRADIENT_TOLERANCE = 1e-4  # as a share of the limit
_ITERATIONS = 40


@dataclass(frozen=True, eq=False)
class PipeBounds:
    """For the pipes that have a limit: the least and highest velocity, and the highest head loss a metre."""

    ids: list[str]
    min_velocity: np.ndarray
    max_velocity: np.ndarray
    max_gradient: np.ndarray

    def links(self, network: Network) -> np.ndarray:
        """Their positions in a network, or -1 for a parallel pipe that it lacks."""
        return np.array([network.link_at.get(name, -1) for name in self.ids], np.int64)

    def fastest(self, network: Network, diameter: np.ndarray, roughness: np.ndarray) -> np.ndarray:
        """The highest velocity that keeps both upper limits, by pipe and by each size that it may have."""
        fastest, steep = (
            np.broadcast_to(self.max_velocity[:, None], diameter.shape).copy(),
            np.isfinite(self.max_gradient),
        )
        links, diameter = self.links(network)[steep, None], np.maximum(diameter[steep], 1e-3)
        allowed, speed = self.max_gradient[steep, None] * network.length[links], np.ones(diameter.shape)
        for _ in range(_ITERATIONS):  # loss goes nearly as the square
            speed *= np.sqrt(
                allowed / head_loss(network, links, speed * math.pi / 4 * diameter**2, diameter, roughness[steep])
            )
        fastest[steep] = np.minimum(fastest[steep], speed)
        return fastest

    def velocity_limits(self, network: Network, absent: set[str]) -> tuple[np.ndarray, np.ndarray]:
        """By link of a design's network."""
        slow, fast = np.full(len(network.link_ids), -np.inf), np.full(len(network.link_ids), np.inf)
        there = np.array([name not in absent for name in self.ids], bool)
        links = self.links(network)[there]
        slow[links], fast[links] = self.min_velocity[there], self.max_velocity[there]
        return slow, fast

    def gradient_violations(self, network: Network, velocity: Extremes) -> Iterator[Violation]:
        links = self.links(network)
        limited = (links >= 0) & np.isfinite(self.max_gradient)
        links, limits = links[limited], self.max_gradient[limited]
        flow = velocity.high[links] * math.pi / 4 * network.diameter[links] ** 2
        loss = head_loss(network, links, flow, network.diameter[links], network.roughness[links])
        gradient, unit = loss / network.length[links], "m/km" if network.units.metric else "ft/kft"
        for at in np.flatnonzero(gradient > limits * (1 + _GRADIENT_TOLERANCE)):
            name, time, has = network.link_ids[links[at]], int(velocity.high_time[links[at]]), 1000 * gradient[at]
            message = f"Pipe {name} loses {has:.2f} {unit} at {clock(time)}; the limit is {1000 * limits[at]:g} {unit}"
            yield Violation(
                "max_headloss", name, time, has - 1000 * limits[at], "m/km", message, "It needs a larger pipe"
            )


def read_pipe_bounds(
    network: Network, options: SizeOptions, general: Limits, sized: np.ndarray, twins: dict[int, int]
) -> PipeBounds:
    """The general limits hold in the `sized` pipes. `twins` gives each parallel pipe its old one's limits."""
    slow, fast, steep = general.min_velocity.copy(), general.max_velocity.copy(), np.full(len(network.link_ids), np.inf)
    names, faults = network.link_names("pipe", network.pipes), Faults()
    if options.max_headloss is not None:
        steep[sized] = gradient_of(options.max_headloss, "--max-headloss")
    for one in options.pipe_limits:
        with faults.gather():
            pipes = names.select(one.pipes, "pipe_limits")
            for bounds, given in ((slow, one.min_velocity), (fast, one.max_velocity)):
                if given is not None:
                    bounds[pipes] = network.units.parse(given, "velocity", "a velocity in pipe_limits")
            if one.max_headloss is not None:
                steep[pipes] = gradient_of(one.max_headloss, "pipe_limits.max_headloss")
    faults.raise_any()
    for bounds in (slow, fast, steep):
        bounds[list(twins)] = bounds[list(twins.values())]
    links = np.flatnonzero(np.isfinite([slow, fast, steep]).any(axis=0))
    return PipeBounds([network.link_ids[link] for link in links], slow[links], fast[links], steep[links])


def gradient_of(value: Quantity, option: str) -> float:
    """A bare number is in thousandths, as EPANET's unit head loss is."""
    if (gradient := to_si(value, "head-loss gradient", "m/km", option, _GRADIENTS)) <= 0:
        raise bad_input(f"{option} is '{value}'", "Give a head loss above zero, such as 10m/km")
    return gradient
