"""What a project holds. The GUI keeps every property as the text that was typed, at a fixed place in an array."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from epaopt.inp.net.stream import Stream, StreamError

SIGNATURE = b"\x06\x09<EPANET2>"
_OLDEST, _NEWEST = 20005, 20201
_FIRST_SEEN = 20008  # it is not known whether older ones end with the mark
_END_MARK = -1
_COUNTS = 10  # of the kinds of object, which are told again where they stand
_QUALITY = ("initial_quality", "source_quality", "source_pattern", "source_type")
_PROPERTIES = {
    "junction": ("elevation", "demand", "pattern", "categories", "emitter", *_QUALITY),
    "reservoir": ("head", "pattern", *_QUALITY),
    "tank": (
        "elevation", "level", "min_level", "max_level", "diameter", "min_volume", "curve", "mixing", "fraction", "bulk",
        *_QUALITY, "overflow",
    ),
    "pipe": ("length", "diameter", "roughness", "minor_loss", "status", "bulk", "wall"),
    "pump": ("curve", "power", "speed", "pattern", "status", "efficiency", "price", "price_pattern"),
    "valve": ("diameter", "type", "setting", "minor_loss", "status"),
}  # fmt: skip
_OPTIONS = (
    "Units", "Headloss", "Specific Gravity", "Viscosity", "Trials", "Accuracy", "Unbalanced", "Pattern",
    "Demand Multiplier", "Emitter Exponent", "Status",
    "Quality", "Mass Units", "Diffusivity", "Trace Node", "Tolerance", "Segments",
    "Order Bulk", "Order Wall", "Global Bulk", "Global Wall", "Limiting Potential", "Roughness Correlation",
    "Duration", "Hydraulic Timestep", "Quality Timestep", "Pattern Timestep", "Pattern Start", "Report Timestep",
    "Report Start", "Start ClockTime", "Statistic",
    "Global Efficiency", "Global Price", "Global Pattern", "Demand Charge",
    "CheckFreq", "MaxCheck", "DampLimit",
)  # fmt: skip
_NEWEST_OPTIONS = (
    "HeadError",
    "FlowChange",
    "Demand Model",
    "Minimum Pressure",
    "Required Pressure",
    "Pressure Exponent",
)
NODES, LINKS = ("junction", "reservoir", "tank"), ("pipe", "pump", "valve")
Point = tuple[float, float]


@dataclass(frozen=True)
class Element:
    """`points` are a node's place or a link's bends. `demands` are a junction's, each as base, pattern and category."""

    id: str
    properties: Mapping[str, str]
    points: Sequence[Point]
    ends: Sequence[str] = ()
    demands: Sequence[Sequence[str]] = ()

    def __getitem__(self, name: str) -> str:
        return self.properties[name]


@dataclass(frozen=True)
class Series:
    """A pattern, with one column, or a curve."""

    id: str
    comment: str
    columns: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Label:
    text: str
    place: Point
    anchor: str


@dataclass(frozen=True)
class Backdrop:
    corners: Sequence[Point]
    units: int
    file: str
    offset: Point


@dataclass(frozen=True)
class Project:
    """A property or an option that is not set is empty."""

    title: Sequence[str]
    options: Mapping[str, str]
    patterns: Sequence[Series]
    curves: Sequence[Series]
    elements: Mapping[str, Sequence[Element]]
    controls: Sequence[str]
    rules: Sequence[str]
    labels: Sequence[Label]
    backdrop: Backdrop


def read_project(data: bytes) -> Project:
    stream = Stream(data)
    stream.take(str)
    if not _OLDEST <= (version := stream.take(int)) <= _NEWEST:
        raise StreamError(f"is a project of version {version}, and those from {_OLDEST} to {_NEWEST} can be read")
    for _ in range(_COUNTS):
        stream.take(int)
    title = [stream.take(str), *stream.texts()]
    options = _named(_OPTIONS + _NEWEST_OPTIONS * (version == _NEWEST), stream.array())
    stream.take(bool)  # whether new pipes take their length from the map
    project = Project(
        title=title,
        options=options,
        patterns=[Series(stream.take(str), stream.take(str), [[*stream.texts()]]) for _ in stream.repeats()],
        curves=[_curve(stream) for _ in stream.repeats()],
        elements={kind: [_element(stream, kind, version) for _ in stream.repeats()] for kind in _PROPERTIES},
        controls=[*stream.texts()],
        rules=[*stream.texts()],
        labels=[_label(stream) for _ in stream.repeats()],
        backdrop=Backdrop([_point(stream), _point(stream)], stream.take(int), stream.take(str), _point(stream)),
    )
    last = None
    while not stream.at_the_end:  # how the map is drawn and printed
        last = stream.next()
    if last != _END_MARK and version >= _FIRST_SEEN:
        raise StreamError("is cut short")
    return project


def _named(names: Sequence[str], values: Sequence[str]) -> Mapping[str, str]:
    return defaultdict(str, zip(names, (value.strip(" \t") for value in values), strict=False))


def _point(stream: Stream) -> Point:
    return stream.take(float), stream.take(float)


def _curve(stream: Stream) -> Series:
    name, comment, kind = stream.take(str), stream.take(str), stream.take(str)
    x, y = [*stream.texts()], [*stream.texts()]
    if len(x) != len(y):
        raise stream.damage()
    return Series(name, f"{kind}: {comment}", [x, y])


def _element(stream: Stream, kind: str, version: int) -> Element:
    name = stream.take(str)
    ends = [stream.take(str), stream.take(str)] if kind in LINKS else []
    points = [_point(stream) for _ in (stream.repeats() if kind in LINKS else range(1))]
    known = (key for key in _PROPERTIES[kind] if key != "overflow" or version == _NEWEST)
    properties = _named(("comment", "tag", *known), stream.array())
    demands = [[*demand.split("\r", 2), "", ""][:3] for demand in stream.texts()] if kind == "junction" else []
    return Element(name, properties, points, ends, demands)


def _label(stream: Stream) -> Label:
    label = Label(stream.take(str), _point(stream), stream.take(str))
    for _ in ("font", "size", "bold", "italic", "kind of meter", "metered element"):
        stream.next()
    return label
