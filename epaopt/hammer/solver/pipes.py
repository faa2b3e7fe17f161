"""Pipes on the grid: their reaches, their friction, and their first state."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epaopt.base.compiled import kernel
from epaopt.base.units import GRAVITY
from epaopt.engine import codes
from epaopt.engine.friction import head_loss, roughness_height
from epaopt.hammer.model import system
from epaopt.hammer.model.problem import Problem
from epaopt.hammer.model.system import SPARE, Grid
from epaopt.hammer.solver.interior import drag_of

MOST_ADJUSTMENT = 0.05  # of a wave speed
_BRISK = 0.3  # m/s. Below it a pipe's friction factor says little about the flows of a transient.
_VOID_FRACTION = 1e-7  # of free gas, at the atmosphere's pressure
NEVER = -1e30  # the vapour head of a point that cannot cavitate


@dataclass(frozen=True, eq=False)
class Pipes:
    """The pipes in play, with their nodes in the solver and those nodes' heads and elevations."""

    problem: Problem
    links: np.ndarray
    ends: np.ndarray
    head: np.ndarray
    elevation: np.ndarray

    @cached_property
    def flow(self) -> np.ndarray:
        return self.problem.state.flow[self.links]

    @cached_property
    def area(self) -> np.ndarray:
        return math.pi / 4 * self.problem.network.diameter[self.links] ** 2

    @cached_property
    def length(self) -> np.ndarray:
        return self.problem.network.length[self.links]

    def _formula_loss(self, flow: np.ndarray) -> np.ndarray:
        network = self.problem.network
        return head_loss(network, self.links, flow, network.diameter[self.links], network.roughness[self.links])

    @cached_property
    def loss(self) -> np.ndarray:
        """The steady head loss: EPANET's own, unless that is only the noise of a pipe with next to no flow."""
        formula, seen = self._formula_loss(self.flow), self.head[:, 0] - self.head[:, 1]
        return np.where(np.abs(seen - formula) <= 0.5 * np.abs(formula), seen, formula)

    @cached_property
    def resistance(self) -> tuple[np.ndarray, np.ndarray]:
        """Loss = Q (linear + quadratic |Q|). The linear part is what a slow flow loses beyond a brisk one's factor."""
        flow, brisk = np.abs(self.flow), _BRISK * self.area
        with np.errstate(divide="ignore", invalid="ignore"):
            own = np.where(flow > 0, np.abs(self.loss) / flow**2, np.inf)
            quadratic = np.where(flow >= brisk, own, np.minimum(self._formula_loss(brisk) / brisk**2, own))
            return np.where(flow > 1e-12, (own - quadratic) * flow, 0.0), quadratic

    @cached_property
    def reaches(self) -> np.ndarray:
        """0 for a rigid column: a pipe under half a reach long, or one so thin that friction smothers its waves."""
        speed = self.problem.walls.wave_speed[self.links]
        reaches = np.floor(self.length / (speed * self.problem.time_step) + 0.5)
        linear, quadratic = self.resistance
        drag = (linear + quadratic * np.maximum(np.abs(self.flow), _BRISK * self.area)) * GRAVITY * self.area / speed
        return np.where(drag < 0.4 * reaches, reaches, 0).astype(np.int64)

    @cached_property
    def wave_speed(self) -> np.ndarray:
        """Adjusted towards a whole number of reaches.

        What the bound leaves is an error of under half a step in travel time.
        """
        speed = self.problem.walls.wave_speed[self.links]
        fitting = self.length / (np.maximum(self.reaches, 1) * self.problem.time_step)
        return np.where(
            self.reaches, np.clip(fitting, speed * (1 - MOST_ADJUSTMENT), speed * (1 + MOST_ADJUSTMENT)), speed
        )

    @cached_property
    def column_law(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A rigid column's loss is Q (linear + factor |Q| ** power). Hazen-Williams friction may follow the flow."""
        network, (linear, quadratic) = self.problem.network, self.resistance
        follows = self.problem.options.friction != "steady" and network.headloss_formula == codes.HAZEN_WILLIAMS
        follows &= network.minor_loss[self.links] == 0
        factor = self._formula_loss(self.area) / self.area**1.852
        return np.where(follows, 0, linear), np.where(follows, factor, quadratic), np.where(follows, 0.852, 1)

    def where(self, chosen: np.ndarray) -> "Pipes":
        return Pipes(self.problem, self.links[chosen], self.ends[chosen], self.head[chosen], self.elevation[chosen])

    @cached_property
    def first(self) -> np.ndarray:
        return np.concatenate([[0], np.cumsum(self.reaches + 1)])

    def at_points(self, values: np.ndarray) -> np.ndarray:
        """A value for each pipe, or one for each end, at every point."""
        spread = np.repeat(values, self.reaches + 1, axis=0)
        if values.ndim == 1:
            return spread
        along = (np.arange(self.first[-1]) - self.at_points(self.first[:-1])) / self.at_points(self.reaches)
        return spread[:, 0] + along * (spread[:, 1] - spread[:, 0])


def boiling_head(problem: Problem, head: np.ndarray, elevation: np.ndarray) -> np.ndarray:
    """Where the steady state is already below it, the model is at fault, and no cavity is made of that."""
    vapour = elevation + problem.vapour / problem.network.pressure_per_head
    return np.where((head > vapour) & problem.options.cavitation, vapour, NEVER)


def build_grid(pipes: Pipes) -> Grid:
    """For elastic pipes alone."""
    problem, options = pipes.problem, pipes.problem.options
    impedance = pipes.wave_speed / (GRAVITY * pipes.area)
    u = impedance * pipes.flow
    friction = np.column_stack(pipes.resistance) / np.column_stack([impedance, impedance**2]) / pipes.reaches[:, None]
    formula, data = _friction_data(pipes, impedance)
    drag = friction[:, 0] + friction[:, 1] * np.abs(u)
    if formula != system.STEADY:
        drag = _fit_shear(data, u, np.where(np.abs(pipes.loss) > 1e-5, drag, np.nan), formula)
    inside = np.ones(pipes.first[-1], bool)
    inside[pipes.first[:-1]] = inside[pipes.first[1:] - 1] = False
    head, leaving, spare = pipes.at_points(pipes.head), pipes.at_points(u * (1 - drag)), np.zeros(SPARE)
    creep = _creep_data(pipes)
    vapour, gas = np.where(inside, boiling_head(problem, head, pipes.at_points(pipes.elevation)), NEVER), np.zeros(0)
    if options.cavitation and options.cavity_model == "gas":
        gas = (vapour > NEVER) * pipes.at_points(
            _VOID_FRACTION * system.ATMOSPHERE * pipes.wave_speed**2 / (2 * GRAVITY)
        )
    return Grid(
        forward=np.concatenate([spare, head + leaving]),
        backward=np.concatenate([head - leaving, spare]),
        linear=_aligned(pipes.at_points(friction[:, 0]) * inside),
        quadratic=_aligned(pipes.at_points(friction[:, 1]) * inside * (formula == system.STEADY)),
        vapour=vapour,
        cavity=gas / (head - vapour) if len(gas) else np.zeros(len(head)),
        largest_cavity=np.zeros(len(head)),
        gas=gas,
        lowest=_aligned(head),
        highest=_aligned(head),
        initial=head,
        last_u=pipes.at_points(u),
        strain=np.zeros((len(head), creep.shape[1] // 2)),
        first=pipes.first,
        pipe_data=np.ascontiguousarray(np.hstack([data, creep])),
        end_node=np.ascontiguousarray(pipes.ends),
        admittance=1 / impedance,
        entering_u=u.copy(),
        end_friction=np.ascontiguousarray(friction),
        friction=formula,
        is_plain=options.friction != "unsteady" and not creep.any(),
        cavitation=options.cavitation,
    )


def _aligned(values: np.ndarray) -> np.ndarray:
    """A copy that starts on a cache line, so that vector loads and stores do not straddle two."""
    room = np.empty(len(values) + 8)
    copy = room[-room.ctypes.data % 64 // 8 :][: len(values)]
    copy[:] = values
    return copy


def _friction_data(pipes: Pipes, impedance: np.ndarray) -> tuple[int, np.ndarray]:
    """Darcy-Weisbach follows the chosen formula, Hazen-Williams its own, and Manning's factor is constant."""
    network, options = pipes.problem.network, pipes.problem.options
    diameter, roughness = network.diameter[pipes.links], network.roughness[pipes.links]
    data = np.zeros((len(pipes.links), system.CREEP))
    velocity_head = 1 / (2 * GRAVITY * (pipes.area * impedance) ** 2 * pipes.reaches)  # for u = 1, over a reach
    data[:, system.MINOR] = network.minor_loss[pipes.links] * velocity_head
    data[:, system.REYNOLDS] = diameter / (impedance * pipes.area * network.viscosity)
    if options.friction == "unsteady":  # Vardy and Brown's shear decay coefficient
        reynolds = np.maximum(np.abs(pipes.flow) * impedance * data[:, system.REYNOLDS], 1)
        decay = np.where(reynolds < 2000, 0.00476, 7.41 / reynolds ** np.log10(14.3 / reynolds**0.05))
        data[:, system.BRUNONE] = np.sqrt(decay) / 2
    if options.friction == "steady" or network.headloss_formula == codes.CHEZY_MANNING:
        return system.STEADY, data
    if network.headloss_formula == codes.HAZEN_WILLIAMS:
        data[:, system.SHEAR] = (
            10.667 * pipes.length / (roughness * impedance) ** 1.852 / diameter**4.871 / pipes.reaches
        )
        return system.HAZEN_WILLIAMS, data
    data[:, system.SHEAR] = pipes.length / diameter * velocity_head
    data[:, system.ROUGHNESS] = np.minimum(roughness_height(network, roughness) / diameter, 0.5)
    return system.COLEBROOK if options.friction_formula == "colebrook" else system.HAALAND, data


@kernel
def _drags(data: np.ndarray, u: np.ndarray, formula: int, drags: np.ndarray) -> None:
    for pipe in range(len(u)):
        drags[pipe] = drag_of(data, pipe, u[pipe], formula)


def _fit_shear(data: np.ndarray, u: np.ndarray, steady_drag: np.ndarray, formula: int) -> np.ndarray:
    """Scale each pipe's formula by the few percent that make its steady loss EPANET's. Gives the drag then."""
    drag = np.empty(len(u))
    _drags(data, u, formula, drag)
    scale = np.nan_to_num(np.clip(steady_drag / drag, 0.3, 3), nan=1)  # NaN: too little flow to tell
    data[:, [system.SHEAR, system.MINOR]] *= scale[:, None]
    return drag * scale


def _creep_data(pipes: Pipes) -> np.ndarray:
    """The points inside a pipe stand in for its ends too."""
    creep = pipes.problem.walls.creep[pipes.links].copy()
    creep[:, :, 0] *= (pipes.reaches / np.maximum(pipes.reaches - 1, 1))[:, None]
    creep[:, :, 1] = -np.expm1(-pipes.problem.time_step / np.maximum(creep[:, :, 1], 1e-12))
    return creep.reshape(len(creep), 2 * creep.shape[1])
