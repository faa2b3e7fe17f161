from typing import Annotated

from epaopt.cli import flags
from epaopt.cli.flags import flag


def schedule(
    model: flags.Model = None,
    output: flags.Output = None,
    tariff: flags.Tariff = None,
    carbon: flags.Carbon = None,
    start_date: flags.StartDate = None,
    demand_charge: flags.DemandCharge = None,
    start_cost: flags.StartCost = None,
    pumps: Annotated[str | None, flag("IDS", "Pumps to schedule: a comma list, a glob, @file or all.")] = None,
    horizon: flags.Horizon = None,
    step: Annotated[str | None, flag("TIME", "Pumps switch at multiples of this. Default: 1h.")] = None,
    max_starts: flags.MaxStarts = None,
    max_switches: flags.MaxSwitches = None,
    min_on: flags.MinOn = None,
    min_off: flags.MinOff = None,
    variable_speed: flags.VariableSpeed = None,
    speed_range: flags.SpeedRange = None,
    control: Annotated[str | None, flag("time|level", "Switch by the clock (default), or by tank levels.")] = None,
    demand_uncertainty: Annotated[str | None, flag("X%", "Hold also when demand is off by this much.")] = None,
    scenarios: Annotated[str | None, flag("F", "Hold also in this table of scenario,time,factor.")] = None,
    end_level: flags.EndLevel = None,
    reserve: flags.Reserve = None,
    check_step: flags.CheckStep = None,
    min_pressure: flags.MinPressure = None,
    max_pressure: flags.MaxPressure = None,
    min_velocity: flags.MinVelocity = None,
    max_velocity: flags.MaxVelocity = None,
    limits: flags.Limits = None,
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
    """Find a cheaper pump schedule, and write it into the model.

    \b
    Example:
      epaopt schedule networks/nushabad.inp --tariff examples/nushabad_tariff.csv -o cheaper.inp
    """
    given = dict(locals())
    from epaopt.cli.running import run_command
    from epaopt.report.scheduling import schedule_layout
    from epaopt.scheduling.api import run_schedule
    from epaopt.scheduling.options import ScheduleOptions

    run_command(ScheduleOptions, given, run_schedule, schedule_layout, writes_model=True)
