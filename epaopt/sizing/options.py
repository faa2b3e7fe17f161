"""What `size` can be asked."""

from typing import Literal

from pydantic import Field

from epaopt.base.settings import CASES, DECISIONS, LIMITS, PRICES, SEARCH, STATION, Section, option
from epaopt.hammer.options import Protection
from epaopt.study.options import LimitOptions, LongSearchOptions, Options
from epaopt.study.values import Id, Ids, Money, Quantity, Source

Action = Literal["keep", "replace", "parallel", "reline"]


class LoadCase(Section):
    """Something that may change at any moment of the run, or only at `time`.

    `flow` more is drawn at `node`, or at each of the `hydrants` or else each junction in turn, which needs
    `residual_pressure`. Demands are multiplied by `demand_factor`, or stop if `at_rest`. `tanks` are as in the `run`,
    at their `lowest`, or `full`. The links in `closed` are out of service, and with `largest_pump_out` that pump is.
    `min_pressure` and the table `limits` give the case its own floors.
    """

    name: str | None = None
    node: Id | None = None
    hydrants: Ids | None = None
    flow: Quantity | None = None
    residual_pressure: Quantity | None = None
    time: Quantity | None = None
    demand_factor: float = Field(default=1.0, gt=0, le=1000)
    at_rest: bool = False
    tanks: Literal["run", "lowest", "full"] = "run"
    closed: Ids | None = None
    largest_pump_out: bool = False
    min_pressure: Quantity | None = None
    limits: Source = None


class SourceLimits(Section):
    """What a reservoir may give, in the normal run and at a peak."""

    node: Id
    min_flow: Quantity | None = None
    max_flow: Quantity | None = None


class PipeSet(Section):
    """Pipes with a catalogue or actions of their own: any of keep, replace, parallel and reline.

    An `optional` pipe may be left out, as with a catalogue row of diameter 0.
    """

    pipes: Ids
    catalogue: Source = None
    actions: list[Action] | None = Field(default=None, min_length=1)
    optional: bool | None = None
    new_roughness: float | None = Field(default=None, gt=0)
    reline_cost_per_m: Money | None = None
    reline_roughness: float | None = Field(default=None, gt=0)


class PipeLimits(Section):
    """Limits for some pipes, sized or not, in place of the general ones."""

    pipes: Ids
    min_velocity: Quantity | None = None
    max_velocity: Quantity | None = None
    max_headloss: Quantity | None = None


class SurgeLimits(Protection):
    """An event that the design must stand, with the keys of `protect`.

    A vessel costs `vessel_cost` for each m³, and `vessel_fixed_cost` for being there.
    """

    vessel_cost: Money
    vessel_fixed_cost: Money = 0.0


class SizeOptions(Options, LimitOptions, LongSearchOptions):
    catalogue: Source = option(None, PRICES, "F", "A table of diameter_mm,cost_per_m.")
    pipes: Ids = option("all", DECISIONS, "IDS", "Pipes to size: a comma list, a glob, @file or all.")
    groups: list[Ids] = option([], DECISIONS, None, "Lists of pipes that share one diameter.")
    load_cases: list[LoadCase] = option([], CASES, None, "Further draws, such as fire flows.")
    surge: SurgeLimits | None = option(None, CASES, None, "A water hammer event that the design must stand.")
    pumps: Ids | None = option(None, STATION, "IDS", "The parallel pumps whose head follows from the design.")
    design_flow: Quantity | None = option(
        None, STATION, "Q", "The station's flow. Default: its duty point, or the demand."
    )
    efficiency: float | None = option(
        None, STATION, "X", "The pumps' efficiency, such as 0.84. Default: the model's.", gt=0, le=100
    )
    pump_catalogue: Source = option(
        None, STATION, "F", "Pump models to choose from. Without --catalogue, only the pumps change."
    )
    trim_cost: Money | None = option(None, STATION, "X", "Of trimming one of today's impellers.")
    drive_cost: Money | None = option(None, STATION, "X", "Of a variable-speed drive for one pump.")
    max_pumps: int = option(8, STATION, "N", "The most pumps in parallel.", ge=1, le=50)
    standby: int | None = option(
        None,
        STATION,
        "N",
        "Spare pumps, which are priced and closed. Default: the model's, or 1 for a profile.",
        ge=0,
        le=50,
    )
    profile: Source = option(None, STATION, "F", "A table of chainage and ground level, in place of a model.")
    suction_level: Quantity | None = option(
        None, STATION, "H", "Of the water at a profile's start. Default: the ground."
    )
    delivery_level: Quantity | None = option(None, STATION, "H", "Of the water at its end. Default: the ground.")
    hours: float = option(8760.0, STATION, "N", "Hours of pumping a year.", ge=0, le=8784)
    years: float | None = option(
        None, PRICES, "N", "The design life. With it, the yearly cost is minimised.", gt=0, le=500
    )
    interest: float = option(0.0, PRICES, "X", "Yearly interest, such as 0.06.", ge=0, le=1)
    escalation: float = option(0.0, PRICES, "X", "Yearly rise of the energy price, such as 0.02.", gt=-1, le=1)
    energy_price: Money = option(0.0, PRICES, "X", "Price of a kWh.")
    station_cost: Money = option(0.0, PRICES, "X", "Capital cost of a pumping station per kW.")
    trade_off: Literal["resilience", "running"] | None = option(
        None, SEARCH, "resilience|running", "What a trade-off sets against cost."
    )
    rehabilitate: bool = option(
        False,
        DECISIONS,
        "--rehabilitate/--no-rehabilitate",
        "Each pipe may be kept for nothing, replaced, or paralleled.",
    )
    new_roughness: float | None = option(
        None, DECISIONS, "C", "The roughness of new pipes, as the model has it. Default: the catalogue's.", gt=0
    )
    pipe_sets: list[PipeSet] = option([], DECISIONS, None, "Pipes with their own catalogue, actions or relining.")
    max_headloss: Quantity | None = option(None, LIMITS, "10m/km", "Highest head loss along a pipe.")
    pipe_limits: list[PipeLimits] = option([], LIMITS, None, "Limits on velocity and head loss by pipe.")
    end_level: Literal["start", "as-is", "free"] | None = option(
        None,
        LIMITS,
        "start|as-is|free",
        "The least that tanks end at. Default: the lower of their start and where they end today.",
    )
    fire_flow: Quantity | None = option(None, CASES, "Q", "Drawn at each hydrant in turn, at any hour.")
    hydrants: Ids | None = option(None, CASES, "IDS", "The junctions that have one. Default: all.")
    residual_pressure: Quantity | None = option(
        None, CASES, "P", "The least pressure during a fire or an outage. Default: 14m."
    )
    peak_factor: float | None = option(
        None, CASES, "X", "The limits also hold at this multiple of each hour's demand.", gt=0, le=1000
    )
    outages: Ids | None = option(
        None, CASES, "each|IDS", "Each pipe and pump, or each of these links, may be out of service at any hour."
    )
    sources: list[SourceLimits] = option([], LIMITS, None, "Limits on what reservoirs give.")
    split: bool = option(
        False, DECISIONS, "--split/--no-split", "A pipe may be laid in two sizes, where that is cheaper."
    )
