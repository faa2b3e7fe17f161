"""Open a file, and run its first steps, in a process for each library. EPANET crashes on some malformed files."""

import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import ExitStack

_SCRIPT = os.path.join(os.path.dirname(__file__), "trial_script.py")
_PATIENCE_SECONDS = 120


def crashing(libraries: Sequence[str], model: bytes, report: bytes) -> list[str]:
    """Those of the libraries, by path, that crash on the file. None does if no process can be started."""
    if not sys.executable or getattr(sys, "frozen", False):
        return []
    words = [sys.executable, "-I", "-S", _SCRIPT, model.hex()]
    with ExitStack() as children:
        try:
            started = [_start([*words, (report + b"%d" % at).hex(), one], children) for at, one in enumerate(libraries)]
        except OSError:
            return []
        return [library for library, child in zip(libraries, started, strict=True) if _crashes(child)]


def _start(words: list[str], children: ExitStack) -> subprocess.Popen[bytes]:
    """It is killed when the stack closes."""
    child = subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    children.enter_context(child)
    children.callback(child.kill)
    return child


def _crashes(child: subprocess.Popen[bytes]) -> bool:
    try:
        said = child.communicate(timeout=_PATIENCE_SECONDS)[0]
    except subprocess.TimeoutExpired:
        return False
    was_stopped = -child.returncode in (getattr(signal, name, None) for name in ("SIGINT", "SIGTERM", "SIGHUP"))
    return b"began" in said and b"survived" not in said and not was_stopped
