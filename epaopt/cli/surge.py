from typing import Annotated

import typer

from epaopt.cli import flags
from epaopt.cli.flags import flag

Trip = Annotated[str | None, flag("IDS", "Pumps that lose power.")]
Inertia = Annotated[str | None, flag("X", "Of pump and motor, in kg m2; 0 stops the flow at once. Default: estimated.")]
Rpm = Annotated[float | None, flag("N", "The pumps' full speed. Default: 1480.")]
FourQuadrant = Annotated[str | None, flag("radial|F", "Tripped pumps have no check valve, and follow these curves.")]
Close = Annotated[str | None, flag("IDS", "Valves or pipes whose flow area shuts linearly.")]
ClosureTime = Annotated[str | None, flag("TIME", "Default: 2s.")]
Start = Annotated[str | None, flag("TIME", "When in the model's run the event comes, such as 6h. Default: 0.")]
Duration = Annotated[str | None, flag("TIME", "Default: 20s.")]
TimeStep = Annotated[str | None, flag("TIME", "Default: 0.01s, or less on a short system.")]
WaveSpeed = Annotated[str | None, flag("V", "In all pipes. Default: 1000m/s.")]
Catalogue = Annotated[str | None, flag("F", "Gives pipes their material, wall and pressure class by diameter.")]
Friction = Annotated[str | None, flag("steady|quasi-steady|unsteady", "Default: steady.")]
Cavitation = Annotated[
    bool | None,
    typer.Option("--cavitation/--no-cavitation", help="Column separation. Default: on.", show_default=False),
]
Record = Annotated[str | None, flag("IDS", "Nodes whose head history is kept. Default: those beside the event.")]
RecordLinks = Annotated[str | None, flag("IDS", "Links whose flow history is kept. Default: the event's.")]


def surge(
    model: flags.Model = None,
    trip: Trip = None,
    inertia: Inertia = None,
    rpm: Rpm = None,
    four_quadrant: FourQuadrant = None,
    close: Close = None,
    closure_time: ClosureTime = None,
    start: Start = None,
    duration: Duration = None,
    time_step: TimeStep = None,
    wave_speed: WaveSpeed = None,
    catalogue: Catalogue = None,
    friction: Friction = None,
    cavitation: Cavitation = None,
    min_pressure: flags.MinPressure = None,
    max_pressure: flags.MaxPressure = None,
    limits: flags.Limits = None,
    record: Record = None,
    record_links: RecordLinks = None,
    engine: flags.Engine = None,
    study: flags.Study = None,
    json: flags.Json = None,
    csv: flags.Csv = None,
    report: flags.Report = None,
) -> None:
    """Simulate water hammer. With no event, the network runs undisturbed.

    \b
    Example:
      epaopt surge networks/bisotun.inp --trip all --inertia 0 --wave-speed 1000 --max-pressure 140m
    """
    given = dict(locals())
    from epaopt.cli.running import run_command
    from epaopt.hammer.api import run_surge
    from epaopt.hammer.options import SurgeOptions
    from epaopt.report.hammer import surge_layout

    run_command(SurgeOptions, given, lambda options, _: run_surge(options), surge_layout)


def protect(
    model: flags.Model = None,
    at: Annotated[str | None, flag("NODES", "Where vessels may stand. Default: beside the event.")] = None,
    water_margin: Annotated[float | None, flag("X", "Share of a vessel that never empties. Default: 0.1.")] = None,
    trip: Trip = None,
    inertia: Inertia = None,
    rpm: Rpm = None,
    four_quadrant: FourQuadrant = None,
    close: Close = None,
    closure_time: ClosureTime = None,
    start: Start = None,
    duration: Duration = None,
    time_step: TimeStep = None,
    wave_speed: WaveSpeed = None,
    catalogue: Catalogue = None,
    friction: Friction = None,
    cavitation: Cavitation = None,
    min_pressure: flags.MinPressure = None,
    max_pressure: flags.MaxPressure = None,
    limits: flags.Limits = None,
    record: Record = None,
    record_links: RecordLinks = None,
    time_limit: flags.TimeLimit = None,
    engine: flags.Engine = None,
    study: flags.Study = None,
    json: flags.Json = None,
    csv: flags.Csv = None,
    report: flags.Report = None,
) -> None:
    """Size the smallest air vessels that keep an event within limits.

    \b
    Example:
      epaopt protect networks/bisotun.inp --trip all --inertia 0 --wave-speed 1000 --at J1 --max-pressure 140m
    """
    given = dict(locals())
    from epaopt.cli.running import run_command
    from epaopt.hammer.api import run_protect
    from epaopt.hammer.options import SurgeOptions
    from epaopt.report.hammer import protect_layout

    run_command(SurgeOptions, given, run_protect, protect_layout)
