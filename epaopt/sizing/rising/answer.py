"""From options to a main that is safe in surge."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np
import pandas as pd

from epaopt.base.errors import InfeasibleError, bad_input
from epaopt.base.text import listed
from epaopt.hammer.options import AirValve
from epaopt.report.layout import money
from epaopt.search.budget import Budget
from epaopt.sizing.designs import first_that_holds
from epaopt.sizing.options import SizeOptions, SurgeLimits
from epaopt.sizing.result import SizeResult
from epaopt.sizing.rising.design import Designs, designs_for
from epaopt.sizing.rising.ground import read_ground
from epaopt.sizing.rising.route import BREAK_TANK, TANK_DEPTH, Route, units_of
from epaopt.sizing.with_surge import protected_design

_STEADY_SHARE = 0.25  # of the time, for each route
_WORTH_A_TANK = 0.05  # of the cost, that a break-pressure tank has to save, since it has no price
_SURGE_FLOOR = -5.0  # m
_AIR_IN, _AIR_OUT = 0.25, 0.02  # an air valve's orifices, as shares of the main's bore
_NOT_WITH_A_PROFILE = ("model", "pareto", "split", "rehabilitate", "pipe_sets", "groups", "checkpoint", "pumps")


def design_main(options: SizeOptions, budget: Budget, needs_a_tank: bool = False) -> SizeResult:
    routes = [route for route in _routes(options) if route.break_at is not None or not needs_a_tank]
    if not routes:
        raise bad_input("the main has no summit for a break-pressure tank", "Check its levels")
    whole = budget.seconds
    budget.limit_time(_STEADY_SHARE * whole)
    found, refusals = [], []
    for route in routes:
        try:
            found.append(designs_for(route, options, budget))
        except InfeasibleError as error:
            refusals.append(error)
    found.sort(key=lambda one: one.ranked[0].cost * (1 + _WORTH_A_TANK * (one.route.break_at is not None)))
    for designs in found:
        rest = Budget(options.seed, whole * (1 - _STEADY_SHARE * len(routes)), options.max_evals, 1)
        try:
            result = protected_design(designs.problem, _trip(designs, options), designs.ranked[0], designs.search, rest)
        except InfeasibleError as error:
            refusals.insert(0, error)
            continue
        ranking = _ranking(found)
        lines = tuple(_remarks(designs, ranking, options))
        tables = {**result.tables, "designs": ranking, "profile": _profile(designs.route, result)}
        return replace(
            result, tables=tables, warnings=(*lines, *result.warnings), _lost_service=(*result._lost_service, *lines)
        )
    raise refusals[0]


def _routes(options: SizeOptions) -> list[Route]:
    if unused := [name for name in _NOT_WITH_A_PROFILE if getattr(options, name)]:
        raise bad_input(f"'{unused[0]}' does not go with --profile", "Leave one of them out")
    if options.design_flow is None:
        raise bad_input("the main has no flow", "Give one with --design-flow")
    if options.years is None or not options.energy_price:
        raise bad_input("a main's size is a trade against energy", "Give --years and --energy-price")
    ground = read_ground(options.profile)
    units, ends = (
        units_of(ground),
        {"--suction-level": options.suction_level, "--delivery-level": options.delivery_level},
    )
    suction, delivery = (
        float(own) if level is None else units.parse(level, "length", flag)
        for (flag, level), own in zip(ends.items(), ground.level[[0, -1]], strict=True)
    )
    if delivery < ground.level[-1]:
        raise bad_input("--delivery-level is under the ground at the outlet", "Raise it, or end the profile lower")
    through = Route(ground, suction, delivery, units.positive(options.design_flow, "flow", "--design-flow"))
    top = max(ground.summits, key=ground.level.__getitem__, default=None)
    return [through, replace(through, break_at=top)] if top and ground.level[top] > delivery else [through]


def _air_valve_nodes(route: Route) -> list[str]:
    return [route.nodes[at] for at in route.ground.summits if at != route.break_at]


def _trip(designs: Designs, options: SizeOptions) -> SurgeLimits:
    """A study's own event, or else a power cut; with the air valves."""
    route, choices = designs.route, designs.problem.choices
    limits = options.surge or SurgeLimits(trip="all", min_pressure=f"{_SURGE_FLOOR}m", vessel_cost=0.0)
    bore = choices.chosen(choices.diameter, designs.ranked[0].design).max()
    orifices = {"inflow_diameter": f"{_AIR_IN * bore}m", "outflow_diameter": f"{_AIR_OUT * bore}m"}
    valves = [AirValve(node=node, **orifices) for node in _air_valve_nodes(route)]
    intakes = {name: f"{route.ground.level[at]}m" for name, at in route.open_water.items()}
    return limits.model_copy(
        update={"air_valves": limits.air_valves or valves, "intake_levels": intakes | limits.intake_levels}
    )


def _ranking(found: list[Designs]) -> pd.DataFrame:
    """The costs are those of the written files, without surge vessels."""
    rows = []
    for designs in found:
        for candidate in designs.ranked:
            result = first_that_holds(designs.problem, [candidate], designs.search)
            station, pipes = result.station or {}, result.tables["pipes"]
            rows.append(
                {
                    "diameters_mm": [size for size, _ in groupby(pipes.diameter_mm)],
                    "model": station["model"] or "",
                    "pumps": station["count"],
                    "break_pressure_tank": designs.route.break_at is not None,
                    "cost": result.cost,
                }
            )
    return pd.DataFrame(rows).sort_values("cost", kind="stable").set_axis(pd.RangeIndex(1, len(rows) + 1, name="rank"))


def _profile(route: Route, result: SizeResult) -> pd.DataFrame:
    """The ground, and the heads of the steady flow and of the surge, at each point of the surge's grid."""
    envelopes, starts = result.tables["envelopes"], dict(zip(route.pipes, route.ground.chainage, strict=False))
    chainage = np.array([starts[pipe] for pipe in envelopes.index]) + envelopes.distance_m.to_numpy()
    heads = envelopes[["initial_head_m", "min_head_m", "max_head_m"]].set_axis(pd.Index(chainage, name="chainage_m"))
    heads.insert(0, "ground_m", np.interp(chainage, route.ground.chainage, route.ground.level))
    return heads.sort_index(kind="stable")


def _remarks(designs: Designs, ranking: pd.DataFrame, options: SizeOptions) -> Iterator[str]:
    route, show = designs.route, units_of(designs.route.ground).show
    if route.break_at is not None:
        yield (
            f"The pumps lift to {BREAK_TANK}, with {show(TANK_DEPTH, 'length')} of water, at chainage "
            f"{show(route.ground.chainage[route.break_at], 'length')}. A valve at the outlet has to hold the flow "
            "from there. Neither is priced."
        )
    elif len(with_a_tank := ranking.cost[ranking.break_pressure_tank]):
        yield (
            "The outlet lies below a summit, so the main drains from there when the pumps stop. With a break-pressure "
            f"tank at the summit it would cost {money(with_a_tank.min())} a year, and the tank."
        )
    if designs.stages > 1:
        yield f"Each pump of the file stands for {designs.stages} in series. Check what their casings can stand."
    if nodes := _air_valve_nodes(route):
        yield f"The summits need air valves: {listed(nodes)}."
    if options.surge is None:
        yield (
            f"In a power cut, pressures stay over {show(_SURGE_FLOOR, 'pressure')} and within any pressure classes, "
            "with the air valves and vessels that are listed. Those are not priced."
        )
