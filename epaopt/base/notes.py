"""Notes that reach a command's result from wherever they arise, so that no caller between can drop one."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_NOTES: ContextVar[list[str] | None] = ContextVar("notes", default=None)


def note(text: str) -> None:
    """Once for each command. Outside a command's own thread, nobody hears it."""
    if (notes := _NOTES.get()) is not None and text not in notes:
        notes.append(text)


@contextmanager
def gathered_notes() -> Iterator[list[str]]:
    notes: list[str] = []
    token = _NOTES.set(notes)
    try:
        yield notes
    finally:
        _NOTES.reset(token)
