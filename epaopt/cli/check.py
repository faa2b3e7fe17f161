from epaopt.cli import flags


def check(
    model: flags.Model = None,
    tariff: flags.Tariff = None,
    carbon: flags.Carbon = None,
    start_date: flags.StartDate = None,
    demand_charge: flags.DemandCharge = None,
    start_cost: flags.StartCost = None,
    horizon: flags.Horizon = None,
    min_pressure: flags.MinPressure = None,
    max_pressure: flags.MaxPressure = None,
    min_velocity: flags.MinVelocity = None,
    max_velocity: flags.MaxVelocity = None,
    limits: flags.Limits = None,
    max_starts: flags.MaxStarts = None,
    max_switches: flags.MaxSwitches = None,
    min_on: flags.MinOn = None,
    min_off: flags.MinOff = None,
    end_level: flags.EndLevel = None,
    reserve: flags.Reserve = None,
    check_step: flags.CheckStep = None,
    engine: flags.Engine = None,
    study: flags.Study = None,
    json: flags.Json = None,
    csv: flags.Csv = None,
    report: flags.Report = None,
) -> None:
    """Cost, energy, tanks, pressures and faults of a model as it stands.

    \b
    Example:
      epaopt check networks/nushabad.inp --tariff examples/nushabad_tariff.csv
    """
    given = dict(locals())
    from epaopt.cli.running import run_command
    from epaopt.report.scheduling import check_layout
    from epaopt.scheduling.api import run_check
    from epaopt.scheduling.options import ScheduleOptions

    run_command(ScheduleOptions, given, lambda options, _: run_check(options), check_layout)
