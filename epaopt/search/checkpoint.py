"""A search's best points on disk, as JSON, so that one that is killed can go on."""

import json
import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from epaopt.base.errors import InputError, bad_input
from epaopt.base.files import check_writable, read_bytes, write_bytes
from epaopt.base.notes import note

FORMAT, VERSION = "epaopt checkpoint", 1
_MOST_EVALUATIONS = 2**62


@dataclass
class Saved:
    """`points` are the best of each stage of the search, the best first."""

    seconds: float = 0.0
    evaluations: int = 0
    points: dict[str, list[np.ndarray]] = field(default_factory=dict)


@dataclass(frozen=True)
class Checkpoint:
    """`fingerprint` stands for the model and the problem. It must come out the same in every release."""

    path: str
    fingerprint: str
    aliases: tuple[str, ...] = ()  # fingerprints that are accepted too

    def load(self) -> Saved:
        if not Path(self.path).exists():
            check_writable(self.path)
            return Saved()
        remedy = "Name another checkpoint file, or delete this one to start afresh"
        try:
            content = json.loads(read_bytes(self.path))
            if content["format"] != FORMAT:
                raise ValueError
            if content["version"] != VERSION:
                raise bad_input(
                    f"is a checkpoint of version {content['version']}, not {VERSION}", "Upgrade epaopt", self.path
                )
            if content["fingerprint"] not in (self.fingerprint, *self.aliases):
                raise bad_input("is the checkpoint of another model or problem", remedy, self.path)
            points = {stage: [np.array(point, float) for point in kept] for stage, kept in content["points"].items()}
            saved = Saved(float(content["seconds"]), int(content["evaluations"]), points)
            if not (0 <= saved.seconds < math.inf and 0 <= saved.evaluations < _MOST_EVALUATIONS):
                raise ValueError
            return saved
        except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
            raise bad_input("is not a checkpoint of epaopt's, or is damaged", remedy, self.path) from None

    def save(self, saved: Saved) -> None:
        content = {"format": FORMAT, "version": VERSION, "fingerprint": self.fingerprint}
        content |= {"seconds": saved.seconds, "evaluations": saved.evaluations}
        points = {stage: [point.tolist() for point in kept] for stage, kept in saved.points.items()}
        write_checkpoint(self.path, content | {"points": points})


def write_checkpoint(path: str, content: object) -> None:
    """A search goes on without it."""
    try:
        write_bytes(path, json.dumps(content).encode())
    except InputError as error:
        reason = error.faults[0].message.removeprefix("cannot be written ")
        note(f"The checkpoint {path} could not always be written {reason}. The search went on.")
