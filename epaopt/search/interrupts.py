"""Ctrl-C halts a search in place of raising, so that what it has found is handed in."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from epaopt.search.budget import Budget


@contextmanager
def interruptible(budget: Budget) -> Iterator[None]:
    ours = threading.current_thread() is threading.main_thread()
    ours = ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if ours:
        signal.signal(signal.SIGINT, lambda *_: budget.stop("interrupted"))
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
