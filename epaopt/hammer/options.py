"""What `surge` and `protect` can be asked. Times without a unit are in seconds, but for `start`, which is in hours."""

from typing import Literal

from pydantic import Field

from epaopt.base.settings import (
    DEVICES,
    EVENT,
    LIMITS,
    OUTPUT,
    PIPES,
    SEARCH,
    Section,
    option,
)
from epaopt.study.options import DatasheetOptions, Options
from epaopt.study.values import Id, Ids, Money, Output, Quantity, Source

ClosureLaw = Literal["linear", "flow", "gate", "butterfly", "ball", "globe"]


class Wall(Section):
    """What some pipes are made of. `creep` is Kelvin-Voigt elements: compliance (1/GPa) and retardation time (s)."""

    pipes: Ids = "all"
    wave_speed: Quantity | None = None
    material: str | None = None
    thickness: Quantity | None = None
    modulus_gpa: float | None = Field(default=None, gt=0)
    poisson: float | None = Field(default=None, ge=0, le=0.5)
    pressure_class: Quantity | None = None
    creep: list[tuple[Money, Money]] = Field(default_factory=list, max_length=8)


class Event(Section):
    at: Quantity = 0.0


class Trip(Event):
    pumps: Ids
    inertia: Quantity | None = None
    rpm: float | None = Field(default=None, gt=0)


class Start(Event):
    pumps: Ids
    time: Quantity = 2.0


class Ramp(Event):
    """Running pumps go to `speed`, a share of the one that they have, in `time`. A speed of 0 is a controlled stop."""

    pumps: Ids
    time: Quantity
    speed: float = Field(default=0.0, ge=0, le=2)


class Stroke(Event):
    """A valve moves to `opening`, a share of its travel, in `time`; or along a `curve` of (seconds, opening).

    `law` is a closure law's name, or a table of (opening, share of the flow area).
    """

    links: Ids
    opening: float = Field(default=0.0, ge=0, le=1)
    time: Quantity | None = None
    curve: list[tuple[Money, Money]] = Field(default_factory=list)
    law: ClosureLaw | list[tuple[Money, Money]] | None = None


class DemandChange(Event):
    """A junction draws `flow` more at its initial pressure, or bursts with a hole of `diameter`."""

    node: Id
    flow: Quantity | None = None
    diameter: Quantity | None = None
    time: Quantity = 0.0


class Throttled(Section):
    """The orifices are those for flow into the device and out of it. Without one there is no loss."""

    node: Id
    inflow_diameter: Quantity | None = None
    outflow_diameter: Quantity | None = None


class Vessel(Throttled):
    """An upright cylinder that stands on the pipe. `air_volume` is at the steady pressure.

    A bladder vessel has a `precharge` in its place: the pressure at which the air fills it.
    """

    volume: Quantity
    air_volume: Quantity | None = None
    precharge: Quantity | None = None
    area: Quantity | None = None
    exponent: float = Field(default=1.2, ge=1, le=1.4)


class SurgeTank(Throttled):
    area: Quantity
    height: Quantity | None = None


class OneWayTank(Section):
    """An open tank behind a check valve. It feeds the main when the pressure falls under its water `level`."""

    node: Id
    area: Quantity
    level: Quantity
    outflow_diameter: Quantity | None = None


class Flywheel(Section):
    """`inertia` is added to that of each pump."""

    pumps: Ids
    inertia: Quantity


class AirValve(Section):
    node: Id
    inflow_diameter: Quantity
    outflow_diameter: Quantity


class ReliefValve(Section):
    node: Id
    set_pressure: Quantity
    diameter: Quantity


class Transient(Section):
    """An event, the pipes' walls, the devices and the limits."""

    trip: Ids | None = option(
        None, EVENT, "IDS", "Pumps that lose power; or each: every pump, every station or well field, and all, in turn."
    )
    inertia: Quantity | None = option(
        None, EVENT, "X", "Of pump and motor, in kg m2; 0 stops the flow at once. Default: estimated."
    )
    rpm: float = option(1480.0, EVENT, "N", "The pumps' full speed.", gt=0)
    four_quadrant: Source = option(
        None, EVENT, "radial|F", "Tripped pumps have no check valve, and follow these curves."
    )
    close: Ids | None = option(None, EVENT, "IDS", "Valves or pipes that are shut.")
    closure_time: Quantity = option(2.0, EVENT, "TIME", "How long they take to shut. Default: 2s.")
    closure_law: ClosureLaw = option(
        "linear",
        EVENT,
        "LAW",
        "How a valve's flow area follows its stroke: linear, gate, butterfly, ball or globe; "
        "or flow, for one that acts as the line's outlet.",
    )
    start: Quantity | list[Quantity] = option(
        0.0,
        EVENT,
        "TIMES",
        "When in the model's run the event comes, such as 6h or 0h,7h,19h. "
        "Default: 0; for each pump's trip, the least and the highest demand too.",
    )
    check_valve_time: Quantity = option(
        0.0, EVENT, "TIME", "How long check valves take to shut once the flow turns, so that they slam. Default: 0."
    )
    valves: Literal["modulate", "frozen"] = option(
        "modulate",
        EVENT,
        "modulate|frozen",
        "Whether PRVs, PSVs and FCVs follow their settings, or keep their openings.",
    )
    valve_stroke_time: Quantity = option(
        10.0, EVENT, "TIME", "How long such a valve takes from shut to wide open. Default: 10s."
    )
    ramps: list[Ramp] = option([], EVENT, None, "Controlled stops, and changes of speed.")
    trips: list[Trip] = option([], EVENT, None, "Pump trips, each with its own time and inertia.")
    starts: list[Start] = option([], EVENT, None, "Pump starts.")
    strokes: list[Stroke] = option([], EVENT, None, "Valve movements.")
    demands: list[DemandChange] = option([], EVENT, None, "Sudden draws and bursts.")
    duration: Quantity | None = option(
        None, PIPES, "TIME", "How long to simulate. Default: until the extremes stop growing."
    )
    time_step: Quantity | None = option(
        None, PIPES, "TIME", "The solver's step. Default: 0.01s, or less on a short system."
    )
    wave_speed: Quantity | None = option(None, PIPES, "V", "In all pipes. Default: 1000m/s.")
    walls: list[Wall] = option([], PIPES, None, "Wave speeds, materials and pressure classes by pipe.")
    catalogue: Source = option(None, PIPES, "F", "Gives pipes their material, wall and pressure class by diameter.")
    friction: Literal["steady", "quasi-steady", "unsteady"] = option(
        "steady", PIPES, "steady|quasi-steady|unsteady", "The friction model."
    )
    friction_formula: Literal["colebrook", "haaland"] = option(
        "colebrook", PIPES, None, "For quasi-steady Darcy-Weisbach friction: colebrook or haaland."
    )
    cavitation: bool = option(True, PIPES, "--cavitation/--no-cavitation", "Column separation. Default: on.")
    cavity_model: Literal["vapour", "gas"] = option(
        "vapour", PIPES, "vapour|gas", "Discrete vapour cavities, or gas cavities inside pipes."
    )
    intake_levels: dict[Id, Quantity] = option(
        {}, PIPES, None, "By reservoir, the elevation at which its pipes join it."
    )
    vapour_pressure: Quantity = option("-10.09m", PIPES, None, "The gauge pressure at which the water boils.")
    vessels: list[Vessel] = option([], DEVICES, None, "Air vessels that are there.")
    surge_tanks: list[SurgeTank] = option([], DEVICES, None, "Open surge tanks.")
    one_way_tanks: list[OneWayTank] = option([], DEVICES, None, "One-way tanks.")
    flywheels: list[Flywheel] = option([], DEVICES, None, "Flywheels on pumps.")
    air_valves: list[AirValve] = option([], DEVICES, None, "Air valves.")
    relief_valves: list[ReliefValve] = option([], DEVICES, None, "Relief valves.")
    min_pressure: Quantity | None = option(None, LIMITS, "P", "Least pressure during the event, such as 0m.")
    max_pressure: Quantity | None = option(None, LIMITS, "P", "Highest pressure during the event, such as 16bar.")
    limits: Source = option(None, LIMITS, "F", "A table of pressure limits by node.")
    record: Ids | None = option(
        None, PIPES, "IDS", "Nodes whose head history is kept. Default: those beside the event."
    )
    record_links: Ids | None = option(None, PIPES, "IDS", "Links whose flow history is kept. Default: the event's.")


class Protection(Transient):
    at: Ids | None = option(
        None, DEVICES, "NODES", "Where devices may stand. Default: beside the event, or wherever they are needed."
    )
    devices: Source = option(
        None,
        DEVICES,
        "F",
        "A table of devices with sizes and prices, to find the cheapest of. Default: the least volume of air vessels.",
    )
    water_margin: float = option(
        0.1,
        DEVICES,
        "X",
        "The share of a vessel that still holds water when the air has expanded most.",
        ge=0.01,
        le=0.8,
    )


class SurgeOptions(Options, Protection, DatasheetOptions):
    """`surge` takes `protect`'s options too, so that one study serves both."""

    output: Output | None = option(None, OUTPUT, "F.toml", "Write a study with the events and the devices, for surge.")
    time_limit: Quantity | None = option(None, SEARCH, "TIME", "How long to search. Default: 60s.")
    workers: int | None = option(
        None, SEARCH, "N", "Threads, for several events. Default: one for each core.", ge=1, le=1024
    )
    cluster: str | None = option(None, SEARCH, "ADDRESS", "Screen events on the workers of this dask scheduler.")
