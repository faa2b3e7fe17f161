"""What the findings of a load break, and the pressure classes of new pipes."""

from collections.abc import Iterable, Iterator

import numpy as np

from epaopt.base.errors import Violation
from epaopt.base.units import clock
from epaopt.engine.load_spec import NONE, Findings
from epaopt.engine.network import Network
from epaopt.engine.recording import Extremes
from epaopt.service.constraint import TOLERANCE, Constraint, of_form
from epaopt.service.limits import Limits, limit_violations
from epaopt.service.sources import SourceFlow


def load_violations(
    network: Network, found: Findings, limits: Limits, constraints: Iterable[Constraint]
) -> Iterator[Violation]:
    """Of the `constraints`, only those on the sources' flows can hold at a single moment."""
    if (time := int(found.unbalanced_time[0])) != NONE:
        message = f"The network does not balance at {clock(time)}"
        yield Violation("unbalanced", None, time, 1, "steps", message, "Raise TRIALS in [OPTIONS]")
    yield from limit_violations(network, limits, found.pressure, found.velocity)
    for bound in of_form(constraints, SourceFlow):
        yield from bound.extreme_violations(network, Extremes(*(part[network.reservoirs] for part in found.supply)))


def class_violations(network: Network, pipes: list[str], excess: np.ndarray) -> Iterator[Violation]:
    """`excess` is by how much the highest pressure in each of the `pipes` is over its class."""
    for at in np.flatnonzero(excess > TOLERANCE):
        message = f"Pipe {pipes[at]} holds {network.units.show(excess[at], 'pressure')} more than its pressure class"
        yield Violation("pressure_class", pipes[at], None, excess[at], "m", message, "Add a stronger pipe")
