"""Edits to [STATUS], in which a line sets one link or a whole range, and the last line that names a link wins."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

from epaopt.inp.document import Record, quoted
from epaopt.inp.patch import Patch


def _leading_number(name: str) -> int:
    """As C's `atol` reads it."""
    match = re.match(r"[-+]?[0-9]+", name)
    return int(match[0]) if match else 0


def sets_status_of(record: Record, link: str) -> bool:
    """A range is one of numbers if both its ends are, and else one of the alphabet."""
    if len(record.tokens) < 3:
        return record.tokens[0] == link
    first, last = record.tokens[:2]
    if _leading_number(first) > 0 and _leading_number(last) > 0:
        return _leading_number(first) <= _leading_number(link) <= _leading_number(last)
    return first <= link <= last


def status_lines(patch: Patch, links: Sequence[str]) -> dict[str, list[Record]]:
    """By link, the lines that set it."""
    found, wanted = defaultdict(list), set(links)
    for record in patch.document.records("STATUS"):
        for link in wanted.intersection(record.tokens[:1]) if len(record.tokens) < 3 else links:
            if sets_status_of(record, link):
                found[link].append(record)
    return found


def set_statuses(patch: Patch, settings: Mapping[str, Sequence[str]]) -> None:
    """Give each link these settings in turn. A range stays as it is for its other links, and is overridden after it."""
    lines = status_lines(patch, list(settings))
    for link, wanted in settings.items():
        if [record.tokens[-1].upper() for record in lines[link]] != [setting.upper() for setting in wanted]:
            for record in (record for record in lines[link] if len(record.tokens) < 3):
                patch.retire(record)
            patch.append("STATUS", *(f" {quoted(link)} {setting}" for setting in wanted))
