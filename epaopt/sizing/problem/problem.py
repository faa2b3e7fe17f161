"""The sizing question: which pipes, from which catalogue, under what loads and limits."""

from dataclasses import dataclass, replace

import numpy as np

from epaopt.base.errors import Fault, Faults, bad_input
from epaopt.economics.life_cycle import LifeCycle
from epaopt.engine import codes
from epaopt.engine.model import Model, load_model, read_document, read_structure
from epaopt.engine.replay import Replay
from epaopt.inp.links import without_zero_diameters
from epaopt.service.limits import read_limits
from epaopt.sizing.options import SizeOptions
from epaopt.sizing.problem.cases import Case, read_cases
from epaopt.sizing.problem.choices import BESIDE, SIZED, TWIN, Choices, read_choices
from epaopt.sizing.problem.floors import complete_floors
from epaopt.sizing.problem.offers import PLACEHOLDER
from epaopt.sizing.problem.pipe_limits import PipeBounds, gradient_of, read_pipe_bounds
from epaopt.sizing.problem.service import Service, service_of
from epaopt.sizing.problem.station import Station, find_station

_PATIENCE = 3  # times today's steps. Vast pipes between tanks make EPANET chatter.


@dataclass(frozen=True, eq=False)
class Problem:
    """`model` has the largest pipes, so that placeholder diameters in the input do not matter.

    `today` is the run of the model as it stands, if that works.
    """

    model: Model
    today: Replay | None
    choices: Choices
    cases: list[Case]
    pipe_bounds: PipeBounds
    service: Service
    station: Station | None
    life: LifeCycle
    general_limits: tuple[float, float]  # on velocity and on head loss a metre, which unsized pipes are only told of
    warnings: tuple[str, ...]
    front: str | None = None  # what a front sets against cost

    @property
    def loads(self) -> int:
        return sum(len(case.hydrants) for case in self.cases)

    @property
    def stores_water(self) -> bool:
        """Whether tank levels move, so that one step's flows depend on all the steps before it."""
        return bool(self.model.network.times.duration and self.model.network.tanks)

    @property
    def fills_tanks_steadily(self) -> bool:
        """Whether the search takes the station to pump all the time, though in the file it may stop."""
        return self.stores_water and self.station is not None and not self.station.lifted.any()

    def built(self, design: np.ndarray, head: float) -> Model:
        """The model of the file for a design and its station's head."""
        document = self.choices.written(design)
        if self.station:
            document = self.station.written(document, self.model.network.units, head)
        return self.model.edited(document)


def build_problem(options: SizeOptions) -> Problem:
    choices = _read_choices(options)
    network, faults = choices.network, Faults()
    sized = choices.pipes[choices.role != BESIDE]
    with faults.gather():
        limits = read_limits(network, options, network.junctions, sized)
        twins = {choices.pipes[at]: choices.pipes[choices.lead[at]] for at in np.flatnonzero(choices.role == TWIN)}
        pipe_bounds = read_pipe_bounds(network, options, limits, sized, twins)
    if options.years is None and options.energy_price:
        faults.add(Fault("an energy price cannot be set against capital without a life", "Add --years and --interest"))
    faults.raise_any()
    model, today = _models(choices, options)
    life = LifeCycle(
        options.years, options.interest, options.escalation, options.energy_price, options.hours, options.station_cost
    )
    has_classes = bool(np.isfinite(choices.pressure_class).any())
    plain_floors = complete_floors(limits, options, model.replay(), today, np.zeros(len(network.node_ids), bool))
    cases = read_cases(network, options, plain_floors, has_classes)
    station = find_station(
        model, options, life, [(node, case.flow) for case in cases if case.flow for node in case.hydrants]
    )
    floors = plain_floors
    if station:  # on its discharge side, pressures are yet to be designed
        parts = network.components(network.link_kind != codes.PUMP)
        floors = complete_floors(limits, options, model.replay(), today, parts == parts[station.ends[1]])
        cases = read_cases(network, options, floors, has_classes)
    service = service_of(
        today or model.replay(), today is not None, options.end_level, station.pumps if station else []
    )
    warnings = [*model.warnings, *choices.catalogue.warnings, *choices.notes, *floors.notes]
    if not station and network.pumps and (life.per_peak_kw or life.per_mean_kw):
        warnings.append(
            "The model has several pumping stations, and all keep their curves. --pumps names one to design."
        )
    front = _front(options, life, station, bool(network.pumps))
    steepest = np.inf if options.max_headloss is None else gradient_of(options.max_headloss, "--max-headloss")
    general = float(limits.max_velocity[sized[0]]), steepest
    return Problem(model, today, choices, cases, pipe_bounds, service, station, life, general, tuple(warnings), front)


def _read_choices(options: SizeOptions) -> Choices:
    document, zeros = without_zero_diameters(read_document(options.model))
    choices, faults = read_choices(document, read_structure(document, options.engine), options), Faults()
    for record in (record for record in zeros if record.tokens[0] not in choices.ids):
        message = f"pipe '{record.tokens[0]}' has a diameter of 0"
        faults.add(Fault(message, "Give it one, or add it to --pipes", document.name, record.line))
    faults.raise_any()
    return choices


def _models(choices: Choices, options: SizeOptions) -> tuple[Model, Replay | None]:
    """The model with the largest pipes; and today's run, if all its pipes are laid and all its customers have water."""
    network, largest = choices.network, choices.written(choices.largest, every_twin=True)
    needed = choices.pipes[(choices.role == SIZED) & ~choices.switched]
    if (network.diameter[needed] >= PLACEHOLDER).all():
        today = load_model(choices.document, options.engine)
        run = today.replay()
        runs_dry = (run.empty[-1:] & ~run.empty[:1]).any()
        if run.sound and not runs_dry and (run.pressure.low[network.consumers] >= 0).all():
            return replace(today.edited(largest), given_up_after=_PATIENCE * len(run.time), _replays={}), run
    return load_model(largest, options.engine), None


def _front(options: SizeOptions, life: LifeCycle, station: Station | None, has_pumps: bool) -> str | None:
    if not options.pareto:
        return None
    front = options.trade_off or ("running" if life.per_mean_kw and has_pumps else "resilience")
    if (front == "resilience" and station) or (front == "running" and not life.per_mean_kw):
        remedy = "Running cost needs --years and --energy-price; resilience needs pumps that keep their curves"
        raise bad_input(f"there is no front of cost against {front} for this problem", remedy)
    return front
