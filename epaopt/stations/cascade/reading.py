"""From options to a line of stations, and to its flow model."""

import os
from dataclasses import dataclass

import numpy as np

from epaopt.base.errors import bad_input
from epaopt.base.text import listed
from epaopt.base.units import DAY, whole_seconds
from epaopt.economics.fitting import datasheets_by_pump, with_datasheets
from epaopt.economics.gui import step_notes
from epaopt.economics.prices import model_prices, write_prices
from epaopt.economics.rates import first_date, open_tariff, place_of, wall_clock
from epaopt.economics.tiers import Usage
from epaopt.engine.model import Model, load_model, read_document, read_structure
from epaopt.results.provenance import command_line
from epaopt.stations.cascade.flow_model import Cascade, OperatingLimits, measure_lifts
from epaopt.stations.cascade.options import CascadeOptions
from epaopt.stations.mains import Mains, read_mains

_MOST_STEPS = 2000


@dataclass(frozen=True, eq=False)
class Line:
    """The `model` has the tariff's prices. `edges` are the times of the plan's steps. `fixed` pumps have no drive."""

    model: Model
    mains: Mains
    edges: np.ndarray
    fixed: list[str]
    notes: tuple[str, ...]

    @property
    def priced(self) -> bool:
        return bool(model_prices(self.model.network, self.model.network.times.period_starts[:-1]).any())

    @property
    def beyond_the_flow_model(self) -> str:
        """What it has that the flow model cannot state, if anything."""
        parts = [f"pumps at a fixed speed ({listed(self.fixed)})"] if self.fixed else []
        boosters = [pump.id for pump in self.mains.boosters]
        return " and ".join(parts + [f"pumps with no tank between them ({listed(boosters)})"] * bool(boosters))


def read_line(options: CascadeOptions) -> Line:
    horizon = None if options.horizon is None else whole_seconds(options.horizon, "--horizon")
    step, document = whole_seconds(options.step, "--step"), read_document(options.model)
    network = read_structure(document, options.engine)
    ids = options.driven_ids if network.pumps else None
    driven = {network.pumps[at].id for at in network.pump_names().select(ids, "--variable-speed")} if ids else set()
    document = with_datasheets(document, options.datasheets, options.engine, driven)
    model = load_model(document, options.engine, horizon, DAY)
    duration = model.network.times.duration
    if duration > _MOST_STEPS * step:
        raise bad_input(f"the plan would have over {_MOST_STEPS:,} steps", "Shorten --horizon, or lengthen --step")
    model, notes = _with_prices(model, options)
    mains = read_mains(model, "a set of stations in series", _schedule_command(options), takes_boosters=True)
    if not network.tanks:
        raise bad_input("has no tank, so there is nothing to plan", "Use `epaopt dispatch`", document.name)
    fixed = [pump.id for pump in network.pumps if pump.id not in driven]
    return Line(model, mains, np.append(np.arange(0, duration, step), duration), fixed, (*model.warnings, *notes))


def _with_prices(model: Model, options: CascadeOptions) -> tuple[Model, list[str]]:
    if not (given := open_tariff(options.tariff, options.selection())):
        return model, []
    date = options.start_date or first_date(given.series, model.network.times.start_clock)
    wall, today = wall_clock(model.network, date, place_of(given.series, options.timezone)), model.replay()
    tariff, notes = given.during(model.network, wall, Usage.of(today.hours, today.power.sum(axis=1)), bool(date))
    notes += ["Demand charges are left out here."] * any(rate.demand for rate in given.rates)
    priced = model.repriced(write_prices(model, tariff, None))
    return priced, [*notes, *step_notes(model.network, priced.network)]


def _schedule_command(options: CascadeOptions) -> str:
    """For a layout that is no cascade."""
    words = ["epaopt", "schedule", options.model if isinstance(options.model, str | os.PathLike) else "MODEL.inp"]
    for tariff in options.tariff if isinstance(options.tariff, list) else [options.tariff]:
        words += ["--tariff", str(tariff)] if isinstance(tariff, str | os.PathLike | float) else []
    if ids := options.driven_ids:
        words += ["--variable-speed", ids if isinstance(ids, str) else ",".join(ids)]
    return f"This takes any model: `{command_line([*map(str, words)])}`"


def flow_model_of(line: Line, options: CascadeOptions) -> Cascade:
    network, edges = line.model.network, line.edges
    least, most = (
        None if flow is None else network.units.positive(flow, "flow", flag)
        for flow, flag in ((options.min_flow, "--min-flow"), (options.max_flow, "--max-flow"))
    )
    printed = {pump: sheet.least_flow for pump, sheet in datasheets_by_pump(network, options.datasheets).items()}
    least_given = [least or printed.get(pump.id) for pump in network.pumps]
    lifts, least_flows, most_flows = measure_lifts(line.model, line.mains, least_given, most)
    fine = np.union1d(edges, network.times.period_starts)

    def totals(rates: np.ndarray) -> np.ndarray:
        return np.add.reduceat(rates * np.diff(fine)[:, None], np.searchsorted(fine, edges[:-1]))

    price = totals(model_prices(network, fine[:-1])) / np.diff(edges)[:, None]
    return Cascade(
        model=line.model,
        lifts=lifts,
        edges=edges,
        price=price if line.priced else price + 1,
        draw=totals(np.array([line.mains.draw(tank.node, fine[:-1]) for tank in network.tanks]).T),
        least=least_flows,
        most=most_flows,
        end_level=np.array([tank.initial if options.end_level == "start" else -np.inf for tank in network.tanks]),
        limits=OperatingLimits.of_the_plant(network),
        as_epanet=options.cost_model == "epanet",
    )
