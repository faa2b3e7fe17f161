"""Quantities with units. Everything inside is SI, with pressure as metres of water."""

import math
import re
from dataclasses import dataclass, field

from epaopt.base.errors import bad_input

FOOT = 0.3048
INCH = 0.0254
HOUR = 3600
DAY = 86400
GRAVITY = 9.81
_GALLON = 0.003785411784
# EPANET's own rounded factors, so that a limit of 40 psi is the 40.00 that EPANET prints.
_PSI = FOOT / 0.4333
_KPA = _PSI / 6.895

FACTORS: dict[str, dict[str, float]] = {
    "length": {"m": 1, "mm": 1e-3, "cm": 1e-2, "km": 1e3, "ft": FOOT, "in": INCH},
    "pressure": {"m": 1, "ft": FOOT, "psi": _PSI, "kpa": _KPA, "bar": _PSI / 0.068948, "mpa": 1e3 * _KPA},
    "velocity": {"m/s": 1, "ft/s": FOOT, "fps": FOOT, "mps": 1},
    "volume": {"m3": 1, "l": 1e-3, "ft3": FOOT**3, "gal": _GALLON},
    "area": {"m2": 1, "ft2": FOOT**2},
    "inertia": {"kgm2": 1, "lbft2": 0.45359237 * FOOT**2},
    "time": {"ms": 1e-3, "s": 1, "min": 60, "h": HOUR, "d": DAY},
    "flow": {
        "m3/s": 1, "m3/min": 1 / 60, "m3/h": 1 / HOUR, "m3/d": 1 / DAY, "l/s": 1e-3, "l/min": 1e-3 / 60,
        "cfs": FOOT**3, "gpm": _GALLON / 60, "mgd": 1e6 * _GALLON / DAY, "imgd": 4546.09 / DAY,
        "afd": 43560 * FOOT**3 / DAY, "lps": 1e-3, "lpm": 1e-3 / 60, "mld": 1e3 / DAY,
        "cmh": 1 / HOUR, "cmd": 1 / DAY, "cms": 1,
    },
}  # fmt: skip
HEAD_UNITS = ("m", "ft")
_LEAST_SHOWN = 0.01
_SPELLINGS = {
    "s": ("sec", "secs", "second", "seconds"),
    "min": ("mins", "minute", "minutes"),
    "h": ("hr", "hrs", "hour", "hours"),
    "d": ("day", "days"),
    "m": ("meter", "meters", "metre", "metres", "mh2o", "mwc"),
    "ft": ("feet", "foot"),
    "in": ("inch", "inches", '"'),
}
_CANONICAL = {other: unit for unit, others in _SPELLINGS.items() for other in others}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")
_CLOCK = re.compile(r"\s*(\d+):([0-5]\d)(?::([0-5]\d))?\s*")

Quantity = float | str


def canonical_unit(unit: str) -> str:
    parts = (
        unit.lower().replace("³", "3").replace("²", "2").replace("·", "").replace("^", "").replace(" ", "").split("/")
    )
    return "/".join(_CANONICAL.get(part, part) for part in parts)


def to_si(value: Quantity, kind: str, bare_unit: str, option: str, factors: dict[str, float] | None = None) -> float:
    """A number or a text such as `40psi` in SI. A bare number is in `bare_unit`."""
    factors = factors or FACTORS[kind]
    if kind == "time" and (clock := _CLOCK.fullmatch(str(value))):
        return float(int(clock[1]) * HOUR + int(clock[2]) * 60 + int(clock[3] or 0))
    match = _QUANTITY.fullmatch(str(value))
    factor = match and factors.get(canonical_unit(match[2] or bare_unit))
    if not match or not factor or not math.isfinite(float(match[1]) * factor):
        raise bad_input(
            f"{option} is '{value}', which is not a {kind}",
            f"Give a number in {bare_unit}, or a number with one of these units: {', '.join(factors)}",
        )
    return float(match[1]) * factor


def whole_seconds(value: Quantity, option: str) -> int:
    """A span of a model's run, in hours unless it says otherwise. EPANET counts in seconds, so it is at least one."""
    return max(round(positive_si(value, "time", "h", option)), 1)


def positive_si(value: Quantity, kind: str, bare_unit: str, option: str) -> float:
    number = to_si(value, kind, bare_unit, option)
    if number <= 0:
        raise bad_input(f"{option} is '{value}'", f"Give a {kind} above zero")
    return number


def clock(seconds: float) -> str:
    """Elapsed time as h:mm, or h:mm:ss where the seconds matter."""
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}" + (f":{second:02d}" if second else "")


def span(seconds: float) -> str:
    """A length of time, in the unit in which it does not round to nothing."""
    if seconds >= HOUR / 10:
        return f"{seconds / HOUR:,.2f} h"
    return f"{seconds / 60:.0f} min" if seconds >= 60 else f"{seconds:.0f} s"


@dataclass(frozen=True)
class ModelUnits:
    """The units that a model's numbers are in, as the EPANET GUI shows them.

    EPANET 2.3's metres and feet of pressure are those of the model's own fluid, not of water. In such a model ours are
    too, and `column_gravity` is that fluid's specific gravity.
    """

    flow: str
    pressure: str
    column_gravity: float = field(default=1.0, compare=False)

    @property
    def pressure_factors(self) -> dict[str, float]:
        """By unit; "" is the model's own."""
        gravity = self.column_gravity
        factors = {unit: size / (1 if unit in HEAD_UNITS else gravity) for unit, size in FACTORS["pressure"].items()}
        return factors | {"": factors[self.pressure]}

    @property
    def metric(self) -> bool:
        return self.flow not in ("cfs", "gpm", "mgd", "imgd", "afd")

    def name(self, quantity: str) -> str:
        """The unit of `flow`, `pressure`, `length`, `diameter`, `velocity`, `area` or `volume`."""
        length, diameter = ("m", "mm") if self.metric else ("ft", "in")
        names = {"length": length, "diameter": diameter, "velocity": f"{length}/s"}
        names |= {"area": f"{length}2", "volume": f"{length}3"}
        return {"flow": self.flow, "pressure": self.pressure, **names}[quantity]

    def factor(self, quantity: str) -> float:
        """What one of the model's units is in SI."""
        return FACTORS[_kind(quantity)][self.name(quantity)]

    def parse(self, value: Quantity, quantity: str, option: str) -> float:
        factors = {unit: size for unit, size in self.pressure_factors.items() if unit and quantity == "pressure"}
        return to_si(value, _kind(quantity), self.name(quantity), option, factors)

    def positive(self, value: Quantity, quantity: str, option: str) -> float:
        return positive_si(value, _kind(quantity), self.name(quantity), option)

    def show(self, si: float, quantity: str) -> str:
        value = si / self.factor(quantity)
        if value == 0 or abs(value) >= _LEAST_SHOWN:
            return f"{value:,.2f} {self.name(quantity)}"
        if quantity in ("length", "pressure", "velocity"):  # further digits would be EPANET's rounding
            return f"{f'less than {_LEAST_SHOWN}' if value > 0 else '0.00'} {self.name(quantity)}"
        return f"{value:.1g} {self.name(quantity)}"


def _kind(quantity: str) -> str:
    return "length" if quantity == "diameter" else quantity
