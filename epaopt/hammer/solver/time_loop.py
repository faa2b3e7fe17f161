"""The time loop."""

import math

import numpy as np

from epaopt.base.compiled import by_reference, helper, kernel, optimised
from epaopt.hammer.model import system
from epaopt.hammer.model.system import SPARE, Clusters, Course, Grid, Links, Nodes
from epaopt.hammer.solver.boundaries import begin_step, end_step
from epaopt.hammer.solver.clusters import solve_cluster
from epaopt.hammer.solver.interior import advance_interior, drag_of

_unsigned = np.uint64  # an index that is not tested for counting from the end


@helper
def _drive(course: Course, time: float) -> None:
    knots = course.knots
    for drive in range(len(course.drive)):
        at, last = course.drive[drive, 1], course.drive[drive, 2] - 1
        if time < knots[at, 0] or time - 1.5 * course.time_step > knots[last, 0]:
            continue
        while at < last and knots[at + 1, 0] <= time:
            at += 1
        share = (time - knots[at, 0]) / (knots[at + 1, 0] - knots[at, 0]) if at < last else 0.0
        course.settings[course.drive[drive, 0]] = knots[at, 1] + share * (knots[min(at + 1, last), 1] - knots[at, 1])


@optimised
def _gather_waves(grid: Grid, nodes: Nodes, demand: np.ndarray, forward: np.ndarray, backward: np.ndarray) -> None:
    """A pipe brings a node the flow (C - H) / B, where C is the wave that arrives."""
    supply, storage, head = nodes.supply, nodes.storage, nodes.head
    first, ends, admittance = grid.first, grid.end_node, grid.admittance
    for node in range(len(supply)):
        supply[node] = storage[node] * head[node] - demand[node]
    for pipe in range(len(admittance)):
        supply[_unsigned(ends[pipe, 0])] += admittance[pipe] * backward[_unsigned(first[pipe])]
        supply[_unsigned(ends[pipe, 1])] += admittance[pipe] * forward[_unsigned(first[pipe + 1] - 1)]


@optimised
def _solve_lone_nodes(nodes: Nodes, outlet: np.ndarray, step: float) -> None:
    """A junction with an orifice for its demand, in closed form, and with a cavity if it would boil."""
    head, cavity, vapour, elevation = nodes.head, nodes.cavity, nodes.vapour, nodes.elevation
    conductances, supplies, extremes = nodes.conductance, nodes.supply, nodes.extremes
    for lone in nodes.lone:
        node = _unsigned(lone)
        conductance, supply = conductances[node], supplies[node] - cavity[node] / step
        spare, coefficient = supply - conductance * elevation[node], outlet[node]
        if coefficient > 0 and spare > 0:
            supply -= coefficient * 2 * spare / (coefficient + math.sqrt(coefficient**2 + 4 * conductance * spare))
        head[node] = max(supply / conductance, vapour[node])
        cavity[node] = max(step * (conductance * vapour[node] - supply), 0.0)
        if cavity[node] > extremes[node, 4]:
            extremes[node, 4] = cavity[node]


@optimised
def _send_waves(grid: Grid, head: np.ndarray, forward: np.ndarray, backward: np.ndarray) -> None:
    first, ends, friction, formula = grid.first, grid.end_node, grid.end_friction, grid.friction
    entering_u, last_u, is_plain = grid.entering_u, grid.last_u, grid.is_plain
    for pipe in range(len(ends)):
        start, end = _unsigned(first[pipe]), _unsigned(first[pipe + 1] - 1)
        head_in, head_out = head[_unsigned(ends[pipe, 0])], head[_unsigned(ends[pipe, 1])]
        entering, leaving = head_in - backward[start], forward[end] - head_out
        if formula == system.STEADY:
            drag_in = friction[pipe, 0] + friction[pipe, 1] * abs(entering)
            drag_out = friction[pipe, 0] + friction[pipe, 1] * abs(leaving)
        else:
            drag_in = drag_of(grid.pipe_data, pipe, entering, formula)
            drag_out = drag_of(grid.pipe_data, pipe, leaving, formula)
        forward[start] = head_in + entering * max(1 - drag_in, 0.0)
        backward[end] = head_out - leaving * max(1 - drag_out, 0.0)
        entering_u[pipe] = entering
        if not is_plain:
            last_u[start], last_u[end] = entering, leaving


@optimised
def _note_extremes(head: np.ndarray, extremes: np.ndarray, time: float) -> None:
    for node in range(len(head)):
        if head[node] < extremes[node, 0]:
            extremes[node, 0], extremes[node, 1] = head[node], time
        if head[node] > extremes[node, 2]:
            extremes[node, 2], extremes[node, 3] = head[node], time


@helper
def _record(grid: Grid, nodes: Nodes, links: Links, course: Course, row: np.ndarray) -> None:
    for at in range(len(row)):
        kind, index = course.probe[at, 0], course.probe[at, 1]
        if kind == system.HEAD_PROBE:
            row[at] = nodes.head[index]
        elif kind == system.PIPE_PROBE:
            row[at] = grid.entering_u[index] * grid.admittance[index]
        elif kind == system.FLOW_PROBE:
            row[at] = links.flow[index]
        else:
            row[at] = links.volume[index, 0] if kind == system.VOLUME_PROBE else course.settings[index]


@helper
def _slide_back(grid: Grid) -> None:
    points = len(grid.linear)
    for at in range(points):
        grid.forward[points - 1 - at + SPARE] = grid.forward[points - 1 - at]
        grid.backward[at] = grid.backward[at + SPARE]


@kernel
def run_steps(
    whole_grid: Grid,
    whole_nodes: Nodes,
    whole_links: Links,
    whole_clusters: Clusters,
    whole_course: Course,
    done: int,
    history: np.ndarray,
) -> None:
    """Go on from step `done` for as many steps as `history` has rows. Its first row ever is the initial state."""
    grid, nodes, links = by_reference(whole_grid), by_reference(whole_nodes), by_reference(whole_links)
    clusters, course = by_reference(whole_clusters), by_reference(whole_course)
    points, outlets, demands = len(grid.linear), len(links.kind), len(links.kind) + len(nodes.head)
    for row in range(len(history)):
        step = done + row
        if step:
            time, slid = step * course.time_step, (step - 1) % SPARE + 1
            forward, backward = grid.forward[SPARE - slid : SPARE - slid + points], grid.backward[slid : slid + points]
            _drive(course, time)
            _gather_waves(grid, nodes, course.settings[demands:], forward, backward)
            advance_interior(grid, forward, backward)
            _solve_lone_nodes(nodes, course.settings[outlets:], course.time_step)
            for link in range(outlets):
                begin_step(links, nodes, course, link, time)
            for cluster in range(len(clusters.first_row) - 1):
                course.unconverged[0] += not solve_cluster(clusters, links, nodes, course, cluster)
            for link in range(outlets):
                if links.kind[link] >= system.CAVITY:
                    end_step(links, course, link, time)
            _send_waves(grid, nodes.head, forward, backward)
            _note_extremes(nodes.head, nodes.extremes, time)
            if slid == SPARE:
                _slide_back(grid)
        _record(grid, nodes, links, course, history[row])
