"""The commands, for the command line, the API and the manual. Their code is named here, and imported on first use."""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any


@dataclass(frozen=True)
class Command:
    """`run`, `options` and `result` are "module:name" within the package.

    `unused` are options that the command accepts only so that it can share a study with another.
    """

    summary: str
    example: str
    run: str
    options: str
    result: str
    infeasible_if: str | None = None
    searches: bool = False  # and so reports its progress
    writes_model: bool = False
    writes_study: bool = False
    unused: tuple[str, ...] = ()
    reads: str = "MODEL"

    def solve(self, options: Any, progress: Any) -> Any:
        return load(self.run)(options, progress) if self.searches else load(self.run)(options)


def load(name: str) -> Any:
    return resolve_name(f"epaopt.{name}")


_OF_A_PLAN = (
    "pumps", "step", "control", "served_tanks", "variable_speed", "speed_range", "demand_uncertainty", "scenarios",
    "method", "pso", "ga", "chaos", "seed", "time_limit", "max_evals", "workers", "pareto", "front", "cluster",
    "checkpoint", "warm_start", "commands",
)  # fmt: skip

COMMANDS = {
    "check": Command(
        summary="Cost, energy, tanks, pressures and faults of a model as it stands.",
        example="networks/nushabad.inp --tariff examples/nushabad_tariff.csv",
        run="scheduling.api:run_check",
        options="scheduling.options:ScheduleOptions",
        result="scheduling.answer.result:CheckResult",
        unused=_OF_A_PLAN,
    ),
    "schedule": Command(
        summary="Find a cheaper pump schedule, and write it into the model.",
        example="networks/nushabad.inp --tariff examples/nushabad_tariff.csv -o cheaper.inp",
        run="scheduling.api:run_schedule",
        options="scheduling.options:ScheduleOptions",
        result="scheduling.answer.result:ScheduleResult",
        infeasible_if="no schedule keeps the limits",
        searches=True,
        writes_model=True,
    ),
    "backtest": Command(
        summary="Plan day after day over past prices, and compare the costs.",
        example="networks/nushabad.inp --tariff examples/made_up_prices.csv --from 2026-03-02 --to 2026-03-08",
        run="scheduling.backtest.api:run_backtest",
        options="scheduling.backtest.options:BacktestOptions",
        result="scheduling.backtest.result:BacktestResult",
        searches=True,
        unused=("horizon", "start_date", "pareto", "front", "commands", "starts_made", "time_in_state"),
    ),
    "size": Command(
        summary="Pick the cheapest catalogue diameters, and write them into the model.",
        example="networks/bisotun.inp --study examples/bisotun.toml -o sized.inp",
        run="sizing.api:run_size",
        options="sizing.options:SizeOptions",
        result="sizing.result:SizeResult",
        infeasible_if="no design keeps the limits",
        searches=True,
        writes_model=True,
    ),
    "upgrade": Command(
        summary="Choose pipes, tanks, pumps, generators and their controls together.",
        example="--study examples/hilltown.toml",
        run="upgrading.api:run_upgrade",
        options="upgrading.options:UpgradeOptions",
        result="upgrading.answer.result:UpgradeResult",
        infeasible_if="nothing on offer keeps the limits",
        searches=True,
        writes_model=True,
        unused=("method", "pso", "ga", "chaos", "penalty_weight", "cluster"),
    ),
    "surge": Command(
        summary="Simulate water hammer, starting from EPANET's steady state.",
        example="networks/bisotun.inp --trip all --inertia 300 --wave-speed 1000 --max-pressure 140m",
        run="hammer.api:run_surge",
        options="hammer.options:SurgeOptions",
        result="hammer.result:SurgeResult",
        unused=("at", "devices", "water_margin", "time_limit"),
    ),
    "protect": Command(
        summary="Find the least protection that keeps events within limits.",
        example="networks/bisotun.inp --trip all --inertia 300 --wave-speed 1000 --at J1 --max-pressure 140m",
        run="hammer.api:run_protect",
        options="hammer.options:SurgeOptions",
        result="hammer.result:ProtectResult",
        infeasible_if="no device keeps the limits",
        searches=True,
        writes_study=True,
    ),
    "dispatch": Command(
        summary="Choose a station's pumps and speeds for a duty, at least power.",
        example="examples/station.csv --flow 3.9m3/s --head 64m",
        run="stations.dispatch.api:run_dispatch",
        options="stations.dispatch.api:DispatchOptions",
        result="stations.dispatch.api:DispatchResult",
        infeasible_if="the station cannot meet the duty",
        searches=True,
        reads="STATION.csv|MODEL",
    ),
    "cascade": Command(
        summary="Plan hourly flows for stations in series, and write them as speeds.",
        example="networks/doroudzan.inp --cost-model epanet -o planned.inp",
        run="stations.cascade.api:run_cascade",
        options="stations.cascade.options:CascadeOptions",
        result="stations.cascade.result:CascadeResult",
        infeasible_if="inflow and storage cannot meet the demand",
        searches=True,
        writes_model=True,
    ),
    "dynamics": Command(
        summary="The rigid-column and state-space model of a pumped main.",
        example="networks/kermanshah.inp",
        run="stations.dynamics.api:run_dynamics",
        options="stations.dynamics.api:DynamicsOptions",
        result="stations.dynamics.api:DynamicsResult",
    ),
}
