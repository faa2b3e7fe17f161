"""Two scenarios, by what they were asked and by what they found."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

from epaopt.report.layout import Sheet, figure, money
from epaopt.serve.workspace import INPUTS, Scenario

_FIGURES = {
    "cost": "Cost", "saving": "Saving", "energy_kwh": "Energy, kWh", "peak_kw": "Peak power, kW",
    "power_kw": "Power, kW",
    "long_run.cost_per_day": "Cost of a day, left running", "long_run.saving_per_year": "Saving in a year",
    "demand_cost": "Demand charge", "carbon_kg": "Carbon, kg", "water_age_h.max": "Oldest water, h",
    "leakage_m3": "Leaked, m³", "capital": "Capital", "payback_years": "Payback, years",
}  # fmt: skip


def differences(one: Scenario, other: Scenario) -> list[dict[str, Any]]:
    header = ["", *(f"{scenario.id} {scenario.title}" for scenario in (one, other))]
    sheets = [
        Sheet("Figures", [*header, "Change"], [*_figures(one, other)]),
        Sheet("What differs in the question", header, [*_options(one, other)], labels=3),
    ]
    return [asdict(sheet) for sheet in sheets if sheet.rows]


def _found(figures: Any, path: str) -> float | None:
    for key in path.split("."):
        figures = figures.get(key) if isinstance(figures, Mapping) else None
    return figures if isinstance(figures, int | float) else None


def _figures(*scenarios: Scenario) -> Iterator[list[str]]:
    both = [(scenario.outcome or {}).get("figures", {}) for scenario in scenarios]
    for path, name in _FIGURES.items():
        before, after = values = [_found(figures, path) for figures in both]
        if any(values):
            change = f"{figure(100 * (after - before) / abs(before), 1)}%" if before and after else ""
            yield [name, *(money(value) if value else "-" for value in values), change]
    if all(both):
        yield ["Limits broken", *(str(len(figures["violations"])) for figures in both), ""]


def _options(one: Scenario, other: Scenario) -> Iterator[list[str]]:
    first, second = ({"command": scenario.command, **scenario.study} for scenario in (one, other))
    for key in first | second:
        values = [str(study.get(key, "default")) for study in (first, second)]
        if values[0] != values[1]:
            yield [key, *(value.replace(f"{INPUTS}/", "") for value in values)]
    for path in sorted({*one.inputs} & {*other.inputs}):
        if (one.folder / path).read_bytes() != (other.folder / path).read_bytes():
            yield [path.removeprefix(f"{INPUTS}/"), "one content", "another"]
