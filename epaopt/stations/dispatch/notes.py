"""What to know of a dispatch before acting on it."""

import re
from collections.abc import Iterator

import numpy as np

from epaopt.base.text import clauses
from epaopt.base.units import Quantity
from epaopt.service.pump_audit import RANGE_IN_WORDS, is_preferred
from epaopt.stations.dispatch.operations import Operations
from epaopt.stations.dispatch.pumps import Station, Unit

_BEYOND = 1.001  # times a datasheet's last flow


def _at_full_speed(found: Operations, pump: int) -> tuple[np.ndarray, np.ndarray]:
    """The duties in which a pump runs, and its point on its curve in each."""
    duties = np.flatnonzero(found.speed[:, pump])
    return duties, found.flow[duties, pump] / found.speed[duties, pump]


def off_their_best(pumps: list[Unit], found: Operations, hours: np.ndarray) -> Iterator[str]:
    parts = []
    for at, pump in enumerate(pumps):
        duties, flow = _at_full_speed(found, at)
        shares = flow / pump.best_flow
        if (is_outside := ~is_preferred(shares) & np.isfinite(shares)).any():
            span = f", and outside for {hours[duties[is_outside]].sum():,.0f} h" * (len(hours) > 1)
            parts.append(f"{pump.name} at {shares[np.abs(shares - 1).argmax()]:.0%} of it{span}")
    if parts:
        yield f"A pump runs outside {RANGE_IN_WORDS}, which wears it: {clauses(parts)}."


def curve_notes(station: Station, found: Operations, has_npsh: bool) -> Iterator[str]:
    show = station.shown.show
    for at, pump in enumerate(station.pumps):
        duties, flow = _at_full_speed(found, at)
        if flow.max(initial=0) > _BEYOND * pump.last_point:
            yield (
                f"Pump {pump.name} runs {flow.max() / pump.last_point - 1:.0%} beyond the last point of its datasheet "
                f"({show(pump.last_point, 'flow')} at full speed). "
                "Its curve is extrapolated there, and it may cavitate."
            )
        if pump.npsh is not None and len(duties) and not has_npsh:
            required = (found.speed[duties, at] ** 2 * np.interp(flow, pump.flow, pump.npsh)).max()
            yield f"Pump {pump.name} requires an NPSH of up to {show(required, 'length')}. See --npsh-available."


def unit_notes(station: Station, flow: Quantity | None, head: Quantity | None) -> Iterator[str]:
    for option, value, quantity in (("--flow", flow, "flow"), ("--head", head, "length")):
        is_bare = value is not None and not re.search("[a-df-z]", str(value).lower())
        if is_bare and station.given.factor(quantity) != station.shown.factor(quantity):
            given, shown = station.given.name(quantity), station.shown.name(quantity)
            yield f"{option} has no unit, and is read in {given}. Write {value}{shown} for the table's unit."
