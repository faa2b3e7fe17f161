"""Numba's cache on disk, keyed on a kernel's module and on all that it imports from its own package.

Numba goes by the kernel's own file alone, so it would run old code after a change to a function that the kernel calls.
"""

import contextlib
import hashlib
import re
import sys
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache

_IMPORT = re.compile(r"^(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)


class KernelCache(FunctionCache):
    """A cache that cannot be read or written only costs the time to compile."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = source_digest(function.__module__)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba's own first imports all that it could compile, which takes longer than many commands do."""
        try:
            return self._load_overload(signature, context)
        except Exception:  # a damaged pickle can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, compiled)


@cache
def source_digest(module: str) -> str:
    package = module.partition(".")[0]
    root = Path(sys.modules[package].__file__ or "").parent
    sources: dict[Path, str] = {}
    waiting = [Path(sys.modules[module].__file__ or "")]
    while waiting:
        if (path := waiting.pop()) not in sources:
            sources[path] = _read(path)
            waiting += _imported_files(sources[path], package, root)
    return hashlib.sha256("".join(sources[path] for path in sorted(sources)).encode()).hexdigest()


@cache
def _read(path: Path) -> str:
    return path.read_text("utf-8")


def _imported_files(source: str, package: str, root: Path) -> Iterator[Path]:
    for origin, names, whole in _IMPORT.findall(source):
        top, *parts = (origin or whole).split(".")
        if top == package:
            place = root.joinpath(*parts)
            for module in (place, *(place / name for name in re.findall(r"\w+", names))):
                yield from (path for path in (module.with_suffix(".py"), module / "__init__.py") if path.is_file())
