"""A copy of a document in the one spelling that WNTR reads as EPANET does.

WNTR rejects or misreads much that EPANET takes: abbreviations, time units, clock times near noon,
pressure units, 2.3 syntax. The copy is only ever read; the user's file is never written from it.
"""

import re
from collections.abc import Iterable, Iterator
from functools import cached_property, partial

from epaopt.base.units import DAY, HOUR, ModelUnits
from epaopt.inp import times
from epaopt.inp.controls import ACTIVE, CLOSED, OPEN, Action, Rule, read_controls, read_rules
from epaopt.inp.document import LINK_SECTIONS, NODE_SECTIONS, Document, Record
from epaopt.inp.patch import number
from epaopt.inp.premises import read_premise
from epaopt.inp.status import sets_status_of

_Row = list[str]
_OPTIONS = {
    ("HEADL",): "Headloss", ("VISC",): "Viscosity", ("DIFF",): "Diffusivity", ("SPEC", ""): "Specific Gravity",
    ("TRIAL",): "Trials", ("ACCU",): "Accuracy", ("HEADERROR",): "HeadError", ("FLOWCHANGE",): "FlowChange",
    ("UNBA",): "Unbalanced", ("MINI", ""): "Minimum Pressure", ("REQ", ""): "Required Pressure",
    ("PRES", "EXP"): "Pressure Exponent", ("PATT",): "Pattern", ("DEMA", "MODEL"): "Demand Model",
    ("DEMA", ""): "Demand Multiplier", ("EMIT", ""): "Emitter Exponent", ("TOLER",): "Tolerance",
    ("CHECKFREQ",): "CheckFreq", ("MAXCHECK",): "MaxCheck", ("DAMPLIMIT",): "DampLimit", ("QUAL",): "Quality",
}  # fmt: skip
_WORDS = (
    "OPEN", "CLOSED", "ACTIVE", "HEAD", "POWER", "SPEED", "PATTERN", "PRICE", "EFFICIENCY", "GLOBAL", "PUMP",
    "DEMAND", "CONTINUE", "STOP", "AVERAGED", "MINIMUM", "MAXIMUM", "RANGE", "NONE", "NODE", "JUNCTION",
    "RESERVOIR", "TANK", "LINK", "PIPE", "VALVE", "SYSTEM", "LEVEL", "PRESSURE", "FLOW", "STATUS", "SETTING",
    "CLOCKTIME", "TIME", "FILLTIME", "DRAINTIME", "CONCEN", "MASS", "SETPOINT",
)  # fmt: skip
_FULL_WORD = {word[:4]: word for word in _WORDS} | {"GRAD": "HEAD"}
_AS_THEY_ARE = ("RESERVOIRS", "PATTERNS", "COORDINATES", "VERTICES", "MIXING")


def _word(token: str) -> str:
    """A keyword in full and in capitals. Numbers pass through."""
    return _FULL_WORD.get(token.upper()[:4], token.upper())


def _hms(seconds: float) -> str:
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{second:02d}"


def _scaled(row: Iterable[str], at: int, factor: float) -> _Row:
    return [number(float(token) * factor) if i == at and factor != 1 else token for i, token in enumerate(row)]


class Normaliser:
    """`text()` gives the copy, and fills `lost` with what WNTR has no way to hold."""

    def __init__(self, document: Document, units: ModelUnits, version: str, specific_gravity: float) -> None:
        """`version` is that of the EPANET whose reading of the document counts."""
        self._document = document
        self.lost: list[str] = []
        self._units = ModelUnits("lps" if units.flow == "cms" else units.flow, "m" if units.metric else "psi")
        self._flow = units.factor("flow") / self._units.factor("flow")
        self._pressure = units.factor("pressure") * units.column_gravity / self._units.factor("pressure")
        # Whatever the unit of pressure, 2.3 has an emitter's coefficient per psi, or else per metre of head.
        self._emitter_pressure = self._pressure
        if version == "2.3":
            self._emitter_pressure = specific_gravity if units.metric else 1.0
        self._kind = {
            (section in LINK_SECTIONS, r.tokens[0]): r.tokens[4].upper()[:3] if section == "VALVES" else section
            for section in (*NODE_SECTIONS, *LINK_SECTIONS)
            for r in document.records(section)
        }

    def text(self) -> str:
        rows = self._rows
        sections: dict[str, Iterable[_Row]] = {name: rows(name) for name in _AS_THEY_ARE}
        sections |= {
            "OPTIONS": self._options(),
            "TIMES": self._times(),
            "JUNCTIONS": (_scaled([*row, "0"][: max(len(row), 2)], 2, self._flow) for row in rows("JUNCTIONS")),
            "TANKS": (row[:9] for row in rows("TANKS")),
            "PIPES": map(self._pipe, rows("PIPES")),
            "PUMPS": ([_word(t) if i > 2 and i % 2 else t for i, t in enumerate(row)] for row in rows("PUMPS")),
            "VALVES": map(self._valve, rows("VALVES")),
            "CURVES": self._curves(),
            "DEMANDS": map(self._demand, self._document.records("DEMANDS")),
            "EMITTERS": self._emitters(),
            "STATUS": self._statuses(),
            "CONTROLS": self._controls(),
            "RULES": (row for rule in read_rules(self._document) if rule.enabled for row in self._rule(rule)),
            "ENERGY": map(self._energy, rows("ENERGY")),
            "QUALITY": (row for row in rows("QUALITY") if len(row) == 2 and (False, row[0]) in self._kind),
            "SOURCES": (self._source(row) for row in rows("SOURCES") if row[1][0].isalpha()),
            "REACTIONS": (self._reaction(row) for row in rows("REACTIONS") if len(row) == 3),
            "TAGS": (row for row in rows("TAGS") if len(row) > 2 and (_word(row[0]) == "LINK", row[1]) in self._kind),
        }
        if self._document.records("LEAKAGE"):
            self.lost.append("pipe leakage")
        lines = ["[TITLE]", *(self._document.lines[i].strip() for i in self._document.indices("TITLE"))]
        for name, content in sections.items():
            lines += [f"[{name}]", *(" ".join(map(_unspaced, row)) for row in content)]
        return "\n".join([*lines, "[END]", ""])

    def _rows(self, section: str) -> list[_Row]:
        return [list(record.tokens) for record in self._document.records(section)]

    def _options(self) -> Iterator[_Row]:
        yield ["Units", self._units.flow.upper()]
        patterns = {row[0] for row in self._rows("PATTERNS")}
        for record in self._document.records("OPTIONS"):
            keywords = next((keywords for keywords in _OPTIONS if record.starts(*keywords)), None)
            if keywords is None or not (values := list(record.tokens[len(keywords) :])):
                continue
            name = _OPTIONS[keywords]
            if name == "Unbalanced":
                values = [_word(values[0]), *(str(int(float(value))) for value in values[1:2])]
            elif name == "Quality" and values[0].upper() != "TRACE":
                values = [values[0], "ug/L" if "ug" in values[-1].lower() else "mg/L"]
            elif name.endswith(" Pressure"):
                values = _scaled(values, 0, self._pressure)
            elif name == "FlowChange":
                values = _scaled(values, 0, self._flow)
            elif name == "Pattern" and values[0] not in patterns and values[0] != "1":
                yield from (["[PATTERNS]"], [values[0], "1"], ["[OPTIONS]"])  # EPANET takes it as constant
            yield [*name.split(), *values]

    def _times(self) -> Iterator[_Row]:
        seconds = {
            option: round(HOUR * times.hours(record.tokens[times.value_position(record.tokens) :]))
            for option, keywords in times.KEYWORDS.items()
            if (record := self._document.option("TIMES", *keywords))
        }
        # EPANET's defaults and caps, where they are not WNTR's.
        pattern = seconds["Pattern Timestep"] = seconds.get("Pattern Timestep") or HOUR
        report = seconds["Report Timestep"] = seconds.get("Report Timestep", HOUR) or pattern
        step = seconds["Hydraulic Timestep"] = min(seconds.get("Hydraulic Timestep") or HOUR, pattern, report)
        for option in ("Rule Timestep", "Quality Timestep"):
            seconds[option] = min(seconds.get(option) or step // 10, step)
        start = seconds.pop("Start ClockTime", 0) % DAY
        yield ["Start", "ClockTime", _hms(start % (DAY // 2)), "PM" if start >= DAY // 2 else "AM"]
        yield from ([*option.split(), _hms(value)] for option, value in seconds.items())
        if statistic := self._document.option("TIMES", "STAT"):
            word = _word(statistic.tokens[-1])
            yield ["Statistic", word if word in _WORDS else "NONE"]

    def _pipe(self, row: _Row) -> _Row:
        extras = row[6:8]
        status = _word(extras.pop()) if extras and extras[-1][0].isalpha() else OPEN
        return [*row[:6], extras[0] if extras else "0", status]

    def _valve(self, row: _Row) -> _Row:
        kind = self._kind[True, row[0]]
        if kind == "PCV":
            self.lost.append(f"the opening of positional valve {row[0]}, which is a fully open TCV there")
            return [*row[:4], "TCV", *[[*row, "0"][6]] * 2]
        return [*row[:4], kind, self._setting(row[0], row[5]), *row[6:7]]

    def _setting(self, link: str, setting: str) -> str:
        kind = self._kind.get((True, link))
        if setting in (OPEN, CLOSED, ACTIVE) or kind == "GPV":
            return setting
        if kind in ("PIPES", "PUMPS") and (kind == "PIPES" or float(setting) == 0):
            return OPEN if float(setting) else CLOSED
        factor = self._pressure if kind in ("PRV", "PSV", "PBV") else self._flow if kind == "FCV" else 1
        return _scaled([setting], 0, factor)[0]

    def _statuses(self) -> Iterator[_Row]:
        links = [name for is_link, name in self._kind if is_link]
        for record in self._document.records("STATUS"):
            for link in filter(partial(sets_status_of, record), links) if len(record.tokens) > 2 else record.tokens[:1]:
                yield [link, self._setting(link, _word(record.tokens[-1]))]

    def _curves(self) -> Iterator[_Row]:
        of_volume = {row[7] for row in self._rows("TANKS") if len(row) > 7}
        return (_scaled(row[:3], 1, 1 if row[0] in of_volume else self._flow) for row in self._rows("CURVES"))

    def _demand(self, record: Record) -> _Row:
        category = record.text.partition(";")[2].replace(";", ",").split()
        return [*_scaled(record.tokens[:3], 1, self._flow), *([";", *category] if category else [])]

    def _emitters(self) -> Iterator[_Row]:
        option = self._document.option("OPTIONS", "EMIT")
        factor = self._flow / self._emitter_pressure ** (float(option.tokens[-1]) if option else 0.5)
        return (_scaled(row, 1, factor) for row in self._rows("EMITTERS"))

    def _controls(self) -> Iterator[_Row]:
        for control in (control for control in read_controls(self._document) if control.enabled):
            link = control.action.link
            row = ["LINK", link, self._setting(link, control.action.setting)]
            if control.node is None:
                yield [*row, "AT", control.kind, _hms(control.value % DAY if control.kind != "TIME" else control.value)]
            elif (kind := self._kind[False, control.node]) == "RESERVOIRS":
                self.lost.append(f"the control on reservoir {control.node}")
            else:
                factor = self._pressure if kind == "JUNCTIONS" else 1
                yield [*row, "IF", "NODE", control.node, control.kind, number(control.value * factor)]

    def _rule(self, rule: Rule) -> list[_Row]:
        name = rule.records[0].tokens[1]
        premises = [self._premise(record) for record in rule.premises]
        if not all(premises):
            self.lost.append(f"rule {name}, for its premise on system demand or on a tank's fill or drain time")
            return []
        rows = [["RULE", name], *premises]
        for keyword, branch in (("THEN", rule.then), ("ELSE", rule.otherwise)):
            rows += [["AND" if at else keyword, *self._action(action)] for at, action in enumerate(branch)]
        return [*rows, ["PRIORITY", str(self._priorities[rule.priority])]]

    @cached_property
    def _priorities(self) -> dict[float, int]:
        """WNTR's are whole numbers from 0, so any others become their ranks."""
        given = sorted({rule.priority for rule in read_rules(self._document)})
        are_whole = all(priority >= 0 and priority.is_integer() for priority in given)
        return {priority: int(priority) if are_whole else rank for rank, priority in enumerate(given)}

    def _premise(self, record: Record) -> _Row:
        join, subject, *rest = record.tokens
        if (subject := _word(subject)) == "SYSTEM":
            if (variable := _word(rest[0])) == "DEMAND":
                return []
            relation, seconds = read_premise(record).relation, round(HOUR * times.hours(rest[2:]))
            if variable == "CLOCKTIME" and seconds >= DAY:  # WNTR would write it as noon
                relation, seconds = "<=" if "<" in relation else ">", DAY - 1
            return [join, subject, variable, relation, _hms(seconds)]
        name, variable, relation = rest[0], _word(rest[1]), rest[2]
        value = _word(rest[3])
        if variable in ("FILLTIME", "DRAINTIME"):
            return []
        factor = {"PRESSURE": self._pressure, "FLOW": self._flow, "DEMAND": self._flow}.get(variable, 1)
        if variable == "SETTING" and self._kind[True, name] != "PUMPS":
            value = self._setting(name, value)
        return _scaled([join, subject, name, variable, relation, value], 5, factor)

    def _action(self, action: Action) -> _Row:
        setting = self._setting(action.link, action.setting)
        return ["LINK", action.link, "STATUS" if setting in (OPEN, CLOSED, ACTIVE) else "SETTING", "IS", setting]

    @staticmethod
    def _source(row: _Row) -> _Row:
        return [row[0], _word(row[1]).replace("FLOW", "FLOWPACED"), *row[2:]]

    @staticmethod
    def _energy(row: _Row) -> _Row:
        pump = row[1:2] if _word(row[0]) == "PUMP" else []
        return [_word(row[0]), *pump, _word(row[-2]), row[-1]]

    @staticmethod
    def _reaction(row: _Row) -> _Row:
        key = {"ORDE": "ORDER", "LIMI": "LIMITING", "ROUG": "ROUGHNESS"}.get(row[0].upper()[:4], _word(row[0]))
        return [key, row[1], str(int(float(row[2]))) if key == "ORDER" else row[2]]


def _unspaced(token: str) -> str:
    """WNTR splits at every Unicode space, and EPANET at ASCII ones alone."""
    return re.sub(r"\s", "_", token)
