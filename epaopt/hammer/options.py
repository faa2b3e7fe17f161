"""What `surge` and `protect` can be asked. Times without a unit are in seconds, but for `start`, which is in hours."""

from typing import Literal

from pydantic import Field

from epaopt.study import Id, Ids, Money, Options, Quantity, Section, Source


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


class Stroke(Event):
    """A valve moves to `opening`, a share of its flow area, in `time`; or along a `curve` of (seconds, opening)."""

    links: Ids
    opening: float = Field(default=0.0, ge=0, le=1)
    time: Quantity | None = None
    curve: list[tuple[Money, Money]] = Field(default_factory=list)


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
    """An upright cylinder that stands on the pipe. `air_volume` is at the steady pressure."""

    volume: Quantity
    air_volume: Quantity
    area: Quantity | None = None
    exponent: float = Field(default=1.2, ge=1, le=1.4)


class SurgeTank(Throttled):
    area: Quantity
    height: Quantity | None = None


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

    start: Quantity = 0.0
    duration: Quantity | None = None
    time_step: Quantity | None = None
    trip: Ids | None = None
    inertia: Quantity | None = None
    rpm: float = Field(default=1480.0, gt=0)
    four_quadrant: Source = None
    close: Ids | None = None
    closure_time: Quantity = 2.0
    trips: list[Trip] = Field(default_factory=list)
    starts: list[Start] = Field(default_factory=list)
    strokes: list[Stroke] = Field(default_factory=list)
    demands: list[DemandChange] = Field(default_factory=list)
    wave_speed: Quantity | None = None
    walls: list[Wall] = Field(default_factory=list)
    catalogue: Source = None
    friction: Literal["steady", "quasi-steady", "unsteady"] = "steady"
    friction_formula: Literal["colebrook", "haaland"] = "colebrook"
    cavitation: bool = True
    vapour_pressure: Quantity = "-10.09m"
    vessels: list[Vessel] = Field(default_factory=list)
    surge_tanks: list[SurgeTank] = Field(default_factory=list)
    air_valves: list[AirValve] = Field(default_factory=list)
    relief_valves: list[ReliefValve] = Field(default_factory=list)
    min_pressure: Quantity | None = None
    max_pressure: Quantity | None = None
    limits: Source = None
    record: Ids | None = None
    record_links: Ids | None = None


class Protection(Transient):
    """`water_margin` is the share of a vessel that still holds water when the air has expanded most."""

    at: Ids | None = None
    water_margin: float = Field(default=0.1, ge=0.01, le=0.8)


class SurgeOptions(Options, Protection):
    """`surge` takes `protect`'s options too, so that one study serves both."""

    time_limit: Quantity | None = None
