"""Ctrl-C, a request to terminate and a closed terminal each halt a search, and what it has found is handed in.

Before there is anything to lose, they end the command with an exception, so that its files and children go too.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from epaopt.search.budget import Budget

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
_EXIT_CODE_OF_SIGNAL_0 = 128  # as shells have it


@dataclass
class Interruption:
    """Once a command `has_an_answer`, or searches for one, a signal only halts its `budgets`, and any later ones."""

    has_an_answer: bool = False
    has_come: bool = False
    budgets: list[Budget] = field(default_factory=list)

    def receive(self, number: int, _frame: object) -> None:
        if not self.has_an_answer:
            raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(_EXIT_CODE_OF_SIGNAL_0 + number)
        self.has_come = True
        for budget in self.budgets:
            budget.stop("interrupted")


_CURRENT: ContextVar[Interruption | None] = ContextVar("interruption", default=None)


@contextmanager
def handling_signals() -> Iterator[Interruption]:
    """Round a whole command. A signal that the program ignores or handles itself is left to it."""
    if outer := _CURRENT.get():
        yield outer
        return
    token = _CURRENT.set(interruption := Interruption())
    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.getsignal(number) for number in _SIGNALS if is_main}
    ours = {number: old for number, old in before.items() if old in (signal.SIG_DFL, signal.default_int_handler)}
    try:
        for number in ours:
            signal.signal(number, interruption.receive)
        yield interruption
    finally:
        for number, old in ours.items():
            signal.signal(number, old)
        _CURRENT.reset(token)


@contextmanager
def interruptible(budget: Budget) -> Iterator[None]:
    with handling_signals() as interruption:
        interruption.has_an_answer = True
        interruption.budgets.append(budget)
        if interruption.has_come:
            budget.stop("interrupted")
        try:
            yield
        finally:
            interruption.budgets.remove(budget)
