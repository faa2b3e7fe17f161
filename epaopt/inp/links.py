"""Edits to pipes and pumps."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from epaopt.inp.document import LINK_SECTIONS, Document, Record, quoted
from epaopt.inp.patch import ADDED, Patch, is_ours, number, with_tokens
from epaopt.inp.patterns import add_pattern, free_name
from epaopt.inp.status import set_statuses, status_lines

_CURVES, _DRIVE = "epaopt_pump", "epaopt_drive"
_LONGEST_ID = 31  # bytes
Points = Iterable[Sequence[float]]


@dataclass(frozen=True)
class PipeEdit:
    """In the model's units. What is None or empty stays as it is. The material goes in as the pipe's tag."""

    diameter: float | None
    roughness: float | None = None
    is_open: bool | None = None
    material: str = ""


def edit_pipes(patch: Patch, edits: Mapping[str, PipeEdit]) -> None:
    document = patch.document
    for record in document.records("PIPES"):
        if (edit := edits.get(record.tokens[0])) and (changes := _changes(record, edit)):
            patch.set_tokens(record, changes)
    switched = [link for link, edit in edits.items() if edit.is_open is not None]
    overridden = status_lines(patch, switched)  # [STATUS] wins over the pipe's own line
    set_statuses(
        patch, {link: ["Open" if edits[link].is_open else "Closed"] for link in switched if link in overridden}
    )
    tags = {link: _tag(edit.material, document.encoding) for link, edit in edits.items() if edit.material}
    for record in document.records("TAGS"):
        tag = tags.pop(record.tokens[1], None) if record.starts("LINK", "", "") else None
        if tag and tag != record.tokens[2]:
            patch.retire(record, f" LINK {quoted(record.tokens[1])} {tag}{ADDED}")
    patch.append("TAGS", *(f" LINK {quoted(link)} {tag}" for link, tag in tags.items()))


def names_after(document: Document, sections: Sequence[str], ending: str) -> Callable[[str], str]:
    """A function that gives an ID which is free in these sections, from another and this ending."""
    taken = {record.tokens[0] for record in document.records(*sections)}

    def name_after(other: str) -> str:
        stem = _shortened(other.replace(" ", "_"), _LONGEST_ID - len(f"{ending}_9999"), document.encoding)
        taken.add(name := free_name(stem + ending, taken))
        return name

    return name_after


def add_parallel_pipes(patch: Patch, beside: Mapping[str, tuple[str, PipeEdit]]) -> None:
    """By old pipe: the new one's ID, and how it differs. It follows the old one's route."""
    for record in patch.document.records("PIPES"):
        if record.tokens[0] in beside:
            name, edit = beside[record.tokens[0]]
            line = " ".join(map(quoted, (name, *record.tokens[1:])))
            changes = _changes(record, edit)
            patch.append("PIPES", f" {with_tokens(line, changes) if changes else line}")
            if edit.material:
                patch.append("TAGS", f" LINK {quoted(name)} {_tag(edit.material, patch.document.encoding)}")
    for record in patch.document.records("VERTICES"):
        if record.tokens[0] in beside:
            patch.append("VERTICES", f" {' '.join((quoted(beside[record.tokens[0]][0]), *record.tokens[1:]))}")


def _changes(record: Record, edit: PipeEdit) -> dict[int, str]:
    """The tokens of a pipe's line that an edit changes."""
    tokens, changes = record.tokens, {}
    for at, value in ((4, edit.diameter), (5, edit.roughness)):
        if value is not None and (at >= len(tokens) or float(tokens[at]) != float(number(value))):
            changes[at] = number(value)
    status = len(tokens) - 1 if len(tokens) > 6 and tokens[-1][0].isalpha() else 7
    if edit.is_open is not None and record.starts("CLOSED", at=status) == edit.is_open:
        changes[status] = "Open" if edit.is_open else "Closed"
    # 2.3 lets a line stop early. These are what it assumes for length, diameter, roughness and minor loss.
    defaults = {3: "330", 4: "10", 5: "130", 6: "0"}
    return {at: defaults[at] for at in range(len(tokens), max(changes, default=0))} | changes


def _tag(material: str, encoding: str) -> str:
    """One token that EPANET cannot take for a comment or a quotation."""
    word = "".join(c if c.isprintable() and c not in ' ;"' else "_" for c in material)
    return _shortened(word, _LONGEST_ID, encoding)


def _shortened(text: str, most_bytes: int, encoding: str) -> str:
    return text.encode(encoding, "replace")[:most_bytes].decode(encoding, "ignore")


def without_zero_diameters(document: Document) -> tuple[Document, list[Record]]:
    """The document with a stand-in where a diameter is 0, which EPANET refuses; and those pipes' lines."""
    zeros = [r for r in document.records("PIPES") if len(r.tokens) > 4 and not r.tokens[4].strip("0.")]
    patch = Patch(document)
    for record in zeros:
        patch.set_tokens(record, {4: "0.0001"})
    return patch.apply(), zeros


def rebuild_station(
    document: Document, pumps: Sequence[str], count: int, standbys: int, head: Points, efficiency: Points
) -> Document:
    """Make `count` equal pumps and the `standbys` of the parallel `pumps`, adding to them or closing the last ones."""
    patch = Patch(document)
    records = [record for record in document.records("PUMPS") if record.tokens[0] in pumps]
    curve = _add_curves(patch, pumps, head, efficiency)
    names, links = list(pumps), {record.tokens[0] for record in document.records(*LINK_SECTIONS)}
    for record in records:
        patch.retire(record, f" {' '.join(map(quoted, record.tokens[:3]))} HEAD {curve}{ADDED}")
    while len(names) < count + standbys:
        names.append(free_name(_shortened(names[0][:12], _LONGEST_ID - 4, document.encoding), links | set(names)))
        patch.append("PUMPS", f" {' '.join(map(quoted, (names[-1], *records[0].tokens[1:3])))} HEAD {curve}")
    overridden = status_lines(patch, names)
    set_statuses(patch, {name: ["Open"] for name in names[:count] if name in overridden})
    set_statuses(patch, {name: ["Closed"] for name in names[count:]})
    _set_efficiency(patch, names, curve)
    return patch.apply()


def with_pump_curves(
    document: Document, pump: str, head: Points, efficiency: Points, speeds: Iterable[float] | None
) -> Document:
    """The pump keeps its status and its controls, and its speeds unless a pattern of them is given."""
    patch = Patch(document)
    curve = _add_curves(patch, [pump], head, efficiency)
    for record in (record for record in document.records("PUMPS") if record.tokens[0] == pump):
        pairs = zip(record.tokens[3::2], record.tokens[4::2], strict=False)
        rest = [word for pair in pairs if pair[0].upper().startswith(("SPEE", "PATT")) for word in pair]
        rest = rest if speeds is None else ["PATTERN", add_pattern(patch, _DRIVE, speeds)]
        patch.retire(record, f" {' '.join(map(quoted, (*record.tokens[:3], 'HEAD', curve, *rest)))}{ADDED}")
    _set_efficiency(patch, [pump], curve)
    return patch.apply()


def _add_curves(patch: Patch, pumps: Sequence[str], head: Points, efficiency: Points) -> str:
    """In place of those that an earlier answer gave to these pumps alone. Gives the head curve's name."""
    document, users = patch.document, patch.document.records("PUMPS")
    ours = {token for record in users for token in record.tokens[3:] if token.startswith(_CURVES)}
    ours -= {token for record in users if record.tokens[0] not in pumps for token in record.tokens[3:]}
    ours |= {f"{name}_eff" for name in ours}
    for record in document.records("CURVES"):
        if is_ours(record.text) and record.tokens[0] in ours:
            patch.retire(record)
    curve = free_name(_CURVES, {record.tokens[0] for record in document.records("CURVES")} - ours)
    patch.append("CURVES", *(f" {curve} {number(x)} {number(y)}" for x, y in head))
    patch.append("CURVES", *(f" {curve}_eff {number(x)} {number(y)}" for x, y in efficiency))
    return curve


def _set_efficiency(patch: Patch, pumps: Sequence[str], curve: str) -> None:
    for record in patch.document.records("ENERGY"):
        if record.starts("PUMP", "", "EFFI") and record.tokens[1] in pumps:
            patch.retire(record)
    patch.append("ENERGY", *(f" Pump {quoted(name)} Efficiency {curve}_eff" for name in pumps))
