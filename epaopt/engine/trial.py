"""Open a file, and run its first steps, in a process for each library. EPANET crashes on some malformed files.

This file is also that process's script, so it imports nothing but the standard library.
"""

import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import ExitStack

_STEPS = 3
_FIRST_ERROR, _TRIALS, _MORE_TRIALS = 100, 0, 14  # the toolkit's codes
_ENOUGH_TRIALS = 2
_PATIENCE_SECONDS = 120


def crashing(libraries: Sequence[str], model: bytes, report: bytes) -> list[str]:
    """Those of the libraries, by path, that crash on the file. None does if no process can be started."""
    if not sys.executable or getattr(sys, "frozen", False):
        return []
    words = [sys.executable, "-I", "-S", __file__, model.hex()]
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


def _try(path: str, model: bytes, report: bytes) -> None:
    library, project, time = ctypes.CDLL(path), ctypes.c_void_p(), ctypes.c_long()
    os.write(1, b"began")
    library.EN_createproject(ctypes.byref(project))
    if library.EN_open(project, model, report, b"") < _FIRST_ERROR and library.EN_openH(project) < _FIRST_ERROR:
        library.EN_setstatusreport(project, 0)
        for option in _TRIALS, _MORE_TRIALS:
            library.EN_setoption(project, option, ctypes.c_double(_ENOUGH_TRIALS))
        library.EN_initH(project, 0)
        for _ in range(_STEPS):
            if library.EN_runH(project, ctypes.byref(time)) >= _FIRST_ERROR:
                break
            if library.EN_nextH(project, ctypes.byref(time)) >= _FIRST_ERROR or not time.value:
                break
        library.EN_closeH(project)
    library.EN_close(project)
    library.EN_deleteproject(project)


if __name__ == "__main__":
    _try(sys.argv[3], bytes.fromhex(sys.argv[1]), bytes.fromhex(sys.argv[2]))
    os.write(1, b"survived")
