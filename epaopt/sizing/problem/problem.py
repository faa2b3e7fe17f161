"""The sizing question: which pipes, from which catalogue, under what loads and limits."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epaopt.base.errors import Fault, Faults, Violation, bad_input
from epaopt.economics.catalogue import Catalogue, read_catalogue
from epaopt.economics.life_cycle import LifeCycle
from epaopt.engine import codes
from epaopt.engine.model import Model, load_model, read_document, read_structure
from epaopt.engine.network import Network
from epaopt.inp.controls import read_controls, read_rules
from epaopt.inp.document import Document
from epaopt.inp.links import PipeEdit, edit_pipes, without_zero_diameters
from epaopt.inp.patch import Patch
from epaopt.service.limits import DEFAULT_FLOOR, TOLERANCE, Limits, limit_violations, read_limits, solution_violations
from epaopt.sizing.options import SizeOptions
from epaopt.sizing.problem.loads import Draw, read_draws, replay_case
from epaopt.sizing.problem.station import Station, find_station


@dataclass(frozen=True, eq=False)
class Choices:
    """The sized `pipes`, each in a `group` that shares one catalogue entry. A design holds each group's entry."""

    document: Document
    network: Network
    catalogue: Catalogue
    pipes: np.ndarray
    group: np.ndarray

    @cached_property
    def ids(self) -> list[str]:
        return [self.network.link_ids[pipe] for pipe in self.pipes]

    @cached_property
    def switched(self) -> np.ndarray:
        """Whether each pipe may be left out. A check valve cannot be closed, and a control would open a pipe again."""
        if self.catalogue.diameter[0] > 0:
            return np.zeros(len(self.pipes), bool)
        actions = [control.action for control in read_controls(self.document)]
        actions += [action for rule in read_rules(self.document) for action in (*rule.then, *rule.otherwise)]
        controlled = [self.network.link_at[action.link] for action in actions]
        return (self.network.link_kind[self.pipes] == codes.PIPE) & ~np.isin(self.pipes, controlled)

    @cached_property
    def smallest(self) -> np.ndarray:
        """Each group's first possible entry."""
        return ((np.bincount(self.group, ~self.switched) > 0) & (self.catalogue.diameter[0] == 0)).astype(np.int16)

    @cached_property
    def largest(self) -> np.ndarray:
        return np.full_like(self.smallest, len(self.catalogue.diameter) - 1)

    @cached_property
    def capital(self) -> np.ndarray:
        """By group and entry."""
        return np.outer(np.bincount(self.group, self.network.length[self.pipes]), self.catalogue.cost_per_m)

    def written(self, design: np.ndarray) -> Document:
        """No pipe is a closed pipe, so that the line stays for the GUI and for the next run."""
        catalogue, unit, edits = self.catalogue, self.network.units.factor("diameter"), {}
        for pipe, entry, switched in zip(self.pipes, design[self.group], self.switched, strict=True):
            edit = PipeEdit(None, is_open=False)
            if diameter := catalogue.diameter[entry] / unit:
                roughness = catalogue.roughness[entry] or None
                edit = PipeEdit(diameter, roughness, True if switched else None, catalogue.material[entry])
            edits[self.network.link_ids[pipe]] = edit
        patch = Patch(self.document)
        edit_pipes(patch, edits)
        return patch.apply()


@dataclass(frozen=True, eq=False)
class Problem:
    """`model` has the largest pipes, so that placeholder diameters in the input do not matter."""

    model: Model
    choices: Choices
    limits: Limits
    draws: list[Draw]
    station: Station | None
    life: LifeCycle
    warnings: tuple[str, ...]
    front: str | None = None  # what a front sets against cost

    @property
    def cases(self) -> list[Draw | None]:
        return [None, *self.draws]

    def case_limits(self, draw: Draw | None) -> Limits:
        return draw.limits(self.limits) if draw else self.limits

    def built(self, design: np.ndarray, head: float) -> Model:
        """The model of the file for a design and its station's head."""
        document = self.choices.written(design)
        if self.station:
            document = self.station.written(document, self.model.network.units, head)
        return self.model.edited(document)

    def violations(self, model: Model, design: np.ndarray) -> list[Violation]:
        """What a built model breaks in any load case, in its engine or else in the second one."""
        network, choices, found = model.network, self.choices, []
        entries = design[choices.group]
        ids = choices.ids
        links = np.array([network.link_at[name] for name in choices.network.link_ids])  # added pumps shift the order
        for draw in self.cases:
            replay, limits = replay_case(model, draw), self.case_limits(draw)
            slow, fast = np.full(len(network.link_ids), -np.inf), np.full(len(network.link_ids), np.inf)
            slow[links], fast[links] = limits.min_velocity, limits.max_velocity
            slow[links[choices.pipes[choices.catalogue.diameter[entries] == 0]]] = -np.inf
            limits = replace(limits, min_velocity=slow, max_velocity=fast)
            here = [*solution_violations(replay), *limit_violations(network, limits, replay.pressure, replay.velocity)]
            highest = replay.pressure.high[choices.network.ends[choices.pipes]].max(axis=1)
            over = highest - choices.catalogue.pressure_class[entries]
            for at in np.flatnonzero(over > TOLERANCE):
                message = (
                    f"Pipe {ids[at]} holds {network.units.show(over[at], 'pressure')} more than its pressure class"
                )
                here.append(Violation("pressure_class", ids[at], None, over[at], "m", message, "Add a stronger pipe"))
            found += [replace(v, message=f"{v.message}, with {draw.describe(network)}") if draw else v for v in here]
        if not found and model.second_engine:
            return self.violations(model.engines[-1], design)
        return found


def build_problem(options: SizeOptions) -> Problem:
    document, zeros = without_zero_diameters(read_document(options.model))
    network, faults = read_structure(document, options.engine), Faults()
    with faults.gather():
        if options.catalogue is None:
            raise bad_input("no catalogue is named", "Give --catalogue a table of diameter_mm,cost_per_m")
        catalogue = read_catalogue(options.catalogue, network.units)
    pipes = network.pipes
    with faults.gather():
        pipes, group = _pipes_and_groups(network, options)
        for record in (record for record in zeros if network.link_at[record.tokens[0]] not in pipes):
            message = f"pipe '{record.tokens[0]}' has a diameter of 0"
            faults.add(Fault(message, "Give it one, or add it to --pipes", document.name, record.line))
    with faults.gather():
        limits = read_limits(network, options, network.junctions, pipes)
    with faults.gather():
        draws = read_draws(network, options.load_cases)
    if options.years is None and options.energy_price:
        faults.add(Fault("an energy price cannot be set against capital without a life", "Add --years and --interest"))
    faults.raise_any()
    choices = Choices(document, network, catalogue, pipes, group)
    model = load_model(choices.written(choices.largest), options.engine)
    life = LifeCycle(
        options.years, options.interest, options.escalation, options.energy_price, options.hours, options.station_cost
    )
    station = find_station(model, options, life, [(draw.node, draw.flow) for draw in draws])
    limits, notes = _complete_floors(model, limits, options, station)
    if not station and network.pumps and (life.per_peak_kw or life.per_mean_kw):
        notes.append("The model has several pumping stations, and all keep their curves. --pumps names one to design.")
    warnings = (*model.warnings, *catalogue.warnings, *limits.warnings, *notes)
    front = (
        (options.trade_off or ("running" if life.per_mean_kw and network.pumps else "resilience"))
        if options.pareto
        else None
    )
    if (front == "resilience" and station) or (front == "running" and not life.per_mean_kw):
        remedy = "Running cost needs --years and --energy-price; resilience needs pumps that keep their curves"
        raise bad_input(f"there is no front of cost against {front} for this problem", remedy)
    return Problem(model, choices, limits, draws, station, life, warnings, front)


def _pipes_and_groups(network: Network, options: SizeOptions) -> tuple[np.ndarray, np.ndarray]:
    names = network.link_names("pipe", network.pipes)
    leader = {pipe: pipe for pipe in names.select(options.pipes, "--pipes")}
    for members in (names.select(group, "groups") for group in options.groups):
        joined = {leader.setdefault(pipe, pipe) for pipe in members}
        leader = {pipe: min(joined) if first in joined else first for pipe, first in leader.items()}
    pipes = np.array(sorted(leader), np.int64)
    return pipes, np.unique([leader[pipe] for pipe in pipes], return_inverse=True)[1].astype(np.int64)


def _complete_floors(
    model: Model, limits: Limits, options: SizeOptions, station: Station | None
) -> tuple[Limits, list[str]]:
    """Give every junction a floor, but excuse one without demand that no pipe can lift, as on a pump's suction side."""
    network, floors, notes = model.network, limits.min_pressure.copy(), []
    unset = np.isinf(floors) & (network.node_kind == codes.JUNCTION)
    floors[unset] = 0.0
    if options.min_pressure is None and options.limits is None:
        floors[network.consumers] = np.minimum(DEFAULT_FLOOR, limits.max_pressure[network.consumers])
        if len(network.consumers):
            notes.append(f"No minimum pressure is given, so it is {network.units.show(DEFAULT_FLOOR, 'pressure')}.")
    general = (
        unset if options.min_pressure is None else floors == network.units.parse(options.min_pressure, "pressure", "")
    )
    general[network.consumers] = False
    if station:  # on its discharge side, pressures are yet to be designed
        parts = network.components(network.link_kind != codes.PUMP)
        general &= parts != parts[station.ends[1]]
    best = model.replay().pressure.low
    if len(excused := np.flatnonzero(general & (best < floors))):
        floors[excused] = np.where(best[excused] > 0, 0.0, -np.inf)
        names = ", ".join(network.node_ids[node] for node in excused[:8]) + ", ..." * (len(excused) > 8)
        notes.append(
            f"These junctions have no demand and no pipe gives them the minimum pressure, so they are excused: {names}."
        )
    return replace(limits, min_pressure=floors), notes
