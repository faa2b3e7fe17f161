"""Workers on a dask.distributed cluster. The model goes to them once, as bytes, so they need no shared disk."""

import asyncio
import pickle
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import numpy as np

from epaopt.base.errors import EpaoptError, InputError, bad_input
from epaopt.search.budget import Budget
from epaopt.search.workers import POLL_SECONDS, Context, Factory, Workers

_Context = TypeVar("_Context", bound=Context)
_Task = TypeVar("_Task")
_Result = TypeVar("_Result")
_CONNECT_SECONDS, _LAST_CALL_SECONDS, _DESERTED_SECONDS = 10, 1.5, 60
_KEPT = threading.local()  # on a worker: each thread's latest context


def open_workers(factory: Factory[_Context], budget: Budget) -> Workers[_Context]:
    """A cluster that is lost after it has served ends the search, and what was found is kept."""
    if budget.cluster:
        try:
            return ClusterWorkers(factory, budget, budget.cluster)
        except InputError:
            if not budget.cluster_has_served:
                raise
            budget.lose_cluster()
    return Workers(factory, budget)


def _run_on_worker(payload: bytes, token: str, function: Callable[[Any, Any], Any], task: Any) -> Any:
    if getattr(_KEPT, "token", None) != token:
        if hasattr(_KEPT, "context"):
            _KEPT.context.close()
        _KEPT.context, _KEPT.token = pickle.loads(payload)(np.zeros(1, np.int8), lambda *_: None), token
    return function(_KEPT.context, task)


def _without_task(function: Callable[[Any], object], context: Any, _task: None) -> None:
    function(context)


class ClusterWorkers(Workers[_Context]):
    """A task depends on its arguments alone, so it gives the same when it is run again after a worker dies."""

    def __init__(self, factory: Factory[_Context], budget: Budget, address: str) -> None:
        super().__init__(factory, budget)
        try:
            import distributed
        except ImportError:
            raise bad_input("--cluster needs dask.distributed", "Install epaopt with its extra `cluster`") from None
        self._distributed, self._token = distributed, uuid.uuid4().hex
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            remedy = "Start one with `dask scheduler`, and give the address that it prints"
            raise bad_input(f"no scheduler answers at {address} ({error})", remedy) from None
        threads = 0
        with suppress(*self._losses):
            self._client.wait_for_workers(1, _CONNECT_SECONDS)
            threads = sum(self._client.nthreads().values())
            # As a task's result and not as scattered data, the scheduler can make it again if its holders die.
            self._payload = self._client.submit(bytes, pickle.dumps(factory), pure=False)
        if not threads:
            self._close()
            raise bad_input(f"the scheduler at {address} has no workers", f"Start some with `dask worker {address}`")
        budget.workers, budget.cluster_has_served = threads, True

    @property
    def _losses(self) -> tuple[type[BaseException], ...]:
        """What dask raises when its scheduler is gone."""
        closed = getattr(self._distributed.client, "ClosedClientError", CancelledError)
        return OSError, CancelledError, asyncio.CancelledError, closed

    def prepare(self, function: Callable[[_Context], object]) -> None:
        self.map(partial(_without_task, function), [None] * self._budget.workers, timed=False)

    def _submit(self, function: Callable[[Any, Any], Any], tasks: Sequence[Any]) -> list[Any]:
        submit = partial(self._client.submit, _run_on_worker, self._payload, self._token, function, pure=False)
        return [submit(task) for task in tasks]

    def map(
        self, function: Callable[[_Context, _Task], _Result], tasks: Sequence[_Task], timed: bool = True
    ) -> list[_Result]:
        """Tasks that are not `timed` are waited for, whatever the budget's clock says."""
        if not self._budget.cluster:
            return []
        try:
            futures = self._submit(function, tasks)
            self._wait(futures, timed)
            return self._client.gather([future for future in futures if future.done()])
        except Exception as error:
            # While it tries to reconnect, dask raises plain exceptions too.
            if isinstance(error, self._losses) or self._client.status != "running":
                self._budget.lose_cluster()
                return []
            is_unread = isinstance(error, RuntimeError) and "deserialization" in str(error)  # by the scheduler
            if is_unread or isinstance(error, ImportError | AttributeError | self._distributed.KilledWorker):
                reason = "the scheduler cannot read their tasks" if is_unread else error
                remedy = "Install this version of epaopt on each, and on the scheduler."
                raise EpaoptError(f"The cluster's workers fail ({reason}). {remedy}") from None
            raise
        except asyncio.CancelledError:
            self._budget.lose_cluster()
            return []

    def _wait(self, futures: list[Any], timed: bool) -> None:
        last_call, staffed = np.inf, time.monotonic()
        while not all(future.done() for future in futures) and time.monotonic() < last_call:
            with suppress(TimeoutError), self._client.as_current():
                self._distributed.wait(futures, POLL_SECONDS)
            if timed:
                self._budget.report()
            if self._budget.spent if timed else self._budget.halt[0]:
                last_call = min(last_call, time.monotonic() + _LAST_CALL_SECONDS)
            elif time.monotonic() > staffed + 1 and self._client.nthreads():
                staffed = time.monotonic()
            elif time.monotonic() > staffed + _DESERTED_SECONDS:
                self._budget.lose_cluster()

    def _close(self) -> None:
        with suppress(*self._losses):
            self._client.close(timeout=_CONNECT_SECONDS)

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        self._close()
        super().__exit__(error_type)
