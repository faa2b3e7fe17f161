"""A WNTR model's controls and rules as EPANET's, with the meaning that they have in WNTR.

WNTR's own writer takes a tank's head for its level, drops the brackets of a condition, and writes 24:00 as noon.
"""

import re
from collections.abc import Iterator
from itertools import product
from typing import Any

from wntr.epanet.util import FlowUnits, HydParam, from_si
from wntr.network import Junction, Link, LinkStatus, Pump, Tank, Valve
from wntr.network import controls as wntr

from epaopt.base.errors import Fault, Faults, bad_input
from epaopt.base.units import DAY
from epaopt.inp.controls import ACTIVE, CLOSED, OPEN, daily_line, timer_line
from epaopt.inp.patch import number
from epaopt.inp.premises import Clause, Premise, condition_lines
from epaopt.inp.times import control_time

_STATUSES = {int(LinkStatus.Closed): CLOSED, int(LinkStatus.Open): OPEN, int(LinkStatus.Active): ACTIVE}
_OF_NODES = {"head": HydParam.HydraulicHead, "level": HydParam.HydraulicHead}
_OF_NODES |= {"pressure": HydParam.Pressure, "demand": HydParam.Demand}
_OF_VALVES = {"PRV": HydParam.Pressure, "PSV": HydParam.Pressure, "PBV": HydParam.Pressure, "FCV": HydParam.Flow}
_MOST_PREMISES, _LONGEST_NAME = 1000, 31
_OUTAGE_REMEDY = "Remove it with remove_outage, and give it under [[outages]] in a study"


class _InexpressibleError(Exception):
    """Its text says what EPANET has no way to hold."""


def outage_faults(network: Any, pumps: set[str] | None = None) -> Iterator[Fault]:
    """Of all pumps, or of these."""
    for name, pump in network.pumps():
        if pump._outage_rule_name in network.control_name_list and (pumps is None or name in pumps):
            message = f"pump '{name}' has an outage (add_outage), which other controls would override in EPANET"
            yield Fault(message, _OUTAGE_REMEDY, str(network.name or "the WNTR model"))


class ControlWriter:
    """`write` fills `controls` and `rules` with lines. A control that no simple one can say becomes a rule."""

    def __init__(self, network: Any, name: str) -> None:
        self._network, self._name = network, name
        self._units = FlowUnits[network.options.hydraulic.inpfile_units.upper()]
        self.controls: list[str] = []
        self.rules: list[str] = []

    def write(self) -> None:
        faults, driven = Faults(), {name for name, pump in self._network.pumps() if pump.speed_pattern_name}
        for name, control in self._network.controls():
            with faults.gather():
                try:
                    if isinstance(control, wntr.Control) and (lines := self._simple(control)):
                        self.controls += lines
                        driven.add(control.actions()[0].target()[0].name)
                    else:
                        self.rules += self._rule(name, control)
                except _InexpressibleError as what:
                    message = f"control '{name}' {what}, which EPANET has no way to hold"
                    raise bad_input(message, "Remove it, or say it in another way", self._name) from None
        faults.add(*outage_faults(self._network, driven))
        faults.raise_any()

    def _simple(self, control: Any) -> list[str]:
        condition, time = control.condition, self._network.options.time
        if len(control.actions()) != 1:
            return []
        link, _, setting = self._action(control.actions()[0])
        if isinstance(condition, wntr.ValueCondition):
            return [f" LINK {link} {setting} IF {trigger}" for trigger in self._trigger(condition) if setting != ACTIVE]
        if not isinstance(condition, wntr.SimTimeCondition | wntr.TimeOfDayCondition):
            return []
        if condition._relation != wntr.Comparison.eq or setting == ACTIVE:
            return []
        at, start_clock = round(condition._threshold), round(time.start_clocktime)
        if isinstance(condition, wntr.TimeOfDayCondition):
            if condition._repeat and not condition._first_day:
                return [daily_line(link, setting, at % DAY)]
            at += condition._first_day * DAY - start_clock
        period = DAY if condition._repeat is True else round(condition._repeat or 0)
        if period == DAY and at < DAY:
            return [daily_line(link, setting, (at + start_clock) % DAY)]
        times = range(at, max(round(time.duration), at) + 1, period) if period else [at]
        return [timer_line(link, setting, one) for one in times]

    def _trigger(self, condition: Any) -> Iterator[str]:
        """A tank's level or a junction's pressure, above or below a value."""
        node, attribute, symbol = condition._source_obj, condition._source_attr, condition._relation.symbol
        if (
            isinstance(node, Tank | Junction)
            and attribute in ("level", "pressure", "head")
            and symbol not in ("=", "<>")
        ):
            value = condition._threshold - (node.elevation if attribute == "head" else 0.0)
            size = self._in_file_units(value, _OF_NODES["level" if isinstance(node, Tank) else "pressure"])
            yield f"NODE {node.name} {'BELOW' if '<' in symbol else 'ABOVE'} {size}"

    def _rule(self, name: str, control: Any) -> list[str]:
        lines = [
            f"RULE {re.sub(r'[ ;]', '_', name)[:_LONGEST_NAME]}",
            *condition_lines(self._clauses(control.condition)),
        ]
        if not control._then_actions:
            raise _InexpressibleError("has no action")
        for keyword, actions in (("THEN", control._then_actions), ("ELSE", control._else_actions)):
            for at, (link, attribute, setting) in enumerate(map(self._action, actions)):
                lines.append(f"{'AND' if at else keyword} LINK {link} {attribute} IS {setting}")
        return [*lines, f"PRIORITY {number(float(control.priority))}", ""]

    def _clauses(self, condition: Any) -> list[Clause]:
        if not isinstance(condition, wntr.AndCondition | wntr.OrCondition):
            return [(self._premise(condition),)]
        first, second = self._clauses(condition._condition_1), self._clauses(condition._condition_2)
        if isinstance(condition, wntr.AndCondition):
            return first + second
        if sum(map(len, first)) * len(second) + sum(map(len, second)) * len(first) > _MOST_PREMISES:
            raise _InexpressibleError("has so long a condition")
        return [one + other for one, other in product(first, second)]

    def _premise(self, condition: Any) -> Premise:
        if isinstance(condition, wntr.SimTimeCondition | wntr.TimeOfDayCondition):
            is_daily = isinstance(condition, wntr.TimeOfDayCondition)
            if bool(condition._repeat) != is_daily or getattr(condition, "_first_day", False):
                raise _InexpressibleError("has a time that repeats, or a clock time that does not")
            time = control_time(round(condition._threshold))
            return Premise("SYSTEM", None, "CLOCKTIME" if is_daily else "TIME", condition._relation.symbol, (time,))
        if not isinstance(condition, wntr.ValueCondition):
            raise _InexpressibleError(f"has a {type(condition).__name__}")
        element, attribute, value = condition._source_obj, condition._source_attr, condition._threshold
        if isinstance(element, Link):
            kind, (variable, size) = "LINK", self._of_a_link(element, attribute, value)
        elif attribute in _OF_NODES:
            kind, variable, size = (
                element.node_type.upper(),
                attribute.upper(),
                self._in_file_units(value, _OF_NODES[attribute]),
            )
        else:
            raise _InexpressibleError(f"goes by the {attribute} of '{element.name}'")
        return Premise(kind, element.name, variable, condition._relation.symbol, (size,))

    def _action(self, action: Any) -> tuple[str, str, str]:
        """The link, STATUS or SETTING, and the value."""
        element, attribute = action.target()
        if not isinstance(element, Link) or attribute == "flow" or not isinstance(action, wntr.ControlAction):
            raise _InexpressibleError(f"sets the {attribute} of '{element.name}'")
        return element.name, *self._of_a_link(element, attribute, action._value)

    def _of_a_link(self, link: Any, attribute: str, value: Any) -> tuple[str, str]:
        if attribute == "status" and int(value) in _STATUSES:
            return "STATUS", _STATUSES[int(value)]
        if attribute == "flow":
            return "FLOW", self._in_file_units(value, HydParam.Flow)
        if attribute == "setting" or (attribute == "base_speed" and isinstance(link, Pump)):
            parameter = _OF_VALVES.get(link.valve_type) if isinstance(link, Valve) else None
            return "SETTING", self._in_file_units(value, parameter) if parameter else number(float(value))
        raise _InexpressibleError(f"is about the {attribute} of '{link.name}'")

    def _in_file_units(self, value: float, parameter: Any) -> str:
        return number(float(from_si(self._units, value, parameter)))
