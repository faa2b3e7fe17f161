"""Particle swarm optimisation with falling inertia (Rajabpur and Afshar, 2008), on pyswarms."""

import numpy as np

from epaopt.search.isolation import borrowed_random_state, quiet_pyswarms
from epaopt.search.settings import SwarmSettings
from epaopt.search.space import SearchSpace

_FASTEST = 0.5  # of a variable's range, in one step


def swarm_search(settings: SwarmSettings, space: SearchSpace) -> None:
    """It drives pyswarms' backend, because its optimisers keep every position of every iteration."""
    shape = (settings.particles, len(space.lower))
    with quiet_pyswarms():
        from pyswarms import backend
        from pyswarms.backend.handlers import BoundaryHandler, VelocityHandler
        from pyswarms.backend.topology import Ring, Star

        topology = Ring(static=True) if settings.neighbours else Star()
        # The default boundary wraps round, and so misses an optimum that lies on a bound.
        boundary, velocity = BoundaryHandler("nearest"), VelocityHandler("unmodified")
    neighbourhood = {"p": 2, "k": min(settings.neighbours, settings.particles)} if settings.neighbours else {}
    swarm = backend.Swarm(space.random.random(shape), space.random.uniform(-_FASTEST, _FASTEST, shape) / 2)
    if space.best is not None:
        swarm.position[0] = space.best
    swarm.pbest_cost, box = np.full(settings.particles, np.inf), (np.zeros(shape[1]), np.ones(shape[1]))
    for iteration in range(settings.iterations):
        swarm.current_cost = space.evaluate(space.from_unit(swarm.position))
        inertia = np.interp(max(iteration / settings.iterations, space.progress), [0, 1], settings.inertia)
        swarm.options = {"c1": settings.c1, "c2": settings.c2, "w": inertia}
        swarm.pbest_pos, swarm.pbest_cost = backend.compute_pbest(swarm)
        swarm.best_pos, swarm.best_cost = topology.compute_gbest(swarm, **neighbourhood)
        with borrowed_random_state(space.random):
            swarm.velocity = topology.compute_velocity(swarm, (-_FASTEST, _FASTEST), velocity, box)
        swarm.position = topology.compute_position(swarm, box, boundary)
