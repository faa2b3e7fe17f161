from typing import Annotated

from epaopt.cli import flags
from epaopt.cli.flags import flag


def size(
    model: flags.Model = None,
    output: flags.Output = None,
    catalogue: Annotated[str | None, flag("F", "A table of diameter_mm,cost_per_m.")] = None,
    pipes: Annotated[str | None, flag("IDS", "Pipes to size: a comma list, a glob, @file or all.")] = None,
    min_pressure: flags.MinPressure = None,
    max_pressure: flags.MaxPressure = None,
    min_velocity: flags.MinVelocity = None,
    max_velocity: flags.MaxVelocity = None,
    limits: flags.Limits = None,
    pumps: Annotated[str | None, flag("IDS", "The parallel pumps whose head follows from the design.")] = None,
    design_flow: Annotated[str | None, flag("Q", "Their flow. Default: their duty point, or the demand.")] = None,
    efficiency: Annotated[float | None, flag("X", "Their efficiency, such as 0.84. Default: the model's.")] = None,
    pump_catalogue: Annotated[str | None, flag("F", "A table of pump models to choose from.")] = None,
    max_pumps: Annotated[int | None, flag("N", "The most pumps in parallel. Default: 8.")] = None,
    years: Annotated[float | None, flag("N", "The design life. With it, the yearly cost is minimised.")] = None,
    interest: Annotated[float | None, flag("X", "Yearly interest, such as 0.06.")] = None,
    escalation: Annotated[float | None, flag("X", "Yearly rise of the energy price, such as 0.02.")] = None,
    energy_price: Annotated[float | None, flag("X", "Per kWh.")] = None,
    hours: Annotated[float | None, flag("N", "Hours of pumping a year. Default: 8760.")] = None,
    station_cost: Annotated[float | None, flag("X", "Capital cost of a pumping station per kW.")] = None,
    trade_off: Annotated[str | None, flag("resilience|running", "What --pareto sets against cost.")] = None,
    method: flags.Method = None,
    seed: flags.Seed = None,
    time_limit: flags.TimeLimit = None,
    max_evals: flags.MaxEvals = None,
    workers: flags.Workers = None,
    pareto: flags.Pareto = None,
    front: flags.Front = None,
    cluster: flags.Cluster = None,
    checkpoint: flags.Checkpoint = None,
    engine: flags.Engine = None,
    study: flags.Study = None,
    json: flags.Json = None,
    csv: flags.Csv = None,
    report: flags.Report = None,
) -> None:
    """Pick the cheapest catalogue diameters, and write them into the model.

    \b
    Example:
      epaopt size networks/bisotun.inp --study examples/bisotun.toml -o sized.inp
    """
    given = dict(locals())
    from epaopt.cli.running import run_command
    from epaopt.joint import JointOptions, run_size
    from epaopt.report.sizing import size_layout

    run_command(JointOptions, given, run_size, size_layout, writes_model=True)
