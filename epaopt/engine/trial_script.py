"""What the process of a trial runs. It starts for every new file, so it imports as little as it can."""

import ctypes
import os
import sys

_STEPS = 3
_FIRST_ERROR, _TRIALS, _MORE_TRIALS = 100, 0, 14  # the toolkit's codes
_ENOUGH_TRIALS = 2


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
