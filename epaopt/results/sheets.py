"""Sentences and tables that several commands share."""

import math

from epaopt.engine.recording import STARVED_PRESSURE
from epaopt.report.layout import MOST_ROWS, Sheet, count, figure, money
from epaopt.results.result import ModelResult, Result


def verdict(result: Result) -> str:
    return "Every limit holds." if result.feasible else f"It has {count(len(result.violations), 'violation')}."


def pressure_figure(result: ModelResult, pressure: float) -> str:
    """In the model's unit. EPANET gives a junction that is cut off an absurd one."""
    return (
        "cut off" if pressure < STARVED_PRESSURE else figure(pressure / result._model.network.units.factor("pressure"))
    )


def pumps_sheet(result: ModelResult) -> Sheet:
    rows = [
        [
            pump.Index, figure(pump.hours, 1), str(pump.starts), figure(pump.energy_kwh, 1), figure(pump.kwh_per_m3, 3),
            figure(pump.efficiency_pct, 1), money(pump.cost),
        ]
        for pump in result.tables["pumps"].itertuples()
    ]  # fmt: skip
    return Sheet("Pumps", ["Pump", "Hours", "Starts", "kWh", "kWh/m³", "Efficiency %", "Cost"], rows)


def tanks_sheet(result: ModelResult) -> Sheet:
    units = result._model.network.units
    levels = result.tables["tanks"] / units.factor("length")
    header = ["Tank", "Start", "Lowest", "Highest", "End", "Minimum", "Maximum"]
    return Sheet(
        f"Tank levels, {units.name('length')}", header, [[t, *map(figure, row)] for t, *row in levels.itertuples()]
    )


def front_sheet(result: Result) -> Sheet:
    """Points spread along the whole front."""
    if "front" not in result.tables:
        return Sheet("Front", [], [])
    front = result.tables["front"]
    shown = front.iloc[:: math.ceil(len(front) / MOST_ROWS) or 1]
    rows = [
        [str(point), *(f"{value:.4g}" if abs(value) < 100 else money(value) for value in row)]
        for point, *row in shown.itertuples()
    ]
    return Sheet(f"Front of {count(len(front), 'point')}", ["Point", *(name.replace("_", " ") for name in front)], rows)
