"""The controls that protect a pump or its customers, and so outlast a new schedule.

They are a dry-run cut-out on a suction tank, an interlock with another link, and a start or stop on a junction's
pressure. Each stays in the file, and becomes a condition that the plan must keep out of.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from epaopt.base.units import HOUR
from epaopt.engine import codes, sensors
from epaopt.engine.model import Model
from epaopt.engine.network import Network
from epaopt.engine.replay import Replay
from epaopt.inp.controls import CLOSED, OPEN, Action, Rule, read_controls, read_rules, release_pumps
from epaopt.inp.document import Document
from epaopt.inp.patch import Patch, is_ours, number, with_tokens
from epaopt.inp.patterns import free_name
from epaopt.inp.premises import Premise, condition_lines, read_clauses, ways_to_fail, ways_to_hold
from epaopt.inp.times import control_seconds
from epaopt.scheduling.problem.reach import Reach
from epaopt.service.forbidden import (
    Condition,
    Term,
    faster_than,
    level_term,
    overriding,
    slower_than,
    steps_held,
)

_PRESSURE_CLEARANCE = 0.02  # m
_FLOW_WEIGHT = 100.0  # 10 L/s past a threshold count as a metre does
_HEIGHTS = ("LEVEL", "HEAD", "PRESSURE")


@dataclass(frozen=True, eq=False)
class Protection:
    """`action` is taken on a pump when all `premises` hold. `companions` are taken with it, on other links.

    Where its `rule` also takes the action for ordinary reasons, the protection is not `whole`, and is written anew.
    """

    action: Action
    premises: tuple[Premise, ...]
    companions: tuple[Action, ...]
    rule: Rule | None = None
    whole: bool = True

    @property
    def name(self) -> str:
        return f"rule {self.rule.name}" if self.rule else f"the control '{' '.join(self.action.record.tokens)}'"


def find_protections(model: Model, pumps: Collection[int], reach: Reach) -> list[Protection]:
    network = model.network
    position = {network.pumps[at].id: at for at in pumps}
    found = []
    # An earlier answer's own controls are its timetable and its guards, which are made anew.
    controls = [c for c in read_controls(model.document) if c.enabled and c.node and not is_ours(c.action.record.text)]
    for control in (control for control in controls if control.action.link in position):
        node_kind = network.node_kind[network.node_at[control.node or ""]]
        kind, variable = ("JUNCTION", "PRESSURE") if node_kind == codes.JUNCTION else ("TANK", "LEVEL")
        relation = "<" if control.kind == "BELOW" else ">"
        premises = (Premise(kind, control.node, variable, relation, (number(control.value),)),)
        if node_kind != codes.RESERVOIR and _protects(network, reach, position, control.action, premises):
            alike = [
                c.action for c in controls if (c.kind, c.node, c.value) == (control.kind, control.node, control.value)
            ]
            found.append(Protection(control.action, premises, tuple(alike)))
    for rule in (rule for rule in read_rules(model.document) if rule.enabled):
        clauses = read_clauses(rule.premises)
        for actions, ways in ((rule.then, ways_to_hold(clauses)), (rule.otherwise, ways_to_fail(clauses))):
            for action in (action for action in actions if action.link in position and not math.isnan(action.speed)):
                protective = [way for way in ways if _protects(network, reach, position, action, way)]
                found += [Protection(action, way, tuple(actions), rule, protective == ways) for way in protective]
    return found


def _protects(
    network: Network, reach: Reach, position: dict[str, int], action: Action, premises: Sequence[Premise]
) -> bool:
    tanks = {tank.id: at for at, tank in enumerate(network.tanks)}
    heights = [premise for premise in premises if premise.node and premise.variable in _HEIGHTS]
    if any(premise.node not in tanks for premise in heights):
        return True
    interlocked = any(premise.link not in (None, action.link) for premise in premises)
    if action.speed > 0:
        return interlocked and all(premise.node is None for premise in premises)
    running_dry = (premise.node or "" for premise in heights if premise.relation in ("<", "<="))
    return interlocked or any(reach.is_upstream(position[action.link], tanks[tank]) for tank in running_dry)


def unplannable(network: Network, protections: Sequence[Protection]) -> dict[str, str]:
    """The pumps whose protective controls no plan can foresee, and one such control of each."""
    speeds: dict[str, set[float]] = defaultdict(set)
    found = {}
    for protection in protections:
        pump = protection.action.link
        speeds[pump] |= {protection.action.speed} - {0.0}
        if len(speeds[pump]) > 1 or any(_term(network, premise, []) is None for premise in protection.premises):
            found[pump] = protection.name
    return found


def protective_conditions(
    network: Network, protections: Sequence[Protection], pumps: list[str], speeds: np.ndarray
) -> Iterator[Condition]:
    """`pumps` and `speeds` are by a plan's row."""
    for protection in protections:
        row = pumps.index(protection.action.link)
        terms = [term for premise in protection.premises if (term := _term(network, premise, pumps))]
        speed, top = protection.action.speed, float(speeds[row].max())
        if protection.rule and protection.action.setting == OPEN:  # in a rule, it leaves a running pump's speed alone
            speed = top = float(speeds[row, 1])
        yield from overriding(row, speed, top, terms, protection.name)


def shared_cut_outs(
    today: Replay, reach: Reach, pumps: Sequence[int], conditions: Sequence[Condition]
) -> Iterator[Condition]:
    """A suction tank's cut-out binds its other pumps too, such as a standby, unless they draw it lower today."""
    cut_outs = [condition for condition in conditions if condition.is_cut_out]
    for row, pump in enumerate(pumps):
        if row not in {condition.row for condition in cut_outs}:
            for other in cut_outs:
                terms = (faster_than(row, 0.0), *other.terms[1:])
                if terms[1].position == reach.suction_tank(pump) and not steps_held(today, terms, pumps).any():
                    yield Condition(row, terms, other.cause)


def _term(network: Network, premise: Premise, pumps: list[str]) -> Term | None:
    """None for a premise that no sensor reads."""
    if premise.variable == "STATUS":
        return _status_term(network, premise, pumps)
    if premise.relation in ("=", "<>"):
        return None
    direction = -1.0 if premise.relation.startswith("<") else 1.0
    if premise.variable in ("TIME", "CLOCKTIME"):
        sensor = sensors.ELAPSED if premise.variable == "TIME" else sensors.CLOCK
        half_second = 0.5 if premise.relation in ("<=", ">") else -0.5
        return Term(sensor, 0, control_seconds(premise.value) + half_second, direction / HOUR)
    if premise.node and premise.variable in _HEIGHTS:
        return _height_term(network, premise, direction)
    if premise.link and premise.variable == "FLOW":
        flow = float(premise.value[0]) * network.units.factor("flow")
        return Term(sensors.FLOW, network.link_at[premise.link], flow, direction * _FLOW_WEIGHT)
    if premise.link and premise.variable == "SETTING":
        sensor = sensors.SPEED if premise.link in pumps else sensors.SETTING
        position = pumps.index(premise.link) if premise.link in pumps else network.link_at[premise.link]
        return Term(sensor, position, float(premise.value[0]), direction)
    return None


def _status_term(network: Network, premise: Premise, pumps: list[str]) -> Term | None:
    status = premise.value[0].upper()
    if not premise.link or not status.startswith((OPEN, CLOSED)) or premise.relation not in ("=", "<>"):
        return None
    is_open = status.startswith(OPEN) == (premise.relation == "=")
    if premise.link in pumps:
        row = pumps.index(premise.link)
        return faster_than(row, 0.0) if is_open else slower_than(row, 0.1)
    return Term(sensors.IS_OPEN, network.link_at[premise.link], 0.5, 2.0 if is_open else -2.0)


def _height_term(network: Network, premise: Premise, direction: float) -> Term:
    node = network.node_at[premise.node or ""]
    if premise.variable == "PRESSURE":
        height = float(premise.value[0]) * network.units.factor("pressure") / network.pressure_per_head
    else:
        height = float(premise.value[0]) * network.units.factor("length")
        height -= network.elevation[node] if premise.variable == "HEAD" else 0.0
    if network.node_kind[node] == codes.TANK:
        return level_term(int(np.searchsorted(network.tank_nodes, node)), height, below=direction < 0)
    return Term(sensors.PRESSURE, node, height * network.pressure_per_head - direction * _PRESSURE_CLEARANCE, direction)


def with_protections_only(
    document: Document, pumps: Collection[str], followers: dict[str, str], protections: Sequence[Protection]
) -> Document:
    """The document without what drives these pumps and their followers (link to pump), but for the protections."""
    patch, kept = Patch(document), []
    names = {rule.name for rule in read_rules(document)}
    for protection in protections:
        following = (action for action in protection.companions if followers.get(action.link) == protection.action.link)
        actions = [protection.action, *following]
        if protection.whole:
            kept += actions
        elif protection.rule:
            names.add(name := free_name("epaopt_protection", names))
            condition = condition_lines([(premise,) for premise in protection.premises])
            then = [
                with_tokens(action.record.text.partition(";")[0].strip(), {0: "AND" if at else "THEN"})
                for at, action in enumerate(actions)
            ]
            patch.append("RULES", f"RULE {name}", *condition, *then, *protection.rule.closing_lines)
    release_pumps(patch, {*pumps, *followers}, kept)
    return patch.apply()
