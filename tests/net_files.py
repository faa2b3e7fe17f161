"""A project of version 20201, laid out as the GUI saves one. It is the town of `samples`, with what 2.2 added."""

import math
import struct

TOWN_AS_INP = (
    (" Tower  55  3  0.5  6  14  0", " Tower  55  3  0.5  6  14  0 * Yes"),
    (" Units LPS", " Units LPS\n Demand Model PDA\n Minimum Pressure 0\n Required Pressure 20"),
)


def whole(value):
    return struct.pack("<bb", 2, value) if abs(value) < 128 else struct.pack("<bi", 4, value)


def real(value):
    fraction, exponent = math.frexp(abs(value))
    return struct.pack("<bQH", 5, int(fraction * 2**64), (exponent + 16382) * bool(value) + 2**15 * (value < 0))


def text(value):
    if value.isascii():
        return struct.pack("<bB", 6, len(value)) + value.encode()
    if len(value.encode()) < 2 * len(value):
        return struct.pack("<bi", 20, len(value.encode())) + value.encode()
    return struct.pack("<bi", 18, len(value)) + value.encode("utf-16-le")


def texts(*values):
    return b"\1" + b"".join(map(text, values)) + b"\0"


def counted(*items):
    return whole(len(items)) + b"".join(items)


def array(values, size):
    """The values are separated by bars."""
    return counted(*map(text, (values.split("|") + [""] * size)[:size]))


def node(name, x, y, values):
    return text(name) + real(x) + real(y) + array(values, 27)


def link(name, start, end, values, *bends):
    return b"".join(map(text, (name, start, end))) + counted(*(real(x) + real(y) for x, y in bends)) + array(values, 26)


def curve(name, flow, head):
    return text(name) + text("") + text("PUMP") + texts(flow) + texts(head)


def town_project(version=20201, label="São João"):
    options = "LPS|H-W|1|1|40|0.001|Continue||1.0|0.5|No|None|mg/L|1||0.01||1|First|0|0|0|0"
    options += "|24:00|1:00|0:05|3:00|0:00|1:00|0:00|12 am|None|70|0.1||0|2|10|0|0|0|PDA|0|20|0.5"
    levels = [("Big", "2.9", "4.5"), ("Small", "2", "3.5")]
    controls = [
        f"LINK {pump} {action} IF NODE Tower {when}"
        for pump, low, high in levels
        for action, when in (("OPEN", f"BELOW {low}"), ("CLOSED", f"ABOVE {high}"))
    ]
    parts = [
        text("<EPANET2>") + whole(version) + b"".join(map(whole, (2, 1, 1, 3, 2, 0, 1, 1, 2, 2))),
        text("Two pumps, a tank and a town") + texts("[a note]") + array(options, 45) + b"\x08",
        counted(text("Day") + text("Homes") + texts("0.5", "0.6", "1.4", "1.3", "1.1", "1.4", "1.1", "0.6")),
        counted(curve("Big", "32", "50"), curve("Small", "14", "49")),
        counted(
            node("Outlet", 100, -0.25, "||10|0") + texts(),
            node("Town", 900, 300, "homes|Zone1|20|15|Day|2") + texts("15\rDay\rHomes", "5\rDay\rShops"),
        ),
        counted(node("River", 0, 0, "||12")),
        counted(node("Tower", 500, 400, "||55|3|0.5|6|14|||Mixed|||||||Yes")),
        counted(
            link("Main", "Outlet", "Tower", "|Iron|1200|250|120|0|Open", (200, 300), (300, 400)),
            link("Supply", "Tower", "Town", "||800|200|120|0|Open"),
            link("Spare", "Tower", "Town", "||900|100|120|0|Open", (800, 500)),
        ),
        counted(
            link("Big", "River", "Outlet", "||Big||||Open", (50, 40)),
            link("Small", "River", "Outlet", "||Small||||Open", (50, -40)),
        ),
        counted(),
        texts(*controls) + texts(),
        counted(text(label) + real(880) + real(280) + text("Town") + text("Arial") + b"\2\x0a\x08\x08\2\0" + text("")),
        real(0) + real(-100) + real(1000) + real(600) + whole(1) + text("") + real(0) + real(0),
        b"\x08" * 16 + whole(1) * 9 + whole(-1),
    ]
    return b"".join(parts)
