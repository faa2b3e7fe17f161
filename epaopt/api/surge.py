"""Written by `tools/generate.py`. To change it, change the options' declarations and run that."""

from __future__ import annotations

from collections.abc import Sequence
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
    start: Quantity | None = None,
    trips: Sequence[Keys] | None = None,
    starts: Sequence[Keys] | None = None,
    strokes: Sequence[Keys] | None = None,
    demands: Sequence[Keys] | None = None,
    min_pressure: Quantity | None = None,
    max_pressure: Quantity | None = None,
    limits: Table | None = None,
    vessels: Sequence[Keys] | None = None,
    surge_tanks: Sequence[Keys] | None = None,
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
    vapour_pressure: Quantity | None = None,
    record: Ids | None = None,
    record_links: Ids | None = None,
) -> SurgeResult:
    """Simulate water hammer, starting from EPANET's steady state.

    A keyword that is None takes the study's value, or else its default.

    Args:
        model: The path of an .inp file, or a WNTR model.
        study: A TOML file that holds any of these options. What is given directly wins over it.
        engine: The EPANET version. The default is 2.3 where it agrees with 2.2.
        trip: Pumps that lose power.
        inertia: Of pump and motor, in kg m2; 0 stops the flow at once. Default: estimated.
        rpm: The pumps' full speed. Default: 1480.
        four_quadrant: Tripped pumps have no check valve, and follow these curves.
        close: Valves or pipes whose flow area shuts linearly.
        closure_time: How long they take to shut. Default: 2s.
        start: When in the model's run the event comes, such as 6h. Default: 0.
        trips: Pump trips, each with its own time and inertia.
        starts: Pump starts.
        strokes: Valve movements.
        demands: Sudden draws and bursts.
        min_pressure: Least pressure during the event, such as 0m.
        max_pressure: Highest pressure during the event, such as 16bar.
        limits: A table of pressure limits by node.
        vessels: Air vessels that are there.
        surge_tanks: Open surge tanks.
        air_valves: Air valves.
        relief_valves: Relief valves.
        duration: How long to simulate. Default: 20s.
        time_step: The solver's step. Default: 0.01s, or less on a short system.
        wave_speed: In all pipes. Default: 1000m/s.
        walls: Wave speeds, materials and pressure classes by pipe.
        catalogue: Gives pipes their material, wall and pressure class by diameter.
        friction: The friction model. Default: steady.
        friction_formula: For quasi-steady Darcy-Weisbach friction: colebrook or haaland. Default: colebrook.
        cavitation: Column separation. Default: on.
        vapour_pressure: The gauge pressure at which the water boils. Default: -10.09m.
        record: Nodes whose head history is kept. Default: those beside the event.
        record_links: Links whose flow history is kept. Default: the event's.

    Raises:
        InputError: For bad input. Its `faults` name the file, the line and the remedy.
    """
    return call("surge", locals())
