"""Models for tests: our own, those installed with wntr and epyt, and the optional data folder."""

import importlib.util
import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
NETWORKS, EXAMPLES, FAULTS = ROOT / "networks", ROOT / "examples", ROOT / "tests" / "faults"
WNTR = Path(importlib.util.find_spec("wntr").origin).parent / "library" / "networks"
EPYT = Path(importlib.util.find_spec("epyt").origin).parent / "networks"
NET1, NET3 = WNTR / "Net1.inp", WNTR / "Net3.inp"
DATA = Path(os.environ["EPAOPT_DATA"]).resolve() if os.environ.get("EPAOPT_DATA") else None
needs_data = pytest.mark.skipif(DATA is None, reason="EPAOPT_DATA names no folder of public benchmarks")

TARIFF = "time,price\n23:00,0.07\n06:00,0.15\n16:00,0.31\n21:00,0.15\n"
# The defaults of version 0.1: a bare timetable that refills its tanks each day
AS_IN_0_1 = {"end_level": "start", "reserve": 0, "control": "time"}
ONE_HORIZON = {"start_time": "0:00"}  # a plan from now is not left running


def price_at(seconds):
    return tariff_price(None, seconds)


def tariff_price(_pump, seconds):
    hour = seconds / 3600 % 24
    return 0.07 if hour >= 23 or hour < 6 else 0.31 if 16 <= hour < 21 else 0.15


TOWN = """[TITLE]
Two pumps, a tank and a town

[JUNCTIONS]
 Outlet  10  0
 Town    20  20  Day ;homes

[RESERVOIRS]
 River  12

[TANKS]
 Tower  55  3  0.5  6  14  0

[PIPES]
 Main    Outlet  Tower  1200  250  120  0  Open
 Supply  Tower   Town   800   200  120  0  Open
 Spare   Tower   Town   900   100  120  0  Open

[PUMPS]
 Big    River  Outlet  HEAD Big
 Small  River  Outlet  HEAD Small

[PATTERNS]
 Day  0.5 0.6 1.4 1.3 1.1 1.4 1.1 0.6

[CURVES]
 Big    32  50
 Small  14  49

[CONTROLS]
 LINK Big OPEN IF NODE Tower BELOW 2.9
 LINK Big CLOSED IF NODE Tower ABOVE 4.5
 LINK Small OPEN IF NODE Tower BELOW 2
 LINK Small CLOSED IF NODE Tower ABOVE 3.5

[RULES]

[ENERGY]
 Global Efficiency 70
 Global Price 0.1

[TIMES]
 Duration 24:00
 Hydraulic Timestep 1:00
 Pattern Timestep 3:00

[OPTIONS]
 Units LPS

[END]
"""


def town(*changes):
    """The sample's text with (old, new) replacements, each of which must apply."""
    return _replaced(TOWN, changes)


def _replaced(text, changes):
    for old, new in changes:
        assert old in text, old
        text = text.replace(old, new)
    return text


def edited(path, *changes):
    """A file's text with (old, new) replacements, each of which must apply."""
    return _replaced(Path(path).read_text(), changes)


def town_with_rules(rules, *changes):
    controls = TOWN[TOWN.index(" LINK Big OPEN") : TOWN.index("[RULES]")]
    return town((controls, "\n"), ("[RULES]\n", f"[RULES]\n{rules}\n"), *changes)


def in_units(flow, per_lps, metric):
    length, size = (1, 1) if metric else (1 / 0.3048, 1 / 25.4)
    scales = {
        "[JUNCTIONS]": {1: length, 2: per_lps}, "[RESERVOIRS]": {1: length},
        "[TANKS]": dict.fromkeys(range(1, 6), length),
        "[PIPES]": {3: length, 4: size}, "[CURVES]": {1: per_lps, 2: length}, "[CONTROLS]": {7: length},
    }  # fmt: skip
    lines, section = [], {}
    for tokens in (line.split() for line in TOWN.replace("LPS", flow).splitlines()):
        section = scales.get(tokens[0], {}) if tokens and tokens[0][0] == "[" else section
        lines.append(" ".join(repr(float(t) * section[at]) if at in section else t for at, t in enumerate(tokens)))
    return "\n".join(lines)


def villages(count):
    """Each village has a pump from one river, and a tank."""
    sections = {
        "JUNCTIONS": "O{n} 10 0\nV{n} 20 {demand} Day",
        "TANKS": "T{n} 55 3 0.5 6 14 0",
        "PIPES": "M{n} O{n} T{n} 1200 250 120\nS{n} T{n} V{n} 800 200 120",
        "PUMPS": "P{n} River O{n} HEAD C",
        "CONTROLS": "LINK P{n} OPEN IF NODE T{n} BELOW 2.5\nLINK P{n} CLOSED IF NODE T{n} ABOVE 4",
    }
    lines = ["[RESERVOIRS]\nRiver 12\n[CURVES]\nC 32 50\n[PATTERNS]\nDay 0.5 0.6 1.4 1.3 1.1 1.4 1.1 0.6"]
    for name, line in sections.items():
        lines += [f"[{name}]", *(line.format(n=n, demand=10 + n / 2) for n in range(count))]
    return "\n".join([*lines, "[TIMES]\nDuration 24\nPattern Timestep 3:00\n[OPTIONS]\nUnits LPS\n[END]\n"])
