"""The two ways a job fails: its input is bad, or no answer meets the limits."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_MOST_SHOWN = 40


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input: what, how to mend it, and where."""

    message: str
    remedy: str
    file: str | None = None
    line: int | None = None

    def __str__(self) -> str:
        place = ", ".join(part for part in (self.file, self.line and f"line {self.line}") if part)
        return f"{place + ': ' if place else ''}{self.message}. {self.remedy}."


@dataclass(frozen=True)
class Violation:
    """One limit that a run breaks. `amount` is by how much, in `unit`."""

    limit: str
    element: str | None
    time_s: float | None
    amount: float
    unit: str
    message: str
    remedy: str = ""

    def __str__(self) -> str:
        return f"{self.message}. {self.remedy}." if self.remedy else f"{self.message}."


def _listed(items: tuple[object, ...]) -> str:
    lines = [str(item) for item in items[:_MOST_SHOWN]]
    if len(items) > _MOST_SHOWN:
        lines.append(f"... and {len(items) - _MOST_SHOWN} more.")
    return "\n".join(lines)


class EpaoptError(Exception):
    """Base of every error that epaopt raises on purpose."""


class InputError(EpaoptError):
    """Bad input. `faults` holds everything that was found wrong."""

    def __init__(self, *faults: Fault) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return _listed(self.faults)


class InfeasibleError(EpaoptError):
    """No answer meets the limits. `violations` are those of the answer that came nearest."""

    def __init__(self, summary: str, violations: Iterable[Violation], warnings: Iterable[str] = ()) -> None:
        self.summary, self.violations, self.warnings = summary, tuple(violations), tuple(warnings)
        super().__init__(summary, self.violations, self.warnings)

    def __str__(self) -> str:
        return f"{self.summary}\n{_listed(self.violations)}"


def bad_input(message: str, remedy: str, file: str | None = None, line: int | None = None) -> InputError:
    return InputError(Fault(message, remedy, file, line))


class Faults:
    """Gathers faults from independent checks, so that the user sees them all at once."""

    def __init__(self) -> None:
        self._found: list[Fault] = []

    def add(self, *faults: Fault) -> None:
        self._found.extend(faults)

    @contextmanager
    def gather(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.add(*error.faults)

    def raise_any(self) -> None:
        if self._found:
            raise InputError(*dict.fromkeys(self._found))


def choices(wrong: str, known: Iterable[str]) -> str:
    """The remedy for a name that is not among `known`."""
    names = list(known)
    by_lower = {name.lower(): name for name in names}
    near = difflib.get_close_matches(wrong.lower(), by_lower, n=1)
    listing = ", ".join(names[:15]) + (", ..." if len(names) > 15 else "")
    if near:
        return f"Did you mean '{by_lower[near[0]]}'? Choose from: {listing}"
    return f"Choose from: {listing}" if names else "There is none to choose from"
