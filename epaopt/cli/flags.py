"""Flags that commands share. Each defaults to None, so that a study's value shows through."""

from typing import Annotated, Any

import typer


def flag(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


Model = Annotated[
    str | None,
    typer.Argument(metavar="MODEL.inp", help="The EPANET model, unless the study names it.", show_default=False),
]
Study = Annotated[str | None, flag("F.toml", "A file that holds any of these options. A flag wins over it.")]
Engine = Annotated[str | None, flag("auto|2.2|2.3", "The EPANET version. Default: 2.3 if it agrees with 2.2.")]
Output = Annotated[str | None, flag("OUT.inp", "Where to write the model with the answer in it.", "--output", "-o")]
Json = Annotated[
    bool | None, typer.Option("--json", help="Print one JSON object, and nothing else.", show_default=False)
]
Report = Annotated[str | None, flag("F.html", "Write a report that opens offline.")]
Csv = Annotated[str | None, flag("DIR", "Write the result's tables into this folder.")]

MinPressure = Annotated[str | None, flag("P", "Least pressure at junctions, such as 30m, 40psi or 2bar.")]
MaxPressure = Annotated[str | None, flag("P", "Highest pressure at junctions.")]
MinVelocity = Annotated[str | None, flag("V", "In pipes, such as 0.5m/s.")]
MaxVelocity = Annotated[str | None, flag("V", "In pipes, such as 2m/s.")]
Limits = Annotated[str | None, flag("F", "A table of limits by node.")]

Method = Annotated[str | None, flag("NAME", "auto (the default), pso, pso-local, ga, chaos or milp.")]
Seed = Annotated[int | None, flag("N", "Seed of the search. Default: 0.")]
TimeLimit = Annotated[str | None, flag("TIME", "How long to search. Default: 60s.")]
MaxEvals = Annotated[int | None, flag("N", "Stop after N evaluations. With --seed, the answer is repeatable.")]
Workers = Annotated[int | None, flag("N", "Threads. Default: one for each core.")]

Cluster = Annotated[str | None, flag("ADDRESS", "Search on the workers of this dask scheduler.")]
Checkpoint = Annotated[str | None, flag("F", "Save the search here, and go on from it if it exists.")]
Pareto = Annotated[
    bool | None, typer.Option("--pareto/--no-pareto", help="Find the whole trade-off.", show_default=False)
]
Front = Annotated[str | None, flag("DIR", "Write a model for each point of the front into this folder.")]
Carbon = Annotated[str | None, flag("F", "A table of time,carbon_g_per_kwh, reported beside cost.")]
VariableSpeed = Annotated[str | None, flag("IDS", "Pumps whose speed may vary.")]
SpeedRange = Annotated[str | None, flag("LOW:HIGH", "Their speeds, as shares of the curve's. Default: 0.75:1.")]
Tariff = Annotated[str | None, flag("F", "A table of time,price. Default: the model's own prices.")]
StartDate = Annotated[str | None, flag("YYYY-MM-DD", "The run's first day, for a tariff with days or months.")]
DemandCharge = Annotated[float | None, flag("X", "Cost per kW of peak power. Default: the model's.")]
StartCost = Annotated[float | None, flag("X", "Cost of each pump start.")]
Horizon = Annotated[str | None, flag("TIME", "Length of the run, such as 24h. Default: the model's duration.")]
MaxStarts = Annotated[int | None, flag("N", "Starts per pump per day. A schedule's default: 4.")]
MaxSwitches = Annotated[int | None, flag("N", "On and off changes of all pumps together; lifts that default.")]
MinOn = Annotated[str | None, flag("TIME", "Shortest run.")]
MinOff = Annotated[str | None, flag("TIME", "Shortest rest.")]
EndLevel = Annotated[str | None, flag("start|as-is|free", "The least that tanks end at. A schedule's default: start.")]
Reserve = Annotated[str | None, flag("X%", "Every tank stays above this share of its depth, or above this level.")]
CheckStep = Annotated[
    str | None, flag("TIME|off", "Limits also hold at this hydraulic step. A schedule's default: 5min.")
]
