"""Actuated valves that a plan opens and closes. Their rows come after the pumps'."""

import math
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from epaopt.base.errors import Fault, Faults
from epaopt.engine import codes
from epaopt.engine.model import Model
from epaopt.engine.settings import settings_through
from epaopt.inp.controls import ACTIVE, CLOSED, Action, read_controls, read_rules, with_original_controls
from epaopt.inp.document import Document
from epaopt.inp.patch import number
from epaopt.inp.premises import Premise, read_premise
from epaopt.scheduling.problem.reach import NO_TANK
from epaopt.service.left_running import own_setting
from epaopt.study.values import Ids


@dataclass(frozen=True)
class LevelAction:
    """Today the valve `opens`, or closes, when the tank at this position is `below` a level in m, or above."""

    tank: int
    below: bool
    opens: bool
    level: float


@dataclass(frozen=True, eq=False)
class Valve:
    """`setting` is what opens it. Today it `is_open` from each of the `times` on."""

    id: str
    setting: str
    level_actions: tuple[LevelAction, ...]
    times: np.ndarray
    is_open: np.ndarray

    @property
    def filled_tank(self) -> int:
        """The one tank that opens it when low and closes it when high, or NO_TANK."""
        tanks = {action.tank for action in self.level_actions}
        fills = {(action.below, action.opens) for action in self.level_actions} == {(True, True), (False, False)}
        return tanks.pop() if fills and len(tanks) == 1 else NO_TANK


def read_valves(model: Model, ids: Ids | None) -> tuple[Valve, ...]:
    """A pipe that is named stands for a gate valve in it. `all` and globs mean valves alone."""
    if ids is None:
        return ()
    network, document, faults = model.network, with_original_controls(model.document), Faults()
    is_pattern = isinstance(ids, str) and (ids == "all" or any(sign in ids for sign in "*?["))
    kinds = network.link_kind
    allowed = (kinds > codes.PUMP) | ((kinds == codes.PIPE) & (not is_pattern))
    links = network.link_names("valve", np.flatnonzero(allowed)).select(ids, "--valves")
    today, tanks, valves = model.replay(), {tank.id: at for at, tank in enumerate(network.tanks)}, []
    unit = network.units.factor("length")
    for link in links:
        name, level_actions = network.link_ids[link], []
        causes, shutting = _causes(document, name), _shutting(kinds[link])
        for action, node, below, level in causes:
            if node in tanks:
                level_actions.append(LevelAction(tanks[node], below, action.setting not in shutting, level * unit))
            elif node is not None:
                message = f"valve '{name}' answers to node '{node}', which a timetable would not"
                faults.add(Fault(message, "Leave it out of --valves", document.name, action.record.line))
        settings = Counter(action.setting for action, *_ in causes if action.setting not in (*shutting, ACTIVE))
        setting = settings.most_common(1)[0][0] if settings else own_setting(document, name, kinds[link])
        is_open = today.switched_links.get(link, np.full(len(today.time), network.starts_open[link]))
        if len(shutting) > 1 and any(action.setting == shutting[1] for action, *_ in causes):
            is_open = is_open & (settings_through(model, link)[: len(is_open)] != 0)
        valves.append(Valve(name, setting, tuple(dict.fromkeys(level_actions)), today.time, is_open))
    faults.raise_any()
    return tuple(valves)


def _shutting(kind: int) -> tuple[str, ...]:
    """The settings at which a link lets nothing through."""
    return (CLOSED, number(0.0)) if kind == codes.FCV else (CLOSED,)


def filling_valves(model: Model, others: Collection[str]) -> tuple[Valve, ...]:
    """Those, but for these `others`, that nothing but one tank's level opens and closes."""
    network, document = model.network, with_original_controls(model.document)
    actions = [control.action for control in read_controls(document)]
    actions += [action for rule in read_rules(document) for action in rule.then]
    tanks, names = {tank.id for tank in network.tanks}, []
    for name in dict.fromkeys(action.link for action in actions if action.link not in others):
        causes, kind = _causes(document, name), network.link_kind[network.link_at[name]]
        is_by_level = all(node in tanks and math.isfinite(level) for _, node, _, level in causes)
        names += [name] if is_by_level and len(causes) == 2 and kind not in (codes.PUMP, codes.CVPIPE) else []
    return tuple(valve for valve in read_valves(model, names or None) if valve.filled_tank != NO_TANK)


def _causes(document: Document, link: str) -> list[tuple[Action, str | None, bool, float]]:
    """Each action on the link, with a node that sets it off, if any, whether by being low, and at what value."""
    controls = [control for control in read_controls(document) if control.enabled and control.action.link == link]
    causes = [(control.action, control.node, control.kind == "BELOW", control.value) for control in controls]
    for rule in (rule for rule in read_rules(document) if rule.enabled):
        for actions, is_then in ((rule.then, True), (rule.otherwise, False)):
            causes += [
                (action, premise.node, premise.relation.startswith("<") == is_then, _level(premise))
                for action in actions
                if action.link == link
                for premise in map(read_premise, rule.premises)
            ]
    return causes


def _level(premise: Premise) -> float:
    return float(premise.value[0]) if premise.variable == "LEVEL" else math.nan
