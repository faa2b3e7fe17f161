"""The service that a file gives in stock EPANET 2.2, and whether a schedule's is as good as the model's.

Like `stock`, it shares no code with epaopt. It keeps only sums and extremes, so town-sized models are no burden.
"""

import ctypes
import math
import re
import tempfile
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from wntr.epanet.toolkit import ENepanet

_ELEVATION, _EMITTER, _DEMAND, _HEAD, _PRESSURE, _MINLEVEL, _MAXLEVEL, _VOLUME, _DEFICIT = (
    0,
    3,
    9,
    10,
    11,
    20,
    21,
    24,
    27,
)
_FLOW, _SETTING, _ENERGY, _STATE = 8, 12, 13, 16
_M3_PER_SECOND = [
    0.0283168,
    6.30902e-5,
    0.0438126,
    0.0526168,
    0.0142764,
    1e-3,
    1e-3 / 60,
    1 / 86.4,
    1 / 3600,
    1 / 86400,
]
DAY = 86400


def _sums():
    return defaultdict(float)


@dataclass
class Service:
    """By ID, in m, m³ and hours. `supplied` is a reservoir's net outflow; `invented` is what a tank never held."""

    completed: bool = False
    hours: float = 0.0
    cost: float = 0.0
    lowest_pressure: dict = field(default_factory=dict)
    first_level: dict = field(default_factory=dict)
    lowest_level: dict = field(default_factory=dict)
    last_level: dict = field(default_factory=dict)
    depth: dict = field(default_factory=dict)
    switch_times: dict = field(default_factory=lambda: defaultdict(list))
    start_times: dict = field(default_factory=lambda: defaultdict(list))
    bottom: dict = field(default_factory=dict)
    least_supply: dict = field(default_factory=dict)
    most_supply: dict = field(default_factory=dict)
    daily_cost: dict = field(default_factory=_sums)
    running_together: set = field(default_factory=set)
    delivered: dict = field(default_factory=_sums)
    deficit: dict = field(default_factory=_sums)
    supplied: dict = field(default_factory=_sums)
    taken_in: dict = field(default_factory=_sums)
    invented: dict = field(default_factory=_sums)
    empty_hours: dict = field(default_factory=_sums)
    blocked_hours: dict = field(default_factory=_sums)
    running_hours: dict = field(default_factory=_sums)

    def cost_a_day(self, week):
        """Weeks count from 1."""
        return sum(self.daily_cost[day] for day in range(7 * week - 7, 7 * week)) / 7

    def most_starts(self, pump):
        return max(Counter(time // DAY for time in self.start_times[pump]).values(), default=0)

    def shortest_run(self, pump):
        """In hours."""
        spells = pairwise(self.switch_times[pump])
        return min((end - start for start, end in spells if start in self.start_times[pump]), default=DAY) / 3600


class Toolkit:
    def __init__(self, epanet):
        self.library, self.project = epanet.ENlib, epanet._project
        self._double, self._int = ctypes.c_double(), ctypes.c_int()
        self._pointer = ctypes.byref(self._double)

    def node(self, index, code):
        self.library.EN_getnodevalue(self.project, index, code, self._pointer)
        return self._double.value

    def link(self, index, code):
        self.library.EN_getlinkvalue(self.project, index, code, self._pointer)
        return self._double.value

    def whole(self, function, *arguments):
        getattr(self.library, f"EN_get{function}")(self.project, *arguments, ctypes.byref(self._int))
        return self._int.value

    def named(self, kind, count, wanted):
        text, found = ctypes.create_string_buffer(64), {}
        for index in range(1, self.whole("count", count) + 1):
            if self.whole(f"{kind}type", index) == wanted:
                getattr(self.library, f"EN_get{kind}id")(self.project, index, text)
                found[text.value.decode("utf-8", "replace")] = index
        return found

    def has_demand(self, index):
        for category in range(1, self.whole("numdemands", index) + 1):
            self.library.EN_getbasedemand(self.project, index, category, self._pointer)
            if self._double.value > 0:
                return True
        return False


def as_the_gui_reads(content):
    """With long pattern lines wrapped, of which EPANET's own reader takes only 39 values."""
    lines, in_patterns = [], False
    for line in content.split(b"\n"):
        name, *values = line.partition(b";")[0].split() or [b""]
        in_patterns = name.upper() == b"[PATTERNS]" if name.startswith(b"[") else in_patterns
        is_long = in_patterns and len(values) > 39
        lines += [name + b" " + value for value in values] if is_long else [line]
    return b"\n".join(lines)


def service(path, duration=None, step=None, demand=1.0, price_at=lambda _clock_seconds: 1.0):
    """`price_at` takes the time of day, and must not change within a step."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "model.inp")
        copy.write_bytes(as_the_gui_reads(Path(path).read_bytes()))
        epanet = ENepanet(version=2.2)
        epanet.ENopen(str(copy), f"{folder}/model.rpt", "")
        toolkit = Toolkit(epanet)
        toolkit.library.EN_setstatusreport(toolkit.project, 0)
        toolkit.library.EN_getoption(toolkit.project, 4, toolkit._pointer)
        toolkit.library.EN_setoption(toolkit.project, 4, ctypes.c_double(demand * toolkit._double.value))
        epanet.ENsettimeparam(0, duration or epanet.ENgettimeparam(0) or DAY)
        if step and step < epanet.ENgettimeparam(1):
            epanet.ENsettimeparam(1, step)
            epanet.ENsettimeparam(7, step // 10)
        epanet.ENopenH()
        epanet.ENinitH(10)
        found = _run(epanet, toolkit, price_at)
        epanet.ENcloseH()
        epanet.ENclose()
    return found


def _run(epanet, toolkit, price_at):
    units = toolkit.whole("flowunits")
    flow, length = _M3_PER_SECOND[units], 0.3048 if units < 5 else 1.0
    junctions, reservoirs, tanks = (toolkit.named("node", 0, kind) for kind in range(3))
    pumps = toolkit.named("link", 2, 2)
    customers = {name: i for name, i in junctions.items() if toolkit.has_demand(i) or toolkit.node(i, _EMITTER)}
    elevation = {name: toolkit.node(i, _ELEVATION) for name, i in (customers | tanks).items()}
    bottom = {name: toolkit.node(i, _MINLEVEL) * length for name, i in tanks.items()}
    found, was_on, clock_start = Service(), {}, epanet.ENgettimeparam(10)
    found.depth = {name: toolkit.node(i, _MAXLEVEL) * length - bottom[name] for name, i in tanks.items()}
    found.bottom = bottom
    time, seconds = ctypes.c_long(), ctypes.c_long()
    while toolkit.library.EN_runH(toolkit.project, ctypes.byref(time)) < 100:
        rates = []
        for name, i in customers.items():
            pressure = (toolkit.node(i, _HEAD) - elevation[name]) * length
            found.lowest_pressure[name] = min(pressure, found.lowest_pressure.get(name, pressure))
            rates.append((found.delivered, name, flow * toolkit.node(i, _DEMAND)))
            rates.append((found.deficit, name, flow * toolkit.node(i, _DEFICIT)))
        for name, i in reservoirs.items():
            supply = -flow * toolkit.node(i, _DEMAND)
            found.least_supply[name] = min(supply, found.least_supply.get(name, supply))
            found.most_supply[name] = max(supply, found.most_supply.get(name, supply))
            rates.append((found.supplied, name, supply))
            rates.append((found.taken_in, name, flow * max(toolkit.node(i, _DEMAND), 0)))
        before = {}
        for name, i in tanks.items():
            level = found.last_level[name] = (toolkit.node(i, _HEAD) - elevation[name]) * length
            found.first_level.setdefault(name, level)
            found.lowest_level[name] = min(level, found.lowest_level.get(name, level))
            rates.append((found.empty_hours, name, (level <= bottom[name] + 1e-3) / 3600))
            before[name] = toolkit.node(i, _VOLUME) * length**3, flow * toolkit.node(i, _DEMAND)
        running = {name for name, i in pumps.items() if toolkit.link(i, _STATE) != 2 and toolkit.link(i, _SETTING) > 0}
        for name, i in pumps.items():
            is_blocked = name in running and (toolkit.link(i, _STATE) < 2 or flow * toolkit.link(i, _FLOW) < 1e-6)
            rates += [
                (found.blocked_hours, name, is_blocked / 3600),
                (found.running_hours, name, (name in running) / 3600),
            ]
            if was_on.setdefault(name, name in running) != (name in running):
                found.switch_times[name].append(time.value)
                found.start_times[name] += [time.value] * (name in running)
                was_on[name] = name in running
        found.running_together.add(frozenset(running))
        kilowatts = sum(toolkit.link(i, _ENERGY) for i in pumps.values())
        toolkit.library.EN_nextH(toolkit.project, ctypes.byref(seconds))
        cost = kilowatts * price_at((time.value + clock_start) % DAY) * seconds.value / 3600
        found.cost += cost
        found.daily_cost[time.value // DAY] += cost
        for sums, name, rate in rates:
            sums[name] += rate * seconds.value
        for name, (volume, inflow) in before.items():
            gap = toolkit.node(tanks[name], _VOLUME) * length**3 - volume - inflow * seconds.value
            found.invented[name] += gap if inflow < 0 and gap > -2 * inflow else 0.0
        if seconds.value <= 0:
            break
    found.hours, found.completed = time.value / 3600, time.value >= epanet.ENgettimeparam(0)
    return found


def tank_and_pump_faults(plan, today):
    """Where the plan empties a tank or blocks a pump for longer than today's operation does."""
    faults = [] if plan.completed or not today.completed else [f"halts after {plan.hours:.1f} h"]
    for name in ("empty_hours", "blocked_hours"):
        own, before = getattr(plan, name), getattr(today, name)
        faults += [
            f"{name} of {element}: {hours:.2f} against {before[element]:.2f}"
            for element, hours in own.items()
            if hours > before[element] + (0.03 if before[element] else 0)
        ]
    return faults


def lost_service(plan, today, slack=0.002, floors=None, end_tolerance=0):
    """All in which the plan serves worse than the default rules allow. Both are runs at one step."""
    faults = tank_and_pump_faults(plan, today)
    for name, lowest in plan.lowest_pressure.items():
        floor = min(14, (floors or today).lowest_pressure[name], today.lowest_pressure[name])
        if floor > -100 and lowest < floor - slack:
            faults.append(f"pressure at {name}: {lowest:.2f} against {floor:.2f}")
        if plan.deficit[name] > today.deficit[name] + 0.0101 * today.delivered[name] + 0.01:
            faults.append(f"deficit at {name}: {plan.deficit[name]:.1f} against {today.deficit[name]:.1f}")
    supply = sum(max(volume, 0) for volume in today.supplied.values())
    for name, volume in today.supplied.items():
        if today.taken_in[name] > 1 and plan.supplied[name] > volume + 0.01 * supply + 0.01:
            faults.append(f"net supply of {name}: {plan.supplied[name]:.0f} against {volume:.0f}")
    for name, level in plan.last_level.items():
        target = min(today.first_level[name], today.last_level[name], (floors or today).last_level[name])
        if level < target - slack - end_tolerance:
            faults.append(f"end level of {name}: {level:.3f} against {target:.3f}")
        if plan.invented[name] > 1.01 * today.invented[name] + 1:
            faults.append(f"invented in {name}: {plan.invented[name]:.0f} against {today.invented[name]:.0f}")
    return faults


def audit_schedule(model, written, duration=None, fine=True, week=False, end_tolerance=0):
    """What a written schedule loses against its model: at the file's step, at 5 minutes, and over a week."""
    today = service(model, duration)
    faults = lost_service(service(written), today, end_tolerance=end_tolerance)
    if fine and (finer := service(model, duration, 300)).completed:
        lost = lost_service(service(written, step=300), finer, 0.012, today, end_tolerance)
        faults += [f"at 5 min, {fault}" for fault in lost]
    if week:
        weeks = (service(path, 7 * DAY) for path in (written, model))
        faults += [f"in a week, {fault}" for fault in tank_and_pump_faults(*weeks)]
    return faults


def with_timers_repeated(model, days):
    """The model's text, in which each control that is timed from the start comes round with the Duration."""
    content = Path(model).read_bytes()
    timer = re.compile(rb"(?im)^([^;\n]* AT +TIME +)([\d.]+)(?::(\d+))?[ \t\r]*$")
    period = service(model).hours if timer.search(content) else math.inf

    def repeated(match):
        first = float(match[2]) + int(match[3] or 0) / 60
        return b"\n".join(match[1] + b"%.4f" % (first + at * period) for at in range(math.ceil(24 * days / period)))

    return timer.sub(repeated, content)


def audit_long_run(model, written, days=28, price_at=lambda _clock_seconds: 1.0):
    """What a standing policy loses against its model when both are left to run, and the two runs."""
    with tempfile.TemporaryDirectory() as folder:
        repeating = Path(folder, "today.inp")
        repeating.write_bytes(with_timers_repeated(model, days))
        plan, today = (service(path, days * DAY, price_at=price_at) for path in (written, repeating))
    faults = lost_service(plan, today, slack=0.012, end_tolerance=math.inf)
    for tank, level in plan.lowest_level.items():
        reserve = min(plan.bottom[tank] + 0.3 * plan.depth[tank], today.lowest_level[tank])
        if level < reserve - 0.012:
            faults.append(f"reserve of {tank}: {level:.3f} against {reserve:.3f}")
    for pump in plan.running_hours:
        if plan.most_starts(pump) > max(4, today.most_starts(pump)):
            faults.append(f"starts of {pump}: {plan.most_starts(pump)} in a day")
    if days >= 28 and plan.cost_a_day(4) > 1.03 * plan.cost_a_day(2):
        faults.append(f"the fourth week costs {plan.cost_a_day(4):.2f} a day, the second {plan.cost_a_day(2):.2f}")
    return faults, plan, today
