"""`dynamics`."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial

from epaopt.base.errors import Violation, bad_input
from epaopt.base.settings import (
    RUN,
    STATION,
    option,
)
from epaopt.base.units import DAY, HOUR, clock, whole_seconds
from epaopt.economics.fitting import with_datasheets
from epaopt.engine.curves import head_at, kilowatts, rated_point
from epaopt.engine.model import Model, load_model, read_document
from epaopt.inp.controls import CLOSED, read_controls
from epaopt.results.result import ModelResult
from epaopt.stations.dynamics.rigid_column import Main, Switch
from epaopt.stations.mains import Mains, measure_main, read_mains
from epaopt.study.options import DatasheetOptions, Options
from epaopt.study.origin import with_origin
from epaopt.study.values import Quantity

if TYPE_CHECKING:
    from scipy.signal import StateSpace


_WHAT = "a pumped main"
_INSTEAD = "`dynamics` takes one reservoir, equal pumps in parallel, a main, and one tank with its demand"


class DynamicsOptions(Options, DatasheetOptions):
    horizon: Quantity | None = option(
        None, RUN, "TIME", "Length of the run, such as 24h. Default: the model's duration."
    )
    running: int | None = option(
        None, STATION, "N", "Pumps in the linear model and the series. Default: as at the start.", ge=1, le=100
    )
    max_pumps: int | None = option(
        None, STATION, "N", "Compare 1 to N pumps. Default: as many as the model has.", ge=1, le=100
    )
    on_level: Quantity | None = option(
        None, STATION, "H", "Tank level at which pumps start. Default: the model's control."
    )
    off_level: Quantity | None = option(
        None, STATION, "H", "Tank level at which they stop. Default: the model's control."
    )
    from_rest: bool = option(False, RUN, "--from-rest/--settled", "How the water starts. Default: settled.")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DynamicsResult(ModelResult):
    """The linear model is for `running` pumps, about the tank's starting level.

    So is `tables["series"]`, unless the model's pumps have levels of their own and no option overrules them.
    """

    running: int
    mean_demand_m3s: float
    _main: Main

    @property
    def configurations(self) -> pd.DataFrame:
        return self.tables["configurations"]

    @property
    def state_space(self) -> "StateSpace":
        """States and outputs: changes of flow (m³/s) and level (m). Inputs: of demand (m³/s) and static lift (m)."""
        from scipy.signal import StateSpace

        return StateSpace(*self._matrices(), np.eye(2), np.zeros((2, 2)))

    @property
    def poles(self) -> np.ndarray:
        """Per second. `StateSpace.poles` only works for one output, so they are given here."""
        return np.sort(np.linalg.eigvals(self._matrices()[0]))

    def _matrices(self) -> tuple[np.ndarray, np.ndarray]:
        return self._main.linearised(self.running, self._main.tank.initial)

    def _figures(self) -> dict[str, Any]:
        a, b = self._matrices()
        return {
            "configurations": self.configurations.reset_index().to_dict("records"),
            "running": self.running,
            "mean_demand_m3s": self.mean_demand_m3s,
            "pump_curve": self._main.pump.coef,
            "state_space": {"A": a, "B": b, "C": np.eye(2), "D": np.zeros((2, 2))},
            "poles": [{"real": pole.real, "imaginary": pole.imag} for pole in self.poles],
        }


@with_origin("dynamics")
def run_dynamics(options: DynamicsOptions) -> DynamicsResult:
    horizon = None if options.horizon is None else whole_seconds(options.horizon, "--horizon")
    document = with_datasheets(read_document(options.model), options.datasheets, options.engine)
    model = load_model(document, options.engine, horizon, DAY)
    mains, network = read_mains(model, _WHAT, _INSTEAD), model.network
    main = _read_main(model, mains, options)
    edges = np.union1d(network.times.period_starts, network.times.duration)
    demand, level = mains.draw(main.tank.node, edges[:-1]), main.tank.initial
    mean = float(demand @ np.diff(edges) / edges[-1])
    running = options.running or int(model.replay().on[:1].sum()) or len(network.pumps)
    columns = ["time_s", "pumps", "demand_m3s", "flow_m3s", "level_m", "pumped_m3", "hydraulic_kwh", "energy_kwh"]
    own = _own_switches(model, options)

    def simulated(switches: list[Switch], explicit: bool) -> pd.DataFrame:
        at_first = sum(switch.is_on for switch in switches)
        start = main.duty(at_first, level) if at_first and not options.from_rest else 0.0
        return pd.DataFrame(main.simulate(switches, edges, demand, start, explicit), columns=columns)

    rows, runs = [], {}
    for count in range(1, max(options.max_pumps or len(network.pumps), running) + 1):
        flow = main.duty(count, level)
        run = runs[count] = simulated(main.together(count), count == running)
        head, last = float(main.pump(flow / count)), run.iloc[-1]
        rows.append(
            {
                "pumps": count,
                "flow_m3s": flow,
                "head_m": head,
                "hydraulic_kwh_per_m3": float(kilowatts(1.0, head)) / HOUR,
                "meets_demand": flow >= mean,
                "energy_kwh": last.energy_kwh,
                "kwh_per_m3": last.energy_kwh / last.pumped_m3 if last.pumped_m3 > 0 else np.nan,
                "lowest_level_m": run.level_m.min(),
                "end_level_m": last.level_m,
            }
        )
    series = simulated(own, explicit=True) if own else runs[running]
    empty = series.time_s[series.level_m <= main.tank.minimum + 0.01]
    how = "the pumps on their own controls" if own else f"{running} pumps"
    found = [
        Violation(
            "tank_empty",
            main.tank.id,
            time,
            0.0,
            "m",
            f"With {how}, tank {main.tank.id} is empty at {clock(time)}",
            "Run more",
        )
        for time in empty[:1]
    ]
    return DynamicsResult(
        _model=model,
        _main=main,
        violations=tuple(found),
        warnings=model.warnings,
        tables={"configurations": pd.DataFrame(rows).set_index("pumps"), "series": series.set_index("time_s")},
        running=running,
        mean_demand_m3s=mean,
    )


def _read_main(model: Model, mains: Mains, options: DynamicsOptions) -> Main:
    network, station = model.network, mains.stations[0]

    def refuse(why: str) -> Exception:
        return bad_input(f"is not {_WHAT}: {why}", _INSTEAD, model.document.name)

    if len(mains.stations) > 1 or [tank.node for tank in network.tanks] != [station.target]:
        raise refuse(
            f"it has {len(mains.stations)} station(s) and {len(network.tanks)} tank(s), or does not pump into a tank"
        )
    tank, pump, curve = network.tanks[0], station.pumps[0], station.pumps[0].head_curve
    if different := [other.id for other in station.pumps if not np.array_equal(other.head_curve, curve)]:
        raise refuse(f"pumps {pump.id} and {different[0]} have different curves")
    rated = rated_point(curve)[0]
    samples = curve[:, 0] if len(curve) > 3 else rated * np.linspace(0.4, 1.4, 11)
    fitted = Polynomial(np.polynomial.polynomial.polyfit(samples, head_at(curve, samples), 2))
    flows = rated * len(station.pumps) * np.array([0, 0.35, 1])
    heads, inertance = measure_main(model, station, flows)
    losses = np.maximum(heads[1:] - heads[0], 1e-12)
    exponent = float(np.clip(np.log(losses[1] / losses[0]) / np.log(flows[2] / flows[1]), 1, 2))
    if inertance <= 0 or tank.maximum <= tank.minimum or fitted(0) <= heads[0]:
        raise refuse("it has no pipe after its pumps, or no depth in its tank, or its pumps cannot lift to the tank")
    levels = _switch_levels(model, options)
    return Main(
        fitted,
        pump.efficiency_curve,
        heads[0] - tank.initial,
        losses[1] / flows[2] ** exponent,
        exponent,
        inertance,
        tank,
        levels,
    )


def _controlled_levels(model: Model, pumps: Collection[str]) -> tuple[list[float], list[float]]:
    """The tank levels at which controls start any of these pumps, and those at which they stop one."""
    tank, unit = model.network.tanks[0], model.network.units.factor("length")
    controls = [c for c in read_controls(model.document) if c.enabled and c.node == tank.id and c.action.link in pumps]
    on, off = (
        [c.value * unit for c in controls if (c.action.setting in (CLOSED, "0")) == closes] for closes in (False, True)
    )
    return on, off


def _own_switches(model: Model, options: DynamicsOptions) -> list[Switch]:
    """None where all that ever run go together. One that no level starts stays as it is at first."""
    tank, switches = model.network.tanks[0], []
    for pump, is_on in zip(model.network.pumps, (model.replay().on[:1].sum(axis=0) > 0).tolist(), strict=True):
        on, off = _controlled_levels(model, [pump.id])
        start, stop = max(on, default=-np.inf), min([*off, tank.maximum])
        if on or is_on:
            switches.append(
                Switch(min(max(start, tank.minimum + 0.02), stop - 0.01), stop, is_on and tank.initial < stop)
            )
    is_overruled = any(given is not None for given in (options.running, options.on_level, options.off_level))
    return switches if len({switch[:2] for switch in switches}) > 1 and not is_overruled else []


def _switch_levels(model: Model, options: DynamicsOptions) -> tuple[float, float]:
    network, tank = model.network, model.network.tanks[0]
    on, off = _controlled_levels(model, [pump.id for pump in network.pumps])
    low, high = max(on, default=tank.level_at(0.1)), min(max(off, default=np.inf), tank.maximum)
    low = low if options.on_level is None else network.units.parse(options.on_level, "length", "--on-level")
    high = high if options.off_level is None else network.units.parse(options.off_level, "length", "--off-level")
    if high - low < 0.01 or high > tank.maximum:
        raise bad_input(
            "the pumps' switching levels leave no band inside the tank", "Give --on-level below --off-level"
        )
    return max(low, tank.minimum + 0.02), high
