"""EPANET's complaints about a file, traced to the file's own lines."""

import re
from collections import defaultdict

from epaopt.base.errors import Fault
from epaopt.inp.document import LINK_SECTIONS, NODE_SECTIONS, Document, tokenize

_LONGEST_LINE = 1023
_REMEDIES = {
    201: "Check the line's keywords and its number of values against the EPANET manual",
    202: "Write a valid number, with a point for decimals",
    203: "Define that node before this line, or mend the ID",
    204: "Define that link before this line, or mend the ID",
    205: "Add that pattern to [PATTERNS], or mend the ID",
    206: "Add that curve to [CURVES], or mend the ID",
    207: "Remove the line: a check valve cannot be controlled",
    213: "Use a value that the EPANET manual lists for this option",
    215: "Give each element an ID of its own",
    219: "Put a pipe between the valve and the tank or reservoir",
    220: "Put a pipe between the two valves",
    222: "Join the link to two different nodes",
    223: "Add nodes and links",
    224: "Add a reservoir or a tank",
    225: "Put the initial level between the minimum and the maximum",
    226: "Give the pump a HEAD curve or a POWER",
    227: "Make the pump curve's head fall as its flow rises",
    230: "List the curve's points by rising X value",
    233: "Connect the node, or remove it",
    234: "Connect the node, or remove it",
    252: "Use an ID of at most 31 bytes, without spaces or semicolons",
    299: "Spell the section's name in full, or comment the section out",
}
_OWNERS = {225: ("TANKS",), 226: ("PUMPS",), 227: ("PUMPS",), 230: ("CURVES",)}


def diagnose(document: Document, report: str, code: int, reason: str) -> list[Fault]:
    """Faults from the text of EPANET's report. `code` and `reason` stand in where it holds none."""
    faults = [
        Fault(f"is longer than the {_LONGEST_LINE} bytes that EPANET reads", "Split it", document.name, at + 1)
        for at, line in enumerate(document.lines)
        if len(line) > 256 and len(line.rstrip().encode(document.encoding)) > _LONGEST_LINE
    ]
    places: dict[tuple[str, tuple[str, ...]], list[int]] = defaultdict(list)
    for section in document.sections:
        for index in range(section.header, section.end):
            for scope in (section.name, ""):
                places[scope, tokenize(document.lines[index])].append(index + 1)
    rows = report.split("\n")
    for row, following in zip(rows, [*rows[1:], ""], strict=True):
        match = re.match(r"\s*(?:Input )?Error (\d+): *(.*?)\s*$", row)
        if not match or int(match[1]) == 200:
            continue
        number, text = int(match[1]), re.sub(r" +", " ", match[2]).removeprefix(f"Error {match[1]}: ")
        scope = "".join(re.findall(r" in \[(\w+)\]? section:$", text))
        lines = places.get((scope, tokenize(following))) if text.endswith(":") or number == 299 else None
        if lines:
            line: int | None = lines.pop(-1 if number == 215 else 0) if len(lines) > 1 else lines[0]
            text = f"{text.rstrip(':.')}: {' '.join(tokenize(following))}"
        else:
            line = _line_of_element(document, number, text)
        faults.append(_fault(document, number, text.rstrip(":."), line))
    return faults or [_fault(document, code, reason, None)]


def _line_of_element(document: Document, number: int, text: str) -> int | None:
    """Errors found after reading end with the ID of the element at fault."""
    owners = _OWNERS.get(number, (*NODE_SECTIONS, *LINK_SECTIONS))
    return next((record.line for record in document.records(*owners) if text.endswith(f" {record.tokens[0]}")), None)


def _fault(document: Document, number: int, text: str, line: int | None) -> Fault:
    remedy = _REMEDIES.get(number, "Mend it as the EPANET manual describes for this error")
    return Fault(f"{text} (EPANET error {number})", remedy, document.name, line)
