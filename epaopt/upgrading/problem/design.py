"""One choice among all that is on offer."""

from typing import NamedTuple

import numpy as np

START, STOP = range(2)
LOWEST_SHARE, HIGHEST_SHARE, LEAST_GAP = 0.01, 0.985, 0.03  # of a tank's depth


class Design(NamedTuple):
    """Its arrays are never changed. Each has a first axis by pipe, tank, slot, valve site or row."""

    pipes: np.ndarray  # the offer
    tanks: np.ndarray  # the entry in the price list
    pumps: np.ndarray  # the choice
    backed: np.ndarray  # whether a generator that is bought runs it
    settings: np.ndarray
    triggered: np.ndarray  # whether it has the levels below, or today's controls
    levels: np.ndarray  # shares of the tank's depth, by class of price and START or STOP

    def changed(self, part: str, where: object, values: object) -> "Design":
        array = getattr(self, part).copy()
        array[where] = values
        return self._replace(**{part: _in_order(array) if part == "levels" else array})

    def mixed(self, other: "Design", is_other: "Design") -> "Design":
        """With those parts of the `other` that the masks mark."""
        return Design(
            *(np.where(mask.T, theirs.T, mine.T).T for mine, theirs, mask in zip(self, other, is_other, strict=True))
        )

    def differences(self, other: "Design") -> "Design":
        """As masks."""
        return Design(*map(np.not_equal, self, other))

    @property
    def plant(self) -> tuple[bytes, ...]:
        """All that its file depends on, but for the levels."""
        return tuple(part.tobytes() for part in (self.pipes, self.tanks, self.pumps, self.settings, self.triggered))

    def to_array(self) -> np.ndarray:
        """For a checkpoint."""
        return np.concatenate([part.ravel() for part in self]).astype(float)

    def from_array(self, values: np.ndarray, highest: "Design") -> "Design | None":
        """One of this shape from a checkpoint, which is a file and may have been edited."""
        if values.shape != self.to_array().shape or not np.isfinite(values).all():
            return None
        pieces = np.split(values.clip(0, highest.to_array()), np.cumsum([part.size for part in self])[:-1])
        design = Design(
            *(piece.reshape(part.shape).astype(part.dtype) for piece, part in zip(pieces, self, strict=True))
        )
        return design._replace(levels=_in_order(design.levels))


def _in_order(levels: np.ndarray) -> np.ndarray:
    """Inside the tank, and each start under its stop."""
    stop = levels[..., STOP].clip(LOWEST_SHARE + LEAST_GAP, HIGHEST_SHARE)
    return np.stack([levels[..., START].clip(LOWEST_SHARE, stop - LEAST_GAP), stop], axis=-1)
