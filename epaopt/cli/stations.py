from typing import Annotated

import typer

from epaopt.cli import flags
from epaopt.cli.flags import flag


def dispatch(
    model: Annotated[
        str | None, typer.Argument(metavar="STATION.csv|MODEL.inp", help="The pumps.", show_default=False)
    ] = None,
    flow: Annotated[str | None, flag("Q", "Such as 3.9m3/s. A station table's own unit is m3/h.")] = None,
    head: Annotated[str | None, flag("H", "Such as 64m.")] = None,
    duty: Annotated[str | None, flag("F", "A table of duty periods, in place of --flow and --head.")] = None,
    pumps: Annotated[str | None, flag("IDS", "Which of a model's pumps make up the station. Default: all.")] = None,
    variable_speed: flags.VariableSpeed = None,
    speed_range: flags.SpeedRange = None,
    throttle: Annotated[
        bool | None,
        typer.Option(
            "--throttle/--no-throttle",
            help="A valve may hold the flow down. Default: if no speed varies.",
            show_default=False,
        ),
    ] = None,
    method: flags.Method = None,
    seed: flags.Seed = None,
    time_limit: flags.TimeLimit = None,
    max_evals: flags.MaxEvals = None,
    workers: flags.Workers = None,
    engine: flags.Engine = None,
    study: flags.Study = None,
    json: flags.Json = None,
    csv: flags.Csv = None,
    report: flags.Report = None,
) -> None:
    """Choose a station's pumps and speeds for a duty, at least power.

    \b
    Example:
      epaopt dispatch examples/station.csv --flow 3.9m3/s --head 64m
    """
    given = dict(locals())
    from epaopt.cli.running import run_command
    from epaopt.report.stations import dispatch_layout
    from epaopt.stations.dispatch_api import DispatchOptions, run_dispatch

    run_command(DispatchOptions, given, run_dispatch, dispatch_layout)


def cascade(
    model: flags.Model = None,
    output: flags.Output = None,
    tariff: flags.Tariff = None,
    start_date: flags.StartDate = None,
    horizon: flags.Horizon = None,
    step: Annotated[str | None, flag("TIME", "Flows change at multiples of this. Default: 1h.")] = None,
    min_flow: Annotated[str | None, flag("Q", "Of a running pump. Default: where its efficiency curve starts.")] = None,
    max_flow: Annotated[str | None, flag("Q", "Of a pump. Default: where its efficiency curve ends.")] = None,
    end_level: Annotated[str | None, flag("start|free", "The least that tanks end at. Default: start.")] = None,
    cost_model: Annotated[
        str | None, flag("flow|epanet", "The cost to minimise: the flow model's (the default), or EPANET's own.")
    ] = None,
    method: flags.Method = None,
    seed: flags.Seed = None,
    time_limit: flags.TimeLimit = None,
    max_evals: flags.MaxEvals = None,
    workers: flags.Workers = None,
    engine: flags.Engine = None,
    study: flags.Study = None,
    json: flags.Json = None,
    csv: flags.Csv = None,
    report: flags.Report = None,
) -> None:
    """Plan each pump's hourly flow for stations in series, and write it as speeds.

    \b
    Example:
      epaopt cascade networks/doroudzan.inp --cost-model epanet -o planned.inp
    """
    given = dict(locals())
    from epaopt.cli.running import run_command
    from epaopt.report.stations import cascade_layout
    from epaopt.stations.cascade_api import CascadeOptions, run_cascade

    run_command(CascadeOptions, given, run_cascade, cascade_layout, writes_model=True)


def dynamics(
    model: flags.Model = None,
    horizon: flags.Horizon = None,
    running: Annotated[
        int | None, flag("N", "Pumps in the linear model and the series. Default: as at the start.")
    ] = None,
    max_pumps: Annotated[int | None, flag("N", "Compare 1 to N pumps. Default: as many as the model has.")] = None,
    on_level: Annotated[str | None, flag("H", "Tank level at which pumps start. Default: the model's control.")] = None,
    off_level: Annotated[str | None, flag("H", "Tank level at which they stop.")] = None,
    from_rest: Annotated[
        bool | None, typer.Option("--from-rest/--settled", help="How the water starts.", show_default=False)
    ] = None,
    engine: flags.Engine = None,
    study: flags.Study = None,
    json: flags.Json = None,
    csv: flags.Csv = None,
    report: flags.Report = None,
) -> None:
    """The rigid-column and state-space model of a pumped main.

    \b
    Example:
      epaopt dynamics networks/kermanshah.inp
    """
    given = dict(locals())
    from epaopt.cli.running import run_command
    from epaopt.report.stations import dynamics_layout
    from epaopt.stations.dynamics import DynamicsOptions, run_dynamics

    run_command(DynamicsOptions, given, lambda options, _: run_dynamics(options), dynamics_layout)
