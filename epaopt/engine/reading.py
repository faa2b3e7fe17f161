"""From an open project to its network."""

import ctypes
import math

import numpy as np

from epaopt.base.errors import InputError, bad_input
from epaopt.base.units import HEAD_UNITS, ModelUnits
from epaopt.engine import codes
from epaopt.engine.network import Demand, Network, Pump, Tank, Times
from epaopt.engine.project import Project
from epaopt.engine.substance import read_substance

_HORSEPOWER = 0.7457  # kW


def read_network(project: Project) -> Network:
    units = _units(project)
    nodes = np.arange(project.get_int("count", codes.NODECOUNT))
    links = np.arange(project.get_int("count", codes.LINKCOUNT))
    node_kind = np.array([project.get_int("nodetype", at + 1) for at in nodes])
    link_kind = np.array([project.get_int("linktype", at + 1) for at in links])
    patterns = [None, *(project.get_id("pattern", at + 1) for at in range(project.get_int("count", codes.PATCOUNT)))]
    reservoirs = np.flatnonzero(node_kind == codes.RESERVOIR)
    parameters = (
        codes.DURATION, codes.HYDSTEP, codes.PATTERNSTEP, codes.PATTERNSTART, codes.REPORTSTEP, codes.RULESTEP,
        codes.STARTTIME,
    )  # fmt: skip
    required_pressure = _required_pressure(project)
    node_ids = [project.get_id("node", at + 1) for at in range(len(nodes))]
    return Network(
        units=units,
        encoding=project.document.encoding,
        times=Times(*(project.get_int("timeparam", parameter) for parameter in parameters)),
        node_ids=node_ids,
        node_kind=node_kind,
        elevation=project.node_values(nodes, codes.ELEVATION) * units.factor("length"),
        link_ids=[project.get_id("link", at + 1) for at in range(len(links))],
        link_kind=link_kind,
        ends=np.array([_ends(project, at) for at in range(len(links))], np.int64).reshape(-1, 2),
        length=project.link_values(links, codes.LENGTH) * units.factor("length"),
        diameter=project.link_values(links, codes.DIAMETER) * units.factor("diameter"),
        roughness=project.link_values(links, codes.ROUGHNESS),
        minor_loss=project.link_values(links, codes.MINORLOSS),
        starts_open=project.link_values(links, codes.INITSTATUS) > 0,
        tanks=[_tank(project, int(at), units) for at in np.flatnonzero(node_kind == codes.TANK)],
        pumps=[_pump(project, int(at), units, patterns) for at in np.flatnonzero(link_kind == codes.PUMP)],
        demands=_demands(project, np.flatnonzero(node_kind == codes.JUNCTION), units, patterns),
        head_patterns={
            int(node): name
            for node, index in zip(reservoirs, project.node_values(reservoirs, codes.PATTERN), strict=True)
            if (name := patterns[int(index)])
        },
        patterns={name: _pattern(project, index) for index, name in enumerate(patterns) if name},
        headloss_formula=int(project.get("option", codes.HEADLOSSFORM)),
        viscosity=project.get("option", codes.SP_VISCOS) * 1.1e-5 * 0.3048**2,
        specific_gravity=project.get("option", codes.SP_GRAVITY),
        accuracy=project.get("option", codes.ACCURACY),
        trials=int(project.get("option", codes.TRIALS)),
        demand_charge=project.get("option", codes.DEMANDCHARGE),
        demand_multiplier=project.get("option", codes.DEMANDMULT),
        emitters=np.flatnonzero(project.node_values(nodes, codes.EMITTER)),
        pressure_driven=math.isfinite(required_pressure),
        required_pressure=required_pressure * units.factor("pressure"),
        leaky=bool(project.document.records("LEAKAGE")),
        substance=read_substance(project, node_ids, patterns),
    )


def _required_pressure(project: Project) -> float:
    demand_model, pressures = ctypes.c_int(), [ctypes.c_double() for _ in range(3)]
    project.call("getdemandmodel", ctypes.byref(demand_model), *(ctypes.byref(value) for value in pressures))
    return pressures[1].value if demand_model.value else -math.inf


def _units(project: Project) -> ModelUnits:
    flow = codes.FLOW_UNITS[project.get_int("flowunits")]
    if project.version == "2.3":
        pressure = codes.PRESSURE_UNITS[int(project.get("option", codes.PRESS_UNITS))]
        return ModelUnits(flow, pressure, project.get("option", codes.SP_GRAVITY) if pressure in HEAD_UNITS else 1.0)
    if not ModelUnits(flow, "").metric:
        return ModelUnits(flow, "psi")
    return ModelUnits(flow, "kpa" if project.document.option("OPTIONS", "PRES", "KPA") else "m")


def _ends(project: Project, link: int) -> tuple[int, int]:
    start, end = ctypes.c_int(), ctypes.c_int()
    project.call("getlinknodes", link + 1, ctypes.byref(start), ctypes.byref(end))
    return start.value - 1, end.value - 1


def _pattern(project: Project, index: int) -> np.ndarray:
    periods = range(1, project.get_int("patternlen", index) + 1)
    return np.array([project.get("patternvalue", index, period) for period in periods] or [1.0])


def _curve(project: Project, index: float) -> np.ndarray:
    """A curve's points in the model's units; none for index 0."""
    x, y = ctypes.c_double(), ctypes.c_double()
    points = []
    for point in range(project.get_int("curvelen", int(index)) if index else 0):
        project.call("getcurvevalue", int(index), point + 1, ctypes.byref(x), ctypes.byref(y))
        points.append((x.value, y.value))
    return np.array(points).reshape(-1, 2)


def _tank(project: Project, node: int, units: ModelUnits) -> Tank:
    length = units.factor("length")
    initial, low, high, diameter = (
        project.get("nodevalue", node + 1, code) * length
        for code in (codes.TANKLEVEL, codes.MINLEVEL, codes.MAXLEVEL, codes.TANKDIAM)
    )
    index = project.get("nodevalue", node + 1, codes.VOLCURVE)
    curve = _curve(project, index) * [length, length**3]
    levels = np.array([low, *(level for level in curve[:, 0] if low < level < high), high])
    volumes = np.interp(levels, *curve.T) if len(curve) else levels * math.pi * diameter**2 / 4
    if len(falls := np.flatnonzero(np.diff(volumes) < 0)):
        raise _falling_volume(project, int(index), int(np.searchsorted(curve[:, 0], levels[falls[0] + 1])))
    overflows = bool(project.get("nodevalue", node + 1, codes.CANOVERFLOW))
    return Tank(project.get_id("node", node + 1), node, initial, levels, volumes - volumes[0], overflows)


def _falling_volume(project: Project, curve: int, point: int) -> InputError:
    name = project.get_id("curve", curve)
    lines = [record.line for record in project.document.records("CURVES") if record.tokens[0] == name]
    message = f"the volume of curve '{name}' falls as the level rises"
    remedy = "Give each level all the volume that lies under it"
    return bad_input(message, remedy, project.document.name, lines[point] if point < len(lines) else None)


def _pump(project: Project, link: int, units: ModelUnits, patterns: list[str | None]) -> Pump:
    def own(code: int) -> float:
        return project.get("linkvalue", link + 1, code)

    flow = units.factor("flow")
    efficiency = _curve(project, own(codes.PUMP_ECURVE))
    if not len(efficiency):
        efficiency = np.array([[0.0, project.get("option", codes.GLOBALEFFIC)]])
    return Pump(
        id=project.get_id("link", link + 1),
        link=link,
        head_curve=_curve(project, own(codes.PUMP_HCURVE)) * [flow, units.factor("length")],
        efficiency_curve=efficiency * [flow, 0.01],
        has_efficiency_curve=bool(own(codes.PUMP_ECURVE)),
        rated_power=0.0 if own(codes.PUMP_HCURVE) else own(codes.PUMP_POWER) * (1.0 if units.metric else _HORSEPOWER),
        initial_speed=own(codes.INITSETTING),
        speed_pattern=patterns[int(own(codes.LINKPATTERN))],
        price=own(codes.PUMP_ECOST) or project.get("option", codes.GLOBALPRICE),
        price_pattern=patterns[int(own(codes.PUMP_EPAT) or project.get("option", codes.GLOBALPATTERN))],
    )


def _demands(project: Project, junctions: np.ndarray, units: ModelUnits, patterns: list[str | None]) -> list[Demand]:
    # 2.2 gives a demand without a pattern the default one as it reads; 2.3 looks it up as it runs.
    default = patterns[int(project.get("option", codes.DEMANDPATTERN))] if project.version == "2.3" else None
    scale = units.factor("flow") * project.get("option", codes.DEMANDMULT)
    return [
        Demand(node, base * scale, patterns[project.get_int("demandpattern", node + 1, number)] or default, number)
        for node in junctions.tolist()
        for number in range(1, project.get_int("numdemands", node + 1) + 1)
        if (base := project.get("basedemand", node + 1, number))
    ]
