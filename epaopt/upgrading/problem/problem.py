"""An upgrade problem, and how it follows from the options."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from epaopt.base.errors import Faults, bad_input
from epaopt.base.units import DAY, HOUR, clock, whole_seconds
from epaopt.economics.life_cycle import LifeCycle
from epaopt.economics.prices import model_prices, write_prices
from epaopt.engine import codes
from epaopt.engine.model import Model, load_model, read_document
from epaopt.engine.network import Network
from epaopt.engine.replay import Replay
from epaopt.inp.links import without_zero_diameters
from epaopt.inp.patch import Patch, number
from epaopt.inp.plant import set_valve
from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem.bill import cost_terms, read_bill, with_meter_terms
from epaopt.scheduling.problem.now import with_start_date
from epaopt.scheduling.problem.standing import find_standing
from epaopt.scheduling.problem.tariffs import with_open_tariffs
from epaopt.service.case import Case
from epaopt.service.cost import CostTerm
from epaopt.service.loads import Load
from epaopt.sizing.options import SizeOptions
from epaopt.sizing.problem.cases import DesignCase
from epaopt.study.options import TariffOptions
from epaopt.upgrading.options import UpgradeOptions
from epaopt.upgrading.problem.offers import Offers
from epaopt.upgrading.problem.operation import read_operation
from epaopt.upgrading.problem.pipes import PipeOffers, read_pipe_offers
from epaopt.upgrading.problem.price_lists import offered, read_tank_prices
from epaopt.upgrading.problem.pumps import read_pump_offers
from epaopt.upgrading.problem.service import RUNAWAY_PRESSURE, Service, read_service
from epaopt.upgrading.problem.valves import read_valve_offers
from epaopt.upgrading.problem.writing import with_pipes

_USUAL_YEARS = 25
_STEPS_PER_STEP, _SPARE_STEPS_PER_DAY = 4, 200  # after which a run that chatters is given up
_SPARE_UNBALANCED = 10  # steps, each of which takes all its trials, after which a run is given up
_AMPLE_RUN = 2 * DAY  # at most, since EPANET is slow to balance pipes that lose no head
_OF_SIZING = (
    "catalogue", "pipes", "pipe_sets", "new_roughness", "min_pressure", "limits", "load_cases", "fire_flow", "hydrants",
    "residual_pressure", "peak_factor", "outages",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Problem:
    """`base` is the model `before` with its demand grown. Designs are run for the `duration`, as that is in `today`.

    A `power_cut` of 0 seconds is none. The answer leads with the `caveats`.
    """

    before: Model
    base: Model
    today: Replay
    duration: int
    offers: Offers
    service: Service
    power_cut: int
    costs: tuple[CostTerm, ...]
    life: LifeCycle
    carbon_per_kwh: float
    notes: tuple[str, ...]
    caveats: tuple[str, ...] = ()

    @property
    def priced_from(self) -> int:
        """A run that is left running costs what its second half does."""
        return self.duration // 2 if self.service.is_standing else 0

    @property
    def longest_run(self) -> int:
        """In which the limits have to hold."""
        return self.duration * (2 if self.service.is_standing else 1)

    @property
    def runs_a_year(self) -> float:
        """Of the part that is priced."""
        return self.life.hours * HOUR / (self.duration - self.priced_from)

    @cached_property
    def loads(self) -> list[tuple[DesignCase, Load]]:
        return [(case, load) for case in self.service.cases for load in case.loads]

    @cached_property
    def districts(self) -> np.ndarray:
        """By node: a number for each part of today's network between its pumps and its optional pipes."""
        network, pipes = self.base.network, self.offers.pipes
        joins = network.link_kind != codes.PUMP
        joins[pipes.links[pipes.is_optional]] = False
        return network.components(joins)


def most_steps(model: Model, duration: int) -> int:
    return _STEPS_PER_STEP * (duration // model.network.times.hydraulic_step) + _SPARE_STEPS_PER_DAY * (
        duration // DAY + 1
    )


def most_unbalanced(today: Replay) -> int:
    """For a run that may be twice as long as `today`."""
    return 4 * int((~today.balanced).sum()) + _SPARE_UNBALANCED


def build_problem(options: UpgradeOptions) -> Problem:
    _check_mix(options)
    document = without_zero_diameters(read_document(options.model))[0]
    billing = with_start_date(with_open_tariffs(_billing_options(options)), document)
    model = load_model(document, options.engine, if_steady=DAY)
    bill = read_bill(model, billing)
    standing = find_standing(document, model, bill, billing) if options.long_run else None
    priced = standing.base if standing else model.repriced(write_prices(model, bill.tariff, options.demand_charge))
    duration = standing.days * DAY if standing else model.network.times.duration
    base, sizing = _grown(priced, options.demand_factor), _sizing_options(options)
    power_cut = 0 if options.power_cut is None else whole_seconds(options.power_cut, "--power-cut")
    today = Case(duration=duration, most_steps=most_steps(model, duration)).run(priced)
    if standing and today.pressure.high.max() > RUNAWAY_PRESSURE:
        return _for_one_run(options, today)
    offers, ample = _read_offers(priced, base, today, duration * (2 if standing else 1), options, sizing)
    service = read_service(today, ample, offers, options, sizing, standing is not None)
    costs = cost_terms(bill, base.network, True, (), 0.0)
    notes = [*model.warnings, *bill.notes, *(standing.notes if standing else ()), *offers.pipes.catalogue.warnings]
    return Problem(
        before=priced,
        base=base,
        today=today,
        duration=duration,
        offers=offers,
        service=service,
        power_cut=power_cut,
        costs=with_meter_terms(costs, standing.terms) if standing else costs,
        life=LifeCycle(options.years or _USUAL_YEARS, options.interest, options.escalation, 0.0, options.hours, 0.0),
        carbon_per_kwh=options.carbon_per_kwh,
        notes=(*notes, *_on_prices(today.network, options), *service.notes),
    )


def _for_one_run(options: UpgradeOptions, left_running: Replay) -> Problem:
    node = int(left_running.pressure.high.argmax())
    name, time = left_running.network.node_ids[node], clock(left_running.pressure.high_time[node])
    caveat = f"Neither the model nor a design can be left running: by {time}, the water at {name} has nowhere to go."
    return replace(build_problem(options.model_copy(update={"long_run": False})), caveats=(caveat,))


def _read_offers(
    before: Model, base: Model, today: Replay, longest_run: int, options: UpgradeOptions, sizing: SizeOptions
) -> tuple[Offers, Replay]:
    """And the run with the largest of their pipes, before demand grows."""
    network, faults = base.network, Faults()
    with faults.gather():
        pipes = read_pipe_offers(base, sizing)
    with faults.gather():
        pumps = read_pump_offers(base, options)
        operation = read_operation(base, pumps, longest_run, options)
    with faults.gather():
        volumes = read_tank_prices(options.tank_catalogue, network.units)
        growing = offered(network.tank_names(), options.tanks, "--tanks") if len(volumes) > 1 else []
    faults.raise_any()
    may_grow = np.array([at in growing and tank.volumes[-1] > 0 for at, tank in enumerate(network.tanks)], bool)
    duration = min(today.network.times.duration, _AMPLE_RUN)
    case = Case(duration=duration, most_steps=most_steps(base, duration), most_unbalanced=most_unbalanced(today))
    ample = case.run(_with_ample_pipes(before, pipes, options))
    return Offers(network, pipes, volumes, may_grow, pumps, read_valve_offers(base, ample, options), operation), ample


def _on_prices(network: Network, options: UpgradeOptions) -> Iterator[str]:
    if network.pumps and not model_prices(network, network.times.period_starts).any():
        yield "Neither the model nor a tariff gives a price, so energy counts for nothing. Give --tariff."
    if options.tank_catalogue is not None and not network.tanks:
        yield "The model has no tank, so none is bought. To offer one, draw a small one at its site."
    if options.pump_catalogue is not None and not network.pumps:
        yield "The model has no pump, so none is bought. To offer one, draw a small one at its site."
    if options.years is None:
        yield f"No life is given, so the works are paid for over {_USUAL_YEARS} years."


def _check_mix(options: UpgradeOptions) -> None:
    prices = ("catalogue", "tank_catalogue", "pump_catalogue", "valve_catalogue", "generator_catalogue")
    if all(getattr(options, name) is None for name in (*prices, "valves")) and not options.pipe_sets:
        raise bad_input("nothing is on offer", "Give a catalogue of pipes, tanks, pumps, valves or generators")
    if options.generator_catalogue is not None and options.power_cut is None:
        raise bad_input("generators are on offer, and the power never fails", "Give --power-cut, such as 2h")
    if options.method != "auto" or options.cluster:
        raise bad_input("upgrade has one method, and runs on one machine", "Leave out `method` and `cluster`")


def _billing_options(options: UpgradeOptions) -> ScheduleOptions:
    names = (*TariffOptions.model_fields, "demand_charge")
    return ScheduleOptions().model_copy(update={name: getattr(options, name) for name in names})


def _sizing_options(options: UpgradeOptions) -> SizeOptions:
    """With a catalogue, the pipes that no set names are on offer too."""
    given: dict[str, Any] = {name: getattr(options, name) for name in _OF_SIZING} | {"rehabilitate": True}
    if options.catalogue is None:
        del given["pipes"]
    if options.power_cut is not None and options.fire_flow is None and options.outages is None:
        del given["residual_pressure"]
    return SizeOptions().model_copy(update=given)


def _grown(model: Model, factor: float) -> Model:
    if factor == 1:
        return model
    patch = Patch(model.document)
    if record := model.document.option("OPTIONS", "DEMA", "MULT"):
        patch.retire(record)
    patch.append("OPTIONS", f" Demand Multiplier {number(model.network.demand_multiplier * factor)}")
    return model.edited(patch.apply())


def _with_ample_pipes(model: Model, pipes: PipeOffers, options: UpgradeOptions) -> Model:
    """Valves that are only drawn stand open."""
    network, patch = model.network, Patch(with_pipes(model.document, pipes, pipes.counts - 1))
    links = network.link_names("link", np.arange(len(network.link_ids)))
    for link in [] if options.valve_sites is None else links.select(options.valve_sites, "--valve-sites"):
        if network.link_kind[link] == codes.PRV:
            set_valve(patch, network.link_ids[link], None)
    return model.edited(patch.apply())
