"""Filling a table can take most of a short search, so its entries are handed on from one stage to the next."""

import threading

import numpy as np

from epaopt.engine.run_spec import RunSpec
from epaopt.scheduling.solvers.annealing.table import Table


class SpareEntries:
    """For stages that differ only in slots and speeds. An entry depends on its key alone, so no result changes."""

    def __init__(self) -> None:
        self._lock, self._speeds = threading.Lock(), np.zeros(0)
        self._tables: list[Table] = []

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A cluster's workers start with none."""
        return SpareEntries, ()

    def keep(self, table: Table, spec: RunSpec) -> None:
        with self._lock:
            self._tables.append(table)
            self._speeds = spec.rows.speeds

    def filled(self, empty: Table, spec: RunSpec) -> Table:
        """With the entries of a table that was kept, if they mean the same."""
        with self._lock:
            if not self._tables or not np.array_equal(self._speeds, spec.rows.speeds):
                self._tables.clear()
                return empty
            spare = self._tables.pop()
        return empty._replace(keys=spare.keys, notes=spare.notes, entries=spare.entries)
