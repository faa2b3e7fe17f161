"""A project as the input file that the GUI would run for it, with its map."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from epaopt.base.errors import bad_input
from epaopt.base.text import CODE_PAGES
from epaopt.base.units import clock
from epaopt.inp.document import quoted
from epaopt.inp.net.project import LINKS, NODES, SIGNATURE, Element, Point, Project, read_project
from epaopt.inp.net.stream import StreamError

_NO_PLACE = -1e10
_MAP_UNITS = dict(enumerate(("Feet", "Meters", "Degrees", "None")))
_FACTORS_IN_A_LINE = 6
_LONGEST_COMMENT = 255
_ENERGY = ("Global Efficiency", "Global Price", "Global Pattern", "Demand Charge")
_REACTIONS = ("Order Bulk", "Global Bulk", "Global Wall", "Limiting Potential", "Roughness Correlation")
_TIMES = (
    "Duration", "Hydraulic Timestep", "Pattern Timestep", "Pattern Start", "Report Timestep", "Report Start",
    "Start ClockTime", "Statistic",
)  # fmt: skip
_SOLVER = (
    "Units", "Headloss", "Specific Gravity", "Viscosity", "Trials", "Accuracy", "CheckFreq", "MaxCheck", "DampLimit",
    "Pattern", "Demand Multiplier", "Emitter Exponent", "Diffusivity", "Tolerance",
)  # fmt: skip
_PRESSURE_DRIVEN = ("Demand Model", "Minimum Pressure", "Required Pressure", "Pressure Exponent")


def is_project(data: bytes) -> bool:
    return data.startswith(SIGNATURE)


def exported(data: bytes, name: str) -> bytes:
    """In a code page if one will do, since the GUI reads input files in the machine's own."""
    try:
        project = read_project(data)
    except StreamError as error:
        remedy = "Open it or its .bak in the EPANET GUI, and use File > Export > Network"
        raise bad_input(str(error), remedy, name) from None
    sections = _network(project) | _operation(project) | _quality(project) | _settings(project) | _map(project)
    lines = [line for section, own in sections.items() for line in (f"[{section}]", *own, "")]
    text = "".join(re.sub(r"[\x00-\x08\x0a-\x1f]", " ", line) + "\r\n" for line in (*lines, "[END]"))
    for page in CODE_PAGES:
        with suppress(UnicodeError):
            return text.encode(page, "surrogateescape")
    return text.encode("utf-8", "surrogateescape")


def _line(*words: str, comment: str = "") -> str:
    return (
        " " + "\t".join(quoted(word) for word in words if word) + (f"\t;{comment[:_LONGEST_COMMENT]}" * bool(comment))
    )


def _row(element: Element, numbers: Sequence[str], *words: str) -> str:
    """A number that is left empty is 0."""
    values = (element[name] or "0" for name in numbers)
    return _line(element.id, *element.ends, *values, *words, comment=element["comment"])


def _each(project: Project, *kinds: str) -> Iterator[Element]:
    return (element for kind in kinds for element in project.elements[kind])


def _listed(elements: Iterable[Element], name: str, before: str = "", between: str = "") -> list[str]:
    """For those that have the property."""
    return [_line(before, one.id, between, one[name]) for one in elements if one[name]]


def _number(text: str) -> float:
    with suppress(ValueError):
        return float(text)
    return math.nan


def _network(project: Project) -> dict[str, list[str]]:
    junctions, pipe_numbers = project.elements["junction"], ("length", "diameter", "roughness", "minor_loss")
    return {
        "TITLE": [";" * line.lstrip().startswith("[") + line for line in project.title],
        "JUNCTIONS": [_row(one, ("elevation", "demand"), one["pattern"]) for one in junctions],
        "RESERVOIRS": [_row(one, ("head",), one["pattern"]) for one in _each(project, "reservoir")],
        "TANKS": [*map(_tank, _each(project, "tank"))],
        "PIPES": [_row(one, pipe_numbers, one["status"]) for one in _each(project, "pipe")],
        "PUMPS": [*map(_pump, _each(project, "pump"))],
        "VALVES": [_row(one, ("diameter", "type", "setting", "minor_loss")) for one in _each(project, "valve")],
        "TAGS": _listed(_each(project, *NODES), "tag", "NODE") + _listed(_each(project, *LINKS), "tag", "LINK"),
        "DEMANDS": [
            _line(one.id, base.strip() or "0", pattern.strip(), comment=category.strip())
            for one in junctions
            if len(one.demands) > 1  # a single one is on the junction's own line
            for base, pattern, category in one.demands
        ],
        "EMITTERS": _listed(junctions, "emitter"),
    }


def _tank(tank: Element) -> str:
    numbers = "elevation", "level", "min_level", "max_level", "diameter", "min_volume"
    ending = (tank["curve"] or "*", "Yes") if tank["overflow"].lower() == "yes" else (tank["curve"],)
    return _row(tank, numbers, *ending)


def _pump(pump: Element) -> str:
    words = ["HEAD", pump["curve"]] if pump["curve"] else ["POWER", pump["power"]]
    return _row(
        pump, (), *words, *(word for key in ("speed", "pattern") if pump[key] for word in (key.upper(), pump[key]))
    )


def _operation(project: Project) -> dict[str, list[str]]:
    pumps = project.elements["pump"]
    statuses = _listed((one for one in pumps if abs(_number(one["speed"]) - 1) > 0), "speed")
    statuses += _listed((one for one in pumps if one["status"] == "Closed"), "status")
    statuses += _listed((one for one in _each(project, "valve") if one["status"] != "None"), "status")
    patterns, curves = [], []
    for pattern in project.patterns:
        (factors,) = pattern.columns
        firsts = range(0, len(factors), _FACTORS_IN_A_LINE)
        patterns += [
            f";{pattern.comment}",
            *(_line(pattern.id, *factors[at : at + _FACTORS_IN_A_LINE]) for at in firsts),
        ]
    for curve in project.curves:
        curves += [f";{curve.comment}", *(_line(curve.id, x, y) for x, y in zip(*curve.columns, strict=True))]
    energy = _options(project, _ENERGY)
    for name, word in {"efficiency": "Efficiency", "price": "Price", "price_pattern": "Pattern"}.items():
        energy += _listed(pumps, name, "Pump", word)
    return {
        "STATUS": statuses,
        "PATTERNS": patterns,
        "CURVES": curves,
        "CONTROLS": [*project.controls],
        "RULES": [*project.rules],
        "ENERGY": energy,
    }


def _quality(project: Project) -> dict[str, list[str]]:
    nodes, pipes, tanks = [*_each(project, *NODES)], project.elements["pipe"], project.elements["tank"]
    reactions = [*_options(project, _REACTIONS), f" Order Wall\t{int(project.options['Order Wall'].lower() != 'zero')}"]
    reactions += [f" Order Tank\t{order}" for order in filter(None, [project.options["Order Bulk"]])]
    reactions += _listed(pipes, "bulk", "Bulk") + _listed(pipes, "wall", "Wall") + _listed(tanks, "bulk", "Tank")
    return {
        "QUALITY": _listed(nodes, "initial_quality"),
        "SOURCES": [
            _line(one.id, one["source_type"], one["source_quality"], one["source_pattern"])
            for one in nodes
            if _number(one["source_quality"]) > 0
        ],
        "REACTIONS": reactions,
        "MIXING": [
            _line(one.id, one["mixing"], one["fraction"]) for one in tanks if one["mixing"].lower() not in ("mixed", "")
        ],
    }


def _options(project: Project, names: Iterable[str]) -> list[str]:
    return [f" {name}\t{project.options[name]}" for name in names if project.options[name]]


def _settings(project: Project) -> dict[str, list[str]]:
    options = project.options
    solver = _options(project, _SOLVER)
    solver += _options(project, (name for name in ("HeadError", "FlowChange") if _number(options[name]) > 0))
    solver += _options(project, _PRESSURE_DRIVEN if options["Demand Model"].upper() == "PDA" else ())
    solver.append(" Unbalanced\t" + ("Stop" if options["Unbalanced"].lower() == "stop" else "Continue 10"))
    detail = options["Trace Node" if options["Quality"].lower() == "trace" else "Mass Units"]
    solver.append(_line("Quality", options["Quality"] or "None", detail))
    return {
        "TIMES": [*_options(project, _TIMES), *_quality_step(options["Quality Timestep"])],
        "REPORT": [*_options(project, ["Status"]), " Summary\tNo", " Page\t0"],
        "OPTIONS": solver,
    }


def _quality_step(text: str) -> list[str]:
    """The GUI takes one of over an hour to be in minutes, as its first versions had it."""
    hours = sum(_number(part) / 60**at for at, part in enumerate(text.split(":")[:3]))
    return [f" Quality Timestep\t{clock(round(60 * hours)) if 1 < hours < math.inf else text}"] if text else []


def _place(point: Point) -> list[str]:
    return [f"{value:.12g}" for value in point]


def _map(project: Project) -> dict[str, list[str]]:
    def placed(kinds: Sequence[str]) -> list[str]:
        points = ((one.id, point) for one in _each(project, *kinds) for point in one.points)
        return [_line(name, *_place(point)) for name, point in points if _NO_PLACE not in point]

    backdrop = project.backdrop
    return {
        "COORDINATES": placed(NODES),
        "VERTICES": placed(LINKS),
        "LABELS": [f'{_line(*_place(label.place))}\t"{label.text}"\t{label.anchor}' for label in project.labels],
        "BACKDROP": [
            _line("DIMENSIONS", *(value for corner in backdrop.corners for value in _place(corner))),
            _line("UNITS", _MAP_UNITS.get(backdrop.units, "None")),
            f" FILE\t{backdrop.file}",
            _line("OFFSET", *_place(backdrop.offset)),
        ],
    }
