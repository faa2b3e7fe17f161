"""The sizing question: which pipes, from which catalogue, under what loads and limits."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epaopt.base.errors import Fault, Faults, bad_input
from epaopt.economics.life_cycle import LifeCycle
from epaopt.engine import codes
from epaopt.engine.load_spec import NONE
from epaopt.engine.model import Model, load_model, read_document, read_structure
from epaopt.engine.replay import Replay
from epaopt.inp.links import without_zero_diameters
from epaopt.search.budget import DEFAULT_SECONDS
from epaopt.service.case import Case, Requirement
from epaopt.service.limits import read_limits
from epaopt.service.loads import Load, LoadRuns
from epaopt.sizing.options import SizeOptions
from epaopt.sizing.problem.cases import DesignCase, read_cases
from epaopt.sizing.problem.choices import BESIDE, SIZED, TWIN, Choices, read_choices
from epaopt.sizing.problem.floors import complete_floors
from epaopt.sizing.problem.offers import PLACEHOLDER
from epaopt.sizing.problem.pipe_limits import PipeBounds, gradient_of, read_pipe_bounds
from epaopt.sizing.problem.service import service_of
from epaopt.sizing.problem.station import Station, find_station
from epaopt.study.budgets import seconds_of

# Work is solutions times links, of which EPANET does about a million a second.
_QUICK_WORK = 2e5  # of a look at every moment, that each design can be given
_WORK_A_SECOND, _LEAST_SECONDS = 5e4, 20.0  # that such a look may take, for each second of the time limit
_PATIENCE = 3  # times today's steps. Vast pipes between tanks make EPANET chatter.


@dataclass(frozen=True, eq=False)
class Problem:
    """`model` has the largest pipes, so that placeholder diameters in the input do not matter.

    The model `as_it_stands` is there if it works. Each load is solved at the `most_moments` of the run,
    if that leaves out any.
    """

    model: Model
    as_it_stands: Model | None
    choices: Choices
    cases: list[DesignCase]
    pipe_bounds: PipeBounds
    service: Requirement
    station: Station | None
    life: LifeCycle
    general_limits: tuple[float, float]  # on velocity and on head loss a metre, which unsized pipes are only told of
    warnings: tuple[str, ...]
    most_moments: int | None
    front: str | None = None  # what a front sets against cost

    @property
    def today(self) -> Replay | None:
        return self.as_it_stands.replay() if self.as_it_stands else None

    @property
    def reference(self) -> Replay:
        return self.today or self.model.replay()

    @cached_property
    def loads_by_case(self) -> list[tuple[DesignCase, Load]]:
        return [(case, load) for case in self.cases for load in case.loads]

    @cached_property
    def loads(self) -> list[Load]:
        return [load for _, load in self.loads_by_case]

    @cached_property
    def solutions(self) -> int:
        """That it takes to judge a design at every moment."""
        steps = len(self.reference.time)
        return steps + sum(min(steps, self.most_moments or steps) if load.time is None else 1 for load in self.loads)

    @property
    def is_quick_to_judge(self) -> bool:
        """Or else no quicker for leaving moments out."""
        steps = len(self.reference.time)
        is_little_more = self.solutions <= 2 * (steps + len(self.loads))
        return is_little_more or not self.has_heavy_loads

    @property
    def has_heavy_loads(self) -> bool:
        return (self.solutions - len(self.reference.time)) * len(self.model.network.link_ids) > _QUICK_WORK

    @cached_property
    def likely_worst_states(self) -> np.ndarray:
        """By load, from the reference's run."""
        with LoadRuns(self.as_it_stands or self.model, self.loads, len(self.reference.time) or 1, 1) as runs:
            return runs.likely_worst_states()

    @property
    def most_steps(self) -> int:
        times = self.model.network.times
        return 4 * (times.duration // times.hydraulic_step + len(self.reference.time)) + 1

    def load_runs(self, model: Model, most_steps: int) -> LoadRuns:
        """To leave out a pipe that could be laid is no excuse for cutting customers off."""
        choices = self.choices
        optional = np.flatnonzero(choices.is_lead & choices.switched & choices.diameter.any(axis=1))
        return LoadRuns(
            model, self.loads, most_steps, self.most_moments, {choices.ids[at] for at in optional}, self.has_heavy_loads
        )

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


def build_problem(options: SizeOptions, halves: Mapping[str, str] | None = None) -> Problem:
    """`halves` are pipes that were split off others, with those others. The junction between them has no limits."""
    choices = _read_choices(options, halves or {})
    network, faults = choices.network, Faults()
    sized = choices.pipes[choices.role != BESIDE]
    twins = {network.link_at[half]: network.link_at[whole] for half, whole in (halves or {}).items()}
    joints = network.ends[list(twins), 0]
    twins |= {choices.pipes[at]: choices.pipes[choices.lead[at]] for at in np.flatnonzero(choices.role == TWIN)}
    with faults.gather():
        limits = read_limits(network, options, np.setdiff1d(network.junctions, joints), sized)
        pipe_bounds = read_pipe_bounds(network, options, limits, sized, twins)
    if options.years is None and options.energy_price:
        faults.add(Fault("an energy price cannot be set against capital without a life", "Add --years and --interest"))
    faults.raise_any()
    model, as_it_stands = _models(choices, options)
    today = as_it_stands.replay() if as_it_stands else None
    life = LifeCycle(
        options.years, options.interest, options.escalation, options.energy_price, options.hours, options.station_cost
    )
    has_classes, reference = bool(np.isfinite(choices.pressure_class).any()), today or model.replay()
    floors = complete_floors(limits, options, model.replay(), today, np.zeros(len(network.node_ids), bool), joints)
    cases = read_cases(reference, network, options, floors, has_classes)
    draws = [(load.hydrant, load.flow) for case in cases for load in case.loads if load.hydrant != NONE]
    if station := find_station(model, options, life, draws):  # on its discharge side, pressures are yet to be designed
        parts = network.components(network.link_kind != codes.PUMP)
        floors = complete_floors(limits, options, model.replay(), today, parts == parts[station.ends[1]], joints)
        cases = read_cases(reference, network, options, floors, has_classes)
    constraints = service_of(reference, today is not None, options, station.pumps if station else [])
    service = Requirement(Case(), tuple(constraints))
    warnings = [*model.warnings, *choices.catalogue.warnings, *choices.notes, *floors.notes]
    if not station and network.pumps and (life.per_peak_kw or life.per_mean_kw):
        warnings.append(
            "Pumps that controls switch, or of several stations, keep their curves. --pumps names a station to design."
        )
    front = _front(options, life, station, bool(network.pumps))
    steepest = np.inf if options.max_headloss is None else gradient_of(options.max_headloss, "--max-headloss")
    general = float(limits.max_velocity[sized[0]]), steepest
    moments = _most_moments(reference, cases, options)
    return Problem(
        model,
        as_it_stands,
        choices,
        cases,
        pipe_bounds,
        service,
        station,
        life,
        general,
        tuple(warnings),
        moments,
        front,
    )


def _most_moments(reference: Replay, cases: list[DesignCase], options: SizeOptions) -> int | None:
    work = _WORK_A_SECOND * max(seconds_of(options) or DEFAULT_SECONDS, _LEAST_SECONDS)
    loads = sum(load.time is None for case in cases for load in case.loads)
    moments = max(int(work / len(reference.network.link_ids) / max(loads, 1)), 1)
    return moments if loads and moments < len(reference.time) else None


def _read_choices(options: SizeOptions, halves: Mapping[str, str]) -> Choices:
    document, zeros = without_zero_diameters(read_document(options.model))
    choices, faults = read_choices(document, read_structure(document, options.engine), options, halves), Faults()
    for record in (record for record in zeros if record.tokens[0] not in choices.ids):
        message = f"pipe '{record.tokens[0]}' has a diameter of 0"
        faults.add(Fault(message, "Give it one, or add it to --pipes", document.name, record.line))
    faults.raise_any()
    return choices


def _models(choices: Choices, options: SizeOptions) -> tuple[Model, Model | None]:
    """The model with the largest pipes; and today's, if all its pipes are laid and all its customers have water."""
    network, largest = choices.network, choices.written(choices.largest, every_twin=True)
    needed = choices.pipes[(choices.role == SIZED) & ~choices.switched]
    if (network.diameter[needed] >= PLACEHOLDER).all():
        today = load_model(choices.document, options.engine)
        run = today.replay()
        runs_dry = (run.empty[-1:] & ~run.empty[:1]).any()
        if run.sound and not runs_dry and (run.pressure.low[network.consumers] >= 0).all():
            return replace(today.edited(largest), given_up_after=_PATIENCE * len(run.time), _replays={}), today
    return load_model(largest, options.engine), None


def _front(options: SizeOptions, life: LifeCycle, station: Station | None, has_pumps: bool) -> str | None:
    if not options.pareto:
        return None
    front = options.trade_off or ("running" if life.per_mean_kw and has_pumps else "resilience")
    if (front == "resilience" and station) or (front == "running" and not life.per_mean_kw):
        remedy = "Running cost needs --years and --energy-price; resilience needs pumps that keep their curves"
        raise bad_input(f"there is no front of cost against {front} for this problem", remedy)
    return front
