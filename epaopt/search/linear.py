"""Linear and mixed-integer programs, built in blocks of arrays and solved by HiGHS."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epaopt.base.errors import EpaoptError

_FEASIBLE = 2
_MOST_NODES = 2**31 - 1
# For a fair answer soon: no strong branching, no restarts, and few cuts.
_QUICK = {
    "mip_pscost_minreliable": 0,
    "mip_allow_restart": False,
    "mip_pool_soft_limit": 30,
    "mip_detect_symmetry": False,
}


class SolverError(EpaoptError):
    """HiGHS failed, which says nothing of whether the program has a solution."""


@dataclass(frozen=True, eq=False)
class Solution:
    """`values` is None if no solution was found; `bound` is then infinite if there is none.

    A heuristic may pass over a solve that ended in a `failure`. A verdict must not rest on one.
    """

    values: np.ndarray | None
    objective: float
    bound: float
    optimal: bool
    failure: str | None = None
    duals: np.ndarray | None = None  # by row, of a program without integers

    def checked(self) -> "Solution":
        if self.failure:
            raise SolverError(f"The solver HiGHS failed ({self.failure}). Try another --method.")
        return self


class Program:
    """Minimise cost · x, with bounds on x and on rows of A x. Arguments broadcast; indices come back in their shape."""

    def __init__(self) -> None:
        self._columns: list[np.ndarray] = []
        self._rows: list[np.ndarray] = []
        self._entries: list[np.ndarray] = []

    def columns(self, cost: ArrayLike, low: ArrayLike, high: ArrayLike, integer: bool = False) -> np.ndarray:
        return _add(self._columns, cost, low, high, integer)

    def rows(self, low: ArrayLike, high: ArrayLike) -> np.ndarray:
        return _add(self._rows, low, high)

    def put(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        """Add to entries of A. A negative row or column is passed over."""
        _add(self._entries, rows, columns, values)

    def solve(
        self,
        seconds: float = math.inf,
        halt: np.ndarray | None = None,
        gap: float = 1e-7,
        nodes: int | None = None,
        start: tuple[np.ndarray, np.ndarray] | None = None,
        quick: bool = False,
    ) -> Solution:
        """`start` is some columns with their values, for branch and bound to complete and improve on."""
        settings = {"output_flag": False, "threads": 1, "time_limit": max(float(seconds), 1e-3), "mip_rel_gap": gap}
        settings |= _QUICK if quick else {}
        settings |= {"mip_max_nodes": min(nodes, _MOST_NODES)} if nodes else {}
        # HiGHS keeps a scheduler for each thread, and refuses a number of threads other than that of its first run
        # there. In a thread of its own, a solve neither suffers from the caller's runs nor spoils them.
        with ThreadPoolExecutor(1, "epaopt-highs") as own_thread:
            return own_thread.submit(self._solve, settings, halt, start).result()

    def _solve(
        self, settings: dict[str, Any], halt: np.ndarray | None, start: tuple[np.ndarray, np.ndarray] | None
    ) -> Solution:
        import highspy

        highs, error, statuses = highspy.Highs(), highspy.HighsStatus.kError, highspy.HighsModelStatus
        for name, value in settings.items():
            if highs.setOptionValue(name, value) == error:
                raise SolverError(f"The solver HiGHS refuses {name} = {value}. Upgrade highspy.")
        scale, integer, loaded = self._load(highs)
        if loaded == error:
            return Solution(None, math.inf, -math.inf, False, "it refuses the program's numbers")
        if integer and start is not None:  # a start that it refuses is merely no help
            highs.setSolution(len(start[0]), start[0].astype(np.int32), start[1].astype(float))
        if integer and halt is not None:
            highs.cbMipInterrupt += lambda event: event.interrupt(bool(halt[0]))
        ran = highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        if ran == error or status in (statuses.kUnknown, statuses.kUnbounded):
            return Solution(None, math.inf, -math.inf, False, highs.modelStatusToString(status))
        optimal = status == statuses.kOptimal
        if info.primal_solution_status != _FEASIBLE or not (integer or optimal):
            none = status in (statuses.kInfeasible, statuses.kUnboundedOrInfeasible)
            return Solution(None, math.inf, math.inf if none else -math.inf, False)
        objective = info.objective_function_value * scale
        bound = info.mip_dual_bound * scale if integer else objective
        found = highs.getSolution()
        duals = None if integer else np.array(found.row_dual) * scale
        return Solution(np.array(found.col_value), objective, bound, optimal, duals=duals)

    def _load(self, highs: Any) -> tuple[float, bool, Any]:
        from scipy.sparse import coo_array

        cost, low, high, integer = np.hstack(self._columns)
        row_low, row_high = np.hstack(self._rows)
        entries = np.hstack(self._entries)
        rows, columns, values = entries[:, (entries[:2] >= 0).all(axis=0) & (entries[2] != 0)]
        matrix = coo_array((values, (rows.astype(np.int32), columns.astype(np.int32))), (len(row_low), len(cost)))
        matrix = matrix.tocsc()
        scale = float(np.median(np.abs(cost[cost != 0]))) if cost.any() else 1.0  # tolerances suit costs near 1
        column_wise, minimise = 1, 1
        loaded = highs.passModel(
            len(cost), len(row_low), matrix.nnz, column_wise, minimise, 0.0, cost / scale, low, high, row_low,
            row_high, matrix.indptr, matrix.indices, matrix.data, integer.astype(np.int32),
        )  # fmt: skip
        return scale, bool(integer.any()), loaded


def _add(blocks: list[np.ndarray], *fields: ArrayLike) -> np.ndarray:
    arrays = np.broadcast_arrays(*fields)
    first = sum(block.shape[1] for block in blocks)
    blocks.append(np.array([array.ravel() for array in arrays], float))
    return first + np.arange(arrays[0].size).reshape(arrays[0].shape)
