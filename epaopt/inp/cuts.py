"""A pipe cut in two, with a new junction between."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from epaopt.inp.document import LINK_SECTIONS, NODE_SECTIONS, Document, Record, quoted
from epaopt.inp.links import names_after
from epaopt.inp.patch import Patch, number


@dataclass(frozen=True)
class Cut:
    """`at` this distance along a pipe of this `length`, in the model's units."""

    at: float
    length: float
    elevation: float


def cut_pipes(document: Document, cuts: Mapping[str, Cut]) -> tuple[Document, dict[str, str]]:
    """And by pipe, the ID of its second part. The first keeps the pipe's ID, its status and its minor loss."""
    patch, halves = Patch(document), {}
    name_half, name_joint = names_after(document, LINK_SECTIONS, "_2"), names_after(document, NODE_SECTIONS, "_joint")
    places = {record.tokens[0]: record for record in document.records("COORDINATES")}
    bends = defaultdict(list)
    for record in document.records("VERTICES"):
        bends[record.tokens[0]].append(record)
    for record in (record for record in document.records("PIPES") if record.tokens[0] in cuts):
        (pipe, start, end), cut = record.tokens[:3], cuts[record.tokens[0]]
        halves[pipe], joint = name_half(pipe), name_joint(pipe)
        patch.set_tokens(record, {2: joint, 3: number(cut.at)})
        patch.append("JUNCTIONS", f" {joint} {number(round(cut.elevation, 3))}")
        rest = [halves[pipe], joint, quoted(end), number(cut.length - cut.at), *record.tokens[4:6]]
        patch.append("PIPES", f" {' '.join(rest)}")
        with suppress(KeyError, ValueError):  # the model has no map, or none that can be read here
            _draw(patch, [places[start], *bends[pipe], places[end]], cut.at / cut.length, halves[pipe], joint)
    return patch.apply(), halves


def _draw(patch: Patch, route: list[Record], share: float, half: str, joint: str) -> None:
    points = np.array([record.tokens[1:3] for record in route], float)
    along = np.append(0, np.cumsum(np.hypot(*np.diff(points, axis=0).T)))
    x, y = (float(np.interp(share * along[-1], along, values)) for values in points.T)
    patch.append("COORDINATES", f" {joint} {number(x)} {number(y)}")
    for bend, distance in zip(route[1:-1], along[1:-1], strict=True):
        if distance > share * along[-1]:
            patch.set_tokens(bend, {0: half})
