"""Run tasks on workers that each keep a context of their own: threads by default, or a cluster's processes."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from epaopt.search.archive import Offer
from epaopt.search.budget import Budget
from epaopt.search.space import BudgetSpentError

POLL_SECONDS = 0.1


class Context(Protocol):
    """What a worker keeps between tasks. It may cache, but a task's result must not depend on earlier tasks."""

    def close(self) -> None: ...


_Context = TypeVar("_Context", bound=Context)
_Task = TypeVar("_Task")
_Result = TypeVar("_Result")
# Makes a context from the halt flag and a function to call with each good point that it finds.
Factory = Callable[[np.ndarray, Offer], _Context]


class Workers(Generic[_Context]):
    """Threads, which suffice on one machine because the compiled loops and the solvers release the interpreter lock."""

    def __init__(self, factory: Factory[_Context], budget: Budget) -> None:
        self._factory, self._budget = factory, budget
        self._pool = ThreadPoolExecutor(budget.workers, "epaopt")
        self._local = threading.local()
        self._contexts: list[_Context] = []

    def prepare(self, function: Callable[[_Context], object]) -> None:
        """Run one-off work, such as compiling, before the budget's clock is looked at."""
        began = time.monotonic()
        self._pool.submit(self._run, lambda context, _: function(context), None).result()
        self._budget.excuse(time.monotonic() - began)

    def map(self, function: Callable[[_Context, _Task], _Result], tasks: Sequence[_Task]) -> list[_Result]:
        """Results in the tasks' order. When the budget halts, tasks hand in what they have, or are left out."""
        futures = [self._pool.submit(self._run, function, task) for task in tasks]
        while wait(futures, POLL_SECONDS).not_done:
            self._budget.report()
        return [future.result() for future in futures]

    def split(self, function: Callable[[_Context, np.ndarray], np.ndarray], batch: np.ndarray) -> np.ndarray:
        """A function of rows, on all workers at once."""
        parts = np.array_split(batch, min(len(batch), self._budget.workers))
        if len(results := self.map(function, parts)) < len(parts):
            raise BudgetSpentError
        return np.concatenate(results)

    def _run(self, function: Callable[[_Context, _Task], _Result], task: _Task) -> _Result:
        if not hasattr(self._local, "context"):
            self._local.context = self._factory(self._budget.halt, self._budget.archive.offer)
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
