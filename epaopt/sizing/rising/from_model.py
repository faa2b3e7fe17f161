"""A main that was typed in as a model, and that needs the break-pressure tank which only a profile's design has."""

from dataclasses import replace

import numpy as np
import pandas as pd

from epaopt.base.errors import EpaoptError, InfeasibleError
from epaopt.engine import codes
from epaopt.engine.model import read_document, read_structure
from epaopt.engine.network import Network
from epaopt.search.budget import Budget
from epaopt.sizing.options import SizeOptions
from epaopt.sizing.result import SizeResult
from epaopt.sizing.rising.answer import design_main

_ANEW = "No design holds for the main as it is modelled, so the file is written anew from its profile, with other IDs."


def with_a_break_tank(options: SizeOptions, budget: Budget, refusal: InfeasibleError) -> SizeResult:
    """Or else the `refusal` of the model as it is."""
    network = read_structure(read_document(options.model), options.engine)
    if (along := _along_the_main(network)) is None:
        raise refusal
    nodes, lengths = along
    levels, sump = network.elevation[nodes], network.ends[network.pump_links[0], 0]
    if levels.max() <= levels[-1]:
        raise refusal
    unit, metres = network.units.name("length"), network.units.factor("length")
    profile = pd.DataFrame({f"chainage_{unit}": np.cumsum([0, *lengths]), f"elevation_{unit}": levels}) / metres
    terms = {"model": None, "groups": [], "profile": profile, "suction_level": f"{network.elevation[sump]}m"}
    try:
        result = design_main(options.model_copy(update=terms), budget, needs_a_tank=True)
    except EpaoptError:
        raise refusal from None
    return replace(result, warnings=(_ANEW, *result.warnings), _lost_service=(_ANEW, *result._lost_service))


def _along_the_main(network: Network) -> tuple[list[int], list[float]] | None:
    """Its nodes and its pipes' lengths, if the model is no more than one station and one line between reservoirs."""
    pumps = np.unique(network.ends[network.pump_links], axis=0)
    is_plain = len(network.pipes) + len(network.pumps) == len(network.link_ids) and not network.tanks
    if not is_plain or len(pumps) != 1 or any(demand.base for demand in network.demands):
        return None
    nodes, lengths, left = [int(pumps[0, 1])], [], set(network.pipes.tolist())
    while len(onward := [pipe for pipe in left if nodes[-1] in network.ends[pipe]]) == 1:
        left.remove(pipe := onward[0])
        nodes.append(int(network.ends[pipe].sum()) - nodes[-1])
        lengths.append(float(network.length[pipe]))
    is_between_reservoirs = (network.node_kind[[pumps[0, 0], nodes[-1]]] == codes.RESERVOIR).all()
    return (nodes, lengths) if is_between_reservoirs and not left else None
