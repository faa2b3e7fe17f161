"""Linear and mixed-integer programs, built in blocks of arrays and solved by HiGHS."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from epaopt.base.errors import EpaoptError

_FEASIBLE = 2
_ITERATIONS_PER_ROW = 8  # of one solve in a dive, which is stalling by then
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
    reduced_costs: np.ndarray = field(default_factory=lambda: np.zeros(0))

    def checked(self) -> "Solution":
        if self.failure:
            raise SolverError(f"The solver HiGHS failed ({self.failure}). Try another --method.")
        return self


_REFUSED = Solution(None, math.inf, -math.inf, False, "it refuses the program's numbers")
Resolve = Callable[[np.ndarray, ArrayLike, ArrayLike], Solution]  # with new lower and upper bounds on some columns
_Result = TypeVar("_Result")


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
        settings = _settings(seconds) | {"mip_rel_gap": gap}
        settings |= _QUICK if quick else {}
        settings |= {"mip_max_nodes": min(nodes, _MOST_NODES)} if nodes else {}
        return _in_own_thread(lambda: self._solve(settings, halt, start))

    def dive(self, descend: Callable[[Solution, Resolve], _Result], seconds: float, halt: np.ndarray) -> _Result:
        """Hand a linear program's solution to `descend`, which may solve it again from there with other bounds.

        Once the `seconds` are over, or `halt` is set, there are no more solutions.
        """

        def session() -> _Result:
            highs = _solver(_settings(seconds))
            scale, _, is_loaded = self._load(highs)
            highs.setOptionValue("simplex_iteration_limit", _ITERATIONS_PER_ROW * (highs.getNumRow() + 100))

            def resolve(columns: np.ndarray, low: ArrayLike, high: ArrayLike) -> Solution:
                bounds = [np.array(np.broadcast_to(bound, columns.shape), float) for bound in (low, high)]
                if halt[0] or np.isnan(bounds).any():
                    return _REFUSED
                highs.changeColsBounds(len(columns), columns.astype(np.int32), *bounds)
                return _run(highs, scale, False)

            return descend(_run(highs, scale, False) if is_loaded else _REFUSED, resolve)

        return _in_own_thread(session)

    def _solve(
        self, settings: dict[str, Any], halt: np.ndarray | None, start: tuple[np.ndarray, np.ndarray] | None
    ) -> Solution:
        highs = _solver(settings)
        scale, integer, is_loaded = self._load(highs)
        if not is_loaded:
            return _REFUSED
        if integer and start is not None:  # a start that it refuses is merely no help
            highs.setSolution(len(start[0]), start[0].astype(np.int32), start[1].astype(float))
        if integer and halt is not None:
            highs.cbMipInterrupt += lambda event: event.interrupt(bool(halt[0]))
        return _run(highs, scale, integer)

    def _load(self, highs: Any) -> tuple[float, bool, bool]:
        import highspy
        from scipy.sparse import coo_array

        cost, low, high, integer = np.hstack(self._columns)
        row_low, row_high = np.hstack(self._rows)
        entries = np.hstack(self._entries)
        rows, columns, values = entries[:, (entries[:2] >= 0).all(axis=0) & (entries[2] != 0)]
        if (
            np.isnan(np.concatenate([low, high, row_low, row_high])).any()
            or not np.isfinite(np.append(cost, values)).all()
        ):
            return 1.0, False, False
        matrix = coo_array((values, (rows.astype(np.int32), columns.astype(np.int32))), (len(row_low), len(cost)))
        matrix = matrix.tocsc()
        scale = float(np.median(np.abs(cost[cost != 0]))) if cost.any() else 1.0  # tolerances suit costs near 1
        column_wise, minimise = 1, 1
        loaded = highs.passModel(
            len(cost), len(row_low), matrix.nnz, column_wise, minimise, 0.0, cost / scale, low, high, row_low,
            row_high, matrix.indptr, matrix.indices, matrix.data, integer.astype(np.int32),
        )  # fmt: skip
        return scale, bool(integer.any()), loaded != highspy.HighsStatus.kError


def _settings(seconds: float) -> dict[str, Any]:
    return {"output_flag": False, "threads": 1, "time_limit": max(float(seconds), 1e-3)}


def _in_own_thread(work: Callable[[], _Result]) -> _Result:
    """HiGHS keeps a scheduler for each thread, and refuses a number of threads other than that of its first run there.

    In a thread of its own, a solve neither suffers from the caller's runs nor spoils them.
    """
    with ThreadPoolExecutor(1, "epaopt-highs") as own_thread:
        return own_thread.submit(work).result()


def _solver(settings: dict[str, Any]) -> Any:
    import highspy

    highs = highspy.Highs()
    for name, value in settings.items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise SolverError(f"The solver HiGHS refuses {name} = {value}. Upgrade highspy.")
    return highs


def _run(highs: Any, scale: float, integer: bool) -> Solution:
    import highspy

    ran, statuses = highs.run(), highspy.HighsModelStatus
    status, info = highs.getModelStatus(), highs.getInfo()
    if status == statuses.kUnboundedOrInfeasible:
        status = _unbounded_or_infeasible(highs)
    if ran == highspy.HighsStatus.kError or status in (statuses.kUnknown, statuses.kUnbounded):
        return Solution(None, math.inf, -math.inf, False, highs.modelStatusToString(status))
    optimal = status == statuses.kOptimal
    if info.primal_solution_status != _FEASIBLE or not (integer or optimal):
        return Solution(None, math.inf, math.inf if status == statuses.kInfeasible else -math.inf, False)
    objective = info.objective_function_value * scale
    bound = info.mip_dual_bound * scale if integer else objective
    found = highs.getSolution()
    duals = None if integer else np.array(found.row_dual) * scale
    return Solution(np.array(found.col_value), objective, bound, optimal, None, duals, np.array(found.col_dual) * scale)


def _unbounded_or_infeasible(highs: Any) -> Any:
    """Presolve leaves that open. Without costs, a program has an optimum if it has any solution."""
    import highspy

    statuses, count, program = highspy.HighsModelStatus, highs.getNumCol(), highs.getLp()
    program.col_cost_ = np.zeros(count)
    other = _solver(_settings(highs.getOptionValue("time_limit")[1]))
    other.passModel(program)
    other.run()
    told = {statuses.kOptimal: statuses.kUnbounded, statuses.kInfeasible: statuses.kInfeasible}
    return told.get(other.getModelStatus(), statuses.kUnknown)


def _add(blocks: list[np.ndarray], *fields: ArrayLike) -> np.ndarray:
    arrays = np.broadcast_arrays(*fields)
    first = sum(block.shape[1] for block in blocks)
    blocks.append(np.array([array.ravel() for array in arrays], float))
    return first + np.arange(arrays[0].size).reshape(arrays[0].shape)
