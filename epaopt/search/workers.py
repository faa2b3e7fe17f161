"""Run tasks on a pool of threads, each with a context of its own."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from epaopt.search.budget import Budget

_POLL_SECONDS = 0.1


class Context(Protocol):
    """What a worker keeps between tasks. It may cache, but a task's result must not depend on earlier tasks."""

    def close(self) -> None: ...


_Context = TypeVar("_Context", bound=Context)
_Task = TypeVar("_Task")
_Result = TypeVar("_Result")
# Makes a context from the halt flag and a function to call with each feasible cost that it finds.
Factory = Callable[[np.ndarray, Callable[[float], None]], _Context]


class Workers(Generic[_Context]):
    """Threads suffice, because the compiled loops and the solvers release the interpreter lock."""

    def __init__(self, factory: Factory[_Context], budget: Budget) -> None:
        self._factory, self._budget = factory, budget
        self._pool = ThreadPoolExecutor(budget.workers, "epaopt")
        self._local = threading.local()
        self._contexts: list[_Context] = []

    def prepare(self, function: Callable[[_Context], object]) -> None:
        """Run one-off work, such as compiling, before the budget's clock is looked at."""
        self._pool.submit(self._run, lambda context, _: function(context), None).result()

    def map(self, function: Callable[[_Context, _Task], _Result], tasks: Sequence[_Task]) -> list[_Result]:
        """Results in the tasks' order. When the budget halts, tasks hand in what they have."""
        futures = [self._pool.submit(self._run, function, task) for task in tasks]
        while not all(future.done() for future in futures):
            wait(futures, _POLL_SECONDS)
            if not self._budget.spent:
                self._budget.report()
        return [future.result() for future in futures]

    def split(self, function: Callable[[_Context, np.ndarray], np.ndarray], batch: np.ndarray) -> np.ndarray:
        """A function of rows, on all workers at once."""
        return np.concatenate(self.map(function, np.array_split(batch, min(len(batch), 2 * self._budget.workers))))

    def _run(self, function: Callable[[_Context, _Task], _Result], task: _Task) -> _Result:
        if not hasattr(self._local, "context"):
            self._local.context = self._factory(self._budget.halt, self._budget.found)
            self._contexts.append(self._local.context)
        return function(self._local.context, task)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if error_type is not None:
            self._budget.stop("interrupted")
        self._pool.shutdown(cancel_futures=True)
        for context in self._contexts:
            context.close()
