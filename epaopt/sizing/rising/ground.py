"""A long section, and its summits."""

from dataclasses import dataclass

import numpy as np

from epaopt.base.errors import Faults, bad_input
from epaopt.base.units import FACTORS
from epaopt.tables import Column, TableSource, read_table

_LEAST_PROMINENCE = 1.0  # m; a lesser hump is graded out of the trench
_LEAST_STEP = 0.1  # m


@dataclass(frozen=True, eq=False)
class Ground:
    """In m, from the pumps on. It `is_metric` unless its levels were given in feet."""

    name: str
    chainage: np.ndarray
    level: np.ndarray
    is_metric: bool

    @property
    def summits(self) -> list[int]:
        from scipy.signal import find_peaks

        return find_peaks(self.level, prominence=_LEAST_PROMINENCE)[0].tolist()


def read_ground(source: TableSource) -> Ground:
    columns = [
        Column("chainage", required=True, units=FACTORS["length"], aliases=("distance", "station", "ch")),
        Column("elevation", required=True, units=FACTORS["length"], aliases=("level", "ground", "ground_level", "gl")),
    ]
    table, faults = read_table(source, "profile", columns), Faults()
    if len(table.rows) < 2:
        raise bad_input("has fewer than two points", "Give a row for the pumps, and one for the outlet", table.name)
    chainage, level = (np.array([row.values[column.name] for row in table.rows]) for column in columns)
    for at in np.flatnonzero(np.diff(chainage) < _LEAST_STEP):
        faults.add(table.fault(table.rows[at + 1], "the chainage does not rise", "List the points from the pumps on"))
    faults.raise_any()
    return Ground(
        table.name, chainage, level, FACTORS["length"].get(table.rows[0].units["elevation"]) != FACTORS["length"]["ft"]
    )
