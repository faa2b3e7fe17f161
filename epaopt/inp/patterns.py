"""Edits to [PATTERNS]."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

from epaopt.inp.document import Document, Record, quoted
from epaopt.inp.patch import ADDED, Patch, is_ours, number
from epaopt.inp.times import set_time

_PER_LINE = 12


def pattern_lines(name: str, values: Sequence[str]) -> list[str]:
    return [f" {quoted(name)} {' '.join(values[at : at + _PER_LINE])}" for at in range(0, len(values), _PER_LINE)]


def add_pattern(patch: Patch, stem: str, values: Iterable[float], taken: Iterable[str] = ()) -> str:
    """Add a pattern under a name that is free, and give that name."""
    name = free_name(stem, {*taken, *(record.tokens[0] for record in patch.document.records("PATTERNS"))})
    patch.append("PATTERNS", *pattern_lines(name, [number(value) for value in values]))
    return name


def free_name(stem: str, taken: Collection[str]) -> str:
    names = (stem, *(f"{stem}_{count}" for count in range(2, len(taken) + 2)))
    return next(name for name in names if name not in taken)


def drop_our_patterns(patch: Patch, stem: str, keep: Collection[str]) -> None:
    for record in patch.document.records("PATTERNS"):
        if is_ours(record.text) and record.tokens[0].startswith(stem) and record.tokens[0] not in keep:
            patch.retire(record)


def refine_pattern_step(document: Document, step: int, finer: int) -> Document:
    """The same patterns at a step that divides the present one: each multiplier is repeated."""
    if finer == step:
        return document
    patch = Patch(document)
    set_time(patch, "Pattern Timestep", finer)
    patterns: dict[str, list[Record]] = defaultdict(list)
    for record in document.records("PATTERNS"):
        patterns[record.tokens[0]].append(record)
    for name, records in patterns.items():
        if len({float(value) for record in records for value in record.tokens[1:]}) < 2:
            continue
        for record in (record for record in records if len(record.tokens) > 1):
            lines = pattern_lines(name, [value for value in record.tokens[1:] for _ in range(step // finer)])
            if is_ours(record.text):
                lines = [line + ADDED for line in lines]
            elif ";" in record.text:
                lines[0] += f" ;{record.text.partition(';')[2]}"
            patch.replace(record.index, *lines)
    return patch.apply()
