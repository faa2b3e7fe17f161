"""What its controls and rules have made of each link, at one moment of a model's run."""

from collections import defaultdict
from collections.abc import Collection

import numpy as np

from epaopt.engine import codes
from epaopt.engine.model import Model
from epaopt.engine.replay import steps
from epaopt.inp.controls import CLOSED, OPEN, read_controls, read_rules, speed_setting
from epaopt.inp.document import Document
from epaopt.inp.patch import number

_ZERO = number(0.0)


def settings_at_time(model: Model, time: int, links: Collection[str]) -> dict[str, str]:
    """As a control would give them. A link that a full or an empty tank has shut for the moment counts as open."""
    names, model = sorted(links), model.lasting(time)
    positions = np.array([model.network.link_at[name] for name in names], np.int64)
    states, values = np.zeros((2, 0))
    with model.open() as project:
        for now, _ in steps(project, model.network) if names else ():
            if now <= time:
                states, values = (project.link_values(positions, code) for code in (codes.PUMP_STATE, codes.SETTING))
    possible = _possible_settings(model.document)
    return {
        name: _setting(model.network.link_kind[at], int(state), value, possible[name])
        for name, at, state, value in zip(names, positions, states, values.tolist(), strict=False)
    }


def settings_through(model: Model, valve: int) -> np.ndarray:
    """At each step of its run. NaN where its status is fixed."""
    settings, position = [], np.array([valve])
    with model.open() as project:
        for _ in steps(project, model.network):
            state, value = (project.link_values(position, code)[0] for code in (codes.PUMP_STATE, codes.SETTING))
            settings.append(value if value or state >= codes.ACTIVE else np.nan)
    return np.array(settings)


def _setting(kind: int, state: int, value: float, possible: set[str]) -> str:
    """The toolkit gives a valve's setting as 0 both where it is that, and where its status is fixed."""
    word = CLOSED if state == codes.PUMP_CLOSED else OPEN
    if kind == codes.PUMP:
        return CLOSED if word == CLOSED else speed_setting(value)
    if kind < codes.PUMP or kind == codes.GPV:
        return word
    is_regulating = state >= codes.ACTIVE or (_ZERO in possible and word not in possible)
    return number(value) if value or is_regulating else word


def _possible_settings(document: Document) -> dict[str, set[str]]:
    actions = [control.action for control in read_controls(document)]
    actions += [action for rule in read_rules(document) for action in (*rule.then, *rule.otherwise)]
    possible = defaultdict(set)
    for action in actions:
        possible[action.link].add(action.setting)
    for record in document.records("STATUS"):
        word = record.tokens[-1].upper()
        possible[record.tokens[0]] |= {one for one in (OPEN, CLOSED) if word.startswith(one)}
    return possible
