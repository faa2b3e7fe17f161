"""A design's network resilience, from the solution that its project holds."""

import math

from epaopt.base.compiled import helper
from epaopt.engine import codes, native
from epaopt.engine.design_spec import DesignSpec
from epaopt.engine.native import GET_LINK, GET_NODE


@helper
def _pumped_power(spec: DesignSpec) -> float:
    """Flow times head, in the model's units."""
    total = 0.0
    for links in (spec.service.pumps, spec.station.links):
        for link in links:
            flow = native.value(spec.apis[0], GET_LINK, link, codes.FLOW)
            total -= flow * native.value(spec.apis[0], GET_LINK, link, codes.HEADLOSS)
    return total


@helper
def resilience(spec: DesignSpec) -> float:
    """Prasad and Park (2004): the power to spare at the demands, weighted by how alike a junction's pipes are."""
    api, own, sizes = spec.apis[0], spec.resilience, spec.resilience.sizes_at
    for node in range(len(sizes)):
        sizes[node, 0] = sizes[node, 1] = sizes[node, 2] = 0.0
    for pipe in range(len(own.pipes)):
        sized = own.pipes[pipe, 2]
        diameter = own.diameters[pipe] if sized < 0 else spec.pipes.diameter[sized, spec.pipes.applied[sized]]
        for end in range(2 if diameter else 0):
            node = own.pipes[pipe, end]
            sizes[node, 0] += diameter
            sizes[node, 1] = max(sizes[node, 1], diameter)
            sizes[node, 2] += 1
    spare, available = 0.0, _pumped_power(spec)
    for node in range(len(sizes)):
        flow, head = native.value(api, GET_NODE, node, codes.DEMAND), native.value(api, GET_NODE, node, codes.HEAD)
        required = head if math.isnan(own.required_head[node]) else own.required_head[node]
        uniformity = sizes[node, 0] / (sizes[node, 1] * sizes[node, 2]) if sizes[node, 2] else 1.0
        spare += flow * (head - required) * uniformity
        available -= flow * required
    return spare / available
