"""A design as a file: the works, the trigger levels, and what a power cut makes of it."""

from collections.abc import Iterable, Iterator

import numpy as np

from epaopt.engine.model import Model
from epaopt.engine.network import Network
from epaopt.inp.controls import read_rules, release_pumps
from epaopt.inp.document import Document
from epaopt.inp.links import PipeEdit, add_parallel_pipes, edit_pipes, with_pump_curves
from epaopt.inp.patch import Patch, number
from epaopt.inp.plant import insert_valve, set_valve, widen_tanks, with_twin_pumps
from epaopt.inp.premises import Premise, condition_lines
from epaopt.inp.status import set_statuses
from epaopt.scheduling.problem.protections import find_protections, with_protections_only
from epaopt.scheduling.problem.reach import Reach
from epaopt.scheduling.problem.writing import action_lines, initial_settings, retire_rule_step
from epaopt.sizing.problem.offers import KEEP, NO_PIPE, PARALLEL, PLACEHOLDER
from epaopt.upgrading.problem.design import Design
from epaopt.upgrading.problem.offers import Offers
from epaopt.upgrading.problem.operation import Row
from epaopt.upgrading.problem.pipes import PipeOffers
from epaopt.upgrading.problem.valves import Kind

_LEVEL_DIGITS, _SETTING_DIGITS, _DIAMETER_DIGITS = 2, 1, 6


def with_pipes(document: Document, pipes: PipeOffers, choices: np.ndarray) -> Document:
    network, patch = pipes.network, Patch(document)
    edits, parallels = dict[str, PipeEdit](), dict[str, tuple[str, PipeEdit]]()
    for at in np.flatnonzero(pipes.chosen(pipes.action, choices) != KEEP).tolist():
        offer, name, link = pipes.offers[at][choices[at]], pipes.ids[at], pipes.links[at]
        size = round(pipes.new_diameter[at, choices[at]] / network.units.factor("diameter"), _DIAMETER_DIGITS)
        material = pipes.catalogue.material[offer.row] if size else ""
        is_new = pipes.is_optional[at] or network.diameter[link] < PLACEHOLDER
        edit = PipeEdit(size or None, offer.roughness or None, offer.action != NO_PIPE if is_new else None, material)
        if offer.action == PARALLEL:
            parallels[name] = pipes.parallel_ids[at], edit
        else:
            edits[name] = edit
    edit_pipes(patch, edits)
    add_parallel_pipes(patch, parallels)
    return patch.apply()


def built(base: Model, offers: Offers, design: Design) -> Model:
    """With the works, and without what drives the rows that are to get triggers."""
    document = _with_pumps(with_pipes(base.document, offers.pipes, design.pipes), offers, design)
    patch, factors = Patch(document), offers.volume_factors(design)
    widen_tanks(patch, {base.network.tanks[at].id: factors[at] for at in np.flatnonzero(design.tanks)})
    _set_valves(patch, offers, design)
    if not (rows := [offers.operation.rows[at] for at in triggered_rows(offers, design)]):
        return base.edited(patch.apply())
    retire_rule_step(patch, base.network)
    model = base.edited(patch.apply())
    driven = {row.id for row in rows}
    pumps = [at for at, pump in enumerate(model.network.pumps) if pump.id in driven]
    protections = find_protections(model, pumps, Reach(model.network)) if offers.operation.protections else []
    followers = {one.link: row.id for row in rows for one in row.followers}
    return model.controlled_by(with_protections_only(model.document, driven, followers, protections))


def _with_pumps(document: Document, offers: Offers, design: Design) -> Document:
    pumps, units = offers.pumps, offers.network.units
    bought = np.flatnonzero(design.pumps).tolist()
    if twins := {pumps.ids[slot]: pumps.ids[pumps.twin[slot]] for slot in bought if pumps.is_new[slot]}:
        document = with_twin_pumps(document, twins)
    for slot in bought:
        model = pumps.models[design.pumps[slot] - 1]
        flow = model.flow / units.factor("flow")
        head, efficiency = (
            zip(flow, y, strict=True) for y in (model.head / units.factor("length"), 100 * model.efficiency)
        )
        document = with_pump_curves(document, pumps.ids[slot], head, efficiency, None)
    return document


def _set_valves(patch: Patch, offers: Offers, design: Design) -> None:
    network = offers.network
    for site, given in zip(offers.valves.sites, design.settings.tolist(), strict=True):
        setting = round(given / network.units.factor("pressure"), _SETTING_DIGITS)
        diameter = round(offers.valve_diameter(design, site) / network.units.factor("diameter"), _DIAMETER_DIGITS)
        if site.kind == Kind.DRAWN:
            set_valve(patch, site.id, setting, diameter if setting else None)
        elif setting and site.kind == Kind.EXISTING:
            set_valve(patch, site.id, setting)
        elif setting:
            at_start = bool(network.ends[site.link, 0] == site.fed)
            insert_valve(patch, network.link_ids[site.link], (site.id, site.junction), at_start, diameter, setting)


def triggered_rows(offers: Offers, design: Design) -> list[int]:
    is_triggered = design.triggered.copy()
    is_triggered[: len(design.pumps)] &= offers.pumps.exists(design.pumps)
    return np.flatnonzero(is_triggered).tolist()


def trigger_levels(network: Network, row: Row, shares: np.ndarray) -> np.ndarray:
    """As they are written, in the model's units."""
    tank = network.tanks[row.tank]
    return np.round((tank.minimum + shares * tank.depth) / network.units.factor("length"), _LEVEL_DIGITS)


def with_triggers(plant: Model, offers: Offers, design: Design) -> Model:
    """`plant` is the design as it is `built`. Rules do not fire at the start, so that is set too."""
    network, patch, statuses = plant.network, Patch(plant.document), dict[str, str]()
    rows = triggered_rows(offers, design)
    for at in rows:
        row = offers.operation.rows[at]
        middle = trigger_levels(network, row, design.levels[at, row.calendar.class_at(0)]).mean()
        statuses |= row.settings(bool(network.tanks[row.tank].initial < middle * network.units.factor("length")))
    _add_rules(patch, network, offers, design, rows)
    _set_first_statuses(patch, network, statuses)
    return plant.controlled_by(patch.apply())


def without_power(plant: Model, offers: Offers, design: Design) -> Model:
    """The backed pumps run throughout, and the others stand. Valves go on by their controls."""
    network, slots, statuses = plant.network, len(design.pumps), dict[str, str]()
    runs = offers.runs_in_a_cut(design)
    for slot in np.flatnonzero(offers.pumps.exists(design.pumps)).tolist():
        statuses |= offers.operation.rows[slot].settings(bool(runs[slot]))
    patch = Patch(plant.document)
    release_pumps(patch, statuses)
    patch = Patch(patch.apply())
    _add_rules(patch, network, offers, design, [at for at in triggered_rows(offers, design) if at >= slots])
    _set_first_statuses(patch, network, statuses)
    return plant.controlled_by(patch.apply())


def _set_first_statuses(patch: Patch, network: Network, settings: dict[str, str]) -> None:
    set_statuses(patch, {link: initial_settings(network, link, setting) for link, setting in settings.items()})


def _add_rules(patch: Patch, network: Network, offers: Offers, design: Design, rows: Iterable[int]) -> None:
    taken = {rule.name for rule in read_rules(patch.document)}
    rules = [rule for at in rows for rule in _rules(network, offers.operation.rows[at], design.levels[at])]
    names = (name for count in range(1, len(rules) + len(taken) + 1) if (name := f"epaopt_{count}") not in taken)
    for name, lines in zip(names, rules, strict=False):
        patch.append("RULES", f"RULE {name}", *lines)


def _rules(network: Network, row: Row, shares: np.ndarray) -> Iterator[list[str]]:
    """One pair serves a row whose levels are the same at all times."""
    levels, conditions = trigger_levels(network, row, shares), row.calendar.conditions
    if not np.ptp(levels[row.calendar.classes], axis=0).any():
        conditions = [(row.calendar.classes[0], [])]
    actions = [action_lines(network, row.settings(is_on)) for is_on in (True, False)]
    for price_class, times in conditions:
        for relation, level, action in zip(("BELOW", "ABOVE"), levels[price_class].tolist(), actions, strict=True):
            premise = Premise("TANK", network.tanks[row.tank].id, "LEVEL", relation, (number(level),))
            yield [*condition_lines([(premise,), *times]), *action]
