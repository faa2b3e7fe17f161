"""Written by `tools/generate.py`. To change it, change the options' declarations and run that."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal

from epaopt.api.calling import call, open_to_study_keys

if TYPE_CHECKING:
    from epaopt.api.types import Ids, Keys, Model, Path, Quantity, Table
    from epaopt.hammer.result import SurgeResult


@open_to_study_keys
def surge(
    model: Model | None = None,
    *,
    study: Path | None = None,
    engine: Literal["auto", "2.2", "2.3"] | None = None,
    trip: Ids | None = None,
    inertia: Quantity | None = None,
    rpm: float | None = None,
    four_quadrant: Table | None = None,
    close: Ids | None = None,
    closure_time: Quantity | None = None,
    closure_law: Literal["linear", "flow", "gate", "butterfly", "ball", "globe"] | None = None,
    start: Quantity | Sequence[Quantity] | None = None,
    check_valve_time: Quantity | None = None,
    valves: Literal["modulate", "frozen"] | None = None,
    valve_stroke_time: Quantity | None = None,
    ramps: Sequence[Keys] | None = None,
    trips: Sequence[Keys] | None = None,
    starts: Sequence[Keys] | None = None,
    strokes: Sequence[Keys] | None = None,
    demands: Sequence[Keys] | None = None,
    datasheets: Table | None = None,
    min_pressure: Quantity | None = None,
    max_pressure: Quantity | None = None,
    limits: Table | None = None,
    vessels: Sequence[Keys] | None = None,
    surge_tanks: Sequence[Keys] | None = None,
    one_way_tanks: Sequence[Keys] | None = None,
    flywheels: Sequence[Keys] | None = None,
    air_valves: Sequence[Keys] | None = None,
    relief_valves: Sequence[Keys] | None = None,
    duration: Quantity | None = None,
    time_step: Quantity | None = None,
    wave_speed: Quantity | None = None,
    walls: Sequence[Keys] | None = None,
    catalogue: Table | None = None,
    friction: Literal["steady", "quasi-steady", "unsteady"] | None = None,
    friction_formula: Literal["colebrook", "haaland"] | None = None,
    cavitation: bool | None = None,
    cavity_model: Literal["vapour", "gas"] | None = None,
    intake_levels: Mapping[str, Quantity] | None = None,
    vapour_pressure: Quantity | None = None,
    record: Ids | None = None,
    record_links: Ids | None = None,
    workers: int | None = None,
    cluster: str | None = None,
) -> SurgeResult:
    """Simulate water hammer, starting from EPANET's steady state.

    A keyword that is None takes the study's value, or else its default.

    Args:
        model: The path of an .inp or .net file, or a WNTR model.
        study: A TOML file that holds any of these options. What is given directly wins over it.
        engine: The EPANET version. The default is 2.3 where it agrees with 2.2.
        trip: Pumps that lose power; or each: every pump, every station or well field, and all, in turn.
        inertia: Of pump and motor, in kg m2; 0 stops the flow at once. Default: estimated.
        rpm: The pumps' full speed. Default: 1480.
        four_quadrant: Tripped pumps have no check valve, and follow these curves.
        close: Valves or pipes that are shut.
        closure_time: How long they take to shut. Default: 2s.
        closure_law: How a valve's flow area follows its stroke: linear, gate, butterfly, ball or globe; or flow, for
            one that acts as the line's outlet. Default: linear.
        start: When in the model's run the event comes, such as 6h or 0h,7h,19h. Default: 0; for each pump's trip, the
            least and the highest demand too.
        check_valve_time: How long check valves take to shut once the flow turns, so that they slam. Default: 0.
        valves: Whether PRVs, PSVs and FCVs follow their settings, or keep their openings. Default: modulate.
        valve_stroke_time: How long such a valve takes from shut to wide open. Default: 10s.
        ramps: Controlled stops, and changes of speed.
        trips: Pump trips, each with its own time and inertia.
        starts: Pump starts.
        strokes: Valve movements.
        demands: Sudden draws and bursts.
        datasheets: A table of pumps' datasheets, which replace the model's curves.
        min_pressure: Least pressure during the event, such as 0m.
        max_pressure: Highest pressure during the event, such as 16bar.
        limits: A table of pressure limits by node.
        vessels: Air vessels that are there.
        surge_tanks: Open surge tanks.
        one_way_tanks: One-way tanks.
        flywheels: Flywheels on pumps.
        air_valves: Air valves.
        relief_valves: Relief valves.
        duration: How long to simulate. Default: until the extremes stop growing.
        time_step: The solver's step. Default: 0.01s, or less on a short system.
        wave_speed: In all pipes. Default: 1000m/s.
        walls: Wave speeds, materials and pressure classes by pipe.
        catalogue: Gives pipes their material, wall and pressure class by diameter.
        friction: The friction model. Default: steady.
        friction_formula: For quasi-steady Darcy-Weisbach friction: colebrook or haaland. Default: colebrook.
        cavitation: Column separation. Default: on.
        cavity_model: Discrete vapour cavities, or gas cavities inside pipes. Default: vapour.
        intake_levels: By reservoir, the elevation at which its pipes join it.
        vapour_pressure: The gauge pressure at which the water boils. Default: -10.09m.
        record: Nodes whose head history is kept. Default: those beside the event.
        record_links: Links whose flow history is kept. Default: the event's.
        workers: Threads, for several events. Default: one for each core.
        cluster: Screen events on the workers of this dask scheduler.

    Raises:
        InputError: For bad input. Its `faults` name the file, the line and the remedy.
    """
    return call("surge", locals())
