"""The price of energy through a run: read from a model, applied to a replay, and written into a file."""

import math
from dataclasses import dataclass

import numpy as np

from epaopt.base.errors import bad_input
from epaopt.base.units import DAY, HOUR
from epaopt.engine.model import Model
from epaopt.engine.network import Network
from epaopt.engine.replay import Replay
from epaopt.inp.document import Document, quoted
from epaopt.inp.patch import Patch, number
from epaopt.inp.patterns import add_pattern, drop_our_patterns, refine_pattern_step
from epaopt.inp.times import set_time

_PATTERN = "epaopt_price"
_SHORTEST_STEP = 60


@dataclass(frozen=True, eq=False)
class Prices:
    """From `times[i]` seconds into the run, each pump pays `values[i]` per kWh. `dated` ones vary from day to day.

    `edges` are further times at which EPANET has to end a step, because the window of a demand charge opens or closes.
    """

    times: np.ndarray
    values: np.ndarray
    dated: bool = False
    edges: tuple[int, ...] = ()

    def at(self, time: np.ndarray) -> np.ndarray:
        return self.values[np.searchsorted(self.times, time, "right") - 1]

    def mean(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """The average price over each span of time."""
        totals = np.cumsum(np.diff(self.times, prepend=0)[:, None] * np.roll(self.values, 1, axis=0), axis=0)

        def total(time: np.ndarray) -> np.ndarray:
            band = np.searchsorted(self.times, time, "right") - 1
            return totals[band] + (time - self.times[band])[:, None] * self.values[band]

        end = np.maximum(end, start + 1)
        return (total(end) - total(start)) / (end - start)[:, None]


def model_prices(network: Network, time: np.ndarray) -> np.ndarray:
    """What the model's [ENERGY] section has each pump pay for a step that starts at each time."""
    factors = {name: network.multipliers(name, time) for name in {pump.price_pattern for pump in network.pumps}}
    columns = [pump.price * factors[pump.price_pattern] for pump in network.pumps]
    return np.array(columns).reshape(len(network.pumps), len(time)).T


def step_prices(replay: Replay, tariff: Prices | None = None) -> np.ndarray:
    """Each pump's price in each step of a run. A tariff is exact, also where it changes within a step."""
    own = model_prices(replay.network, replay.time)
    if tariff is None:
        return own
    given = tariff.mean(replay.time, replay.time + np.round(replay.hours * HOUR).astype(np.int64))
    return np.where(np.isnan(given), own, given)


def write_prices(model: Model, tariff: Prices | None, demand_charge: float | None) -> Document:
    """The model's document with these prices, so that EPANET's own energy report shows the same cost."""
    document = model.document if tariff is None else _write_tariff(model, tariff)
    if demand_charge is None or demand_charge == model.network.demand_charge:
        return document
    patch = Patch(document)
    if record := document.option("ENERGY", "DEMA"):
        patch.set_tokens(record, {len(record.tokens) - 1: number(demand_charge)})
    else:
        patch.append("ENERGY", f" Demand Charge {number(demand_charge)}")
    return patch.apply()


def _write_tariff(model: Model, tariff: Prices) -> Document:
    network, times = model.network, model.network.times
    priced = np.flatnonzero(~np.isnan(tariff.values[0]))
    changes = _changes(tariff, priced, times.duration)
    is_daily = not tariff.dated and times.duration >= DAY and len(changes) > 0
    step = math.gcd(times.pattern_step, *(changes + times.pattern_start).tolist(), DAY if is_daily else 0)
    # With a pattern start, EPANET miscounts the time to the next period and steps over it. It does stop to report.
    report_step = math.gcd(times.report_step, *changes.tolist()) if times.pattern_start else times.report_step
    for name, needed, own in (("pattern", step, times.pattern_step), ("report", report_step, times.report_step)):
        if needed < min(_SHORTEST_STEP, own):
            message = f"the tariff's times would need a {name} step of {needed} s"
            raise bad_input(message, "Put them, and the model's start clock time and pattern start, on whole minutes")
    document = _without_prices(model.document, network, priced)
    patch = Patch(refine_pattern_step(document, times.pattern_step, step))
    if report_step != times.report_step:
        set_time(patch, "Report Timestep", report_step)
    # EPANET looks a pattern up at (time + pattern start) / step, round and round.
    first = times.pattern_start // step
    last = first + DAY // step - 1 if is_daily else (times.pattern_start + times.duration - 1) // step
    periods = np.arange(first, last + 1)
    values = tariff.at(np.maximum(periods * step - times.pattern_start, 0))[np.argsort(periods % len(periods))]
    names: dict[bytes, str] = {}
    for pump in priced:
        if (key := values[:, pump].tobytes()) not in names:
            names[key] = add_pattern(patch, _PATTERN, _one_cycle(values[:, pump]), names.values())
    owners = {f"Pump {quoted(network.pumps[pump].id)}": names[values[:, pump].tobytes()] for pump in priced}
    if len(names) == 1 and len(priced) == len(network.pumps):
        owners = dict.fromkeys(["Global"], *names.values())
    for owner, name in owners.items():
        patch.append("ENERGY", f" {owner} Price 1", f" {owner} Pattern {name}")
    return patch.apply()


def _changes(tariff: Prices, pumps: np.ndarray, duration: int) -> np.ndarray:
    """The times at which a price changes in the run. That at the end of a day counts too, as the day may repeat."""
    changes = tariff.times[1:][(np.diff(tariff.values[:, pumps], axis=0) != 0).any(axis=1)]
    changes = np.append(changes, np.array([edge for edge in tariff.edges if edge], np.int64))
    first, last = tariff.at(np.array([0, DAY - 1]))[:, pumps]
    wraps = not tariff.dated and duration == DAY and (first != last).any()
    return np.append(changes[changes < duration], np.array([DAY] if wraps else [], np.int64))


def _without_prices(document: Document, network: Network, pumps: np.ndarray) -> Document:
    ids, patch, kept = {network.pumps[pump].id for pump in pumps}, Patch(document), set()
    for record in document.records("ENERGY"):
        at = len(record.tokens) - 2
        if record.starts("PRICE", at=at) or record.starts("PATT", at=at):
            if record.tokens[1] in ids if record.starts("PUMP") else len(ids) == len(network.pumps):
                patch.retire(record)
            else:
                kept.add(record.tokens[-1])
    drop_our_patterns(patch, _PATTERN, kept)
    return patch.apply()


def _one_cycle(values: np.ndarray) -> np.ndarray:
    lengths = (length for length in range(1, len(values) + 1) if len(values) % length == 0)
    return values[: next(n for n in lengths if (values.reshape(-1, n) == values[:n]).all())]
