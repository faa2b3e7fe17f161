"""Calls from compiled loops into the EPANET library.

A project goes to a kernel as one int64 array: its handle, then the addresses of the toolkit's
functions, then the code of the last call that it refused. Nothing of these is compiled in, so
one cached kernel serves both EPANET versions. Elements are counted from 0 here.
"""

import ctypes
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from epaopt.base.compiled import helper, kernel
from epaopt.engine import codes

_FUNCTIONS = (
    "initH", "runH", "nextH", "getnodevalue", "getlinkvalue", "setnodevalue", "setlinkvalue",
    "settimeparam", "setcontrol", "getstatistic", "setoption", "setbasedemand", "runQ", "nextQ",
)  # fmt: skip
_INIT, _RUN, _NEXT, GET_NODE, GET_LINK, _SET_NODE, _SET_LINK, _SET_TIME, _SET_CONTROL, _STATISTIC = range(1, 11)
_SET_OPTION, _SET_DEMAND, _RUN_QUALITY, _NEXT_QUALITY, _REFUSAL = range(11, 16)
_C_TYPES = {"i": types.int32, "l": types.int64, "d": types.float64}


def function_table(library: ctypes.CDLL, handle: ctypes.c_void_p) -> np.ndarray:
    addresses = [ctypes.cast(getattr(library, f"EN_{name}"), ctypes.c_void_p).value for name in _FUNCTIONS]
    return np.array([handle.value, *addresses, 0], np.int64)


def take_refusal(api: np.ndarray) -> int:
    code, api[_REFUSAL] = int(api[_REFUSAL]), 0
    return code


def _caller(inputs: str, output: str = "") -> Any:
    """An intrinsic for `int f(project, *inputs[, &output])`, giving the code and the output.

    A C `long` is 32 bits on Windows. It travels here as 64, zeroed first, which reads the same on
    little-endian machines for the non-negative times that it holds.
    """
    result = _C_TYPES[output or "i"]

    @intrinsic
    def call(_typing: Any, address: Any, handle: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            given = zip(cgutils.unpack_tuple(builder, values[2]), signature.args[2], inputs, strict=True)
            passed = [builder.inttoptr(values[1], cgutils.voidptr_t)]
            passed += [context.cast(builder, value, kind, _C_TYPES[letter]) for value, kind, letter in given]
            slot = cgutils.alloca_once(builder, context.get_value_type(result), zfill=True)
            passed += [slot] if output else []
            prototype = ir.FunctionType(ir.IntType(32), [value.type for value in passed])
            code = builder.call(builder.inttoptr(values[0], prototype.as_pointer()), passed)
            return context.make_tuple(builder, signature.return_type, [code, builder.load(slot)])

        return types.Tuple([types.int32, result])(address, handle, arguments), generate

    return call


_with_flag, _for_time, _for_statistic = _caller("i"), _caller("", "l"), _caller("i", "d")
_get, _set, _with_time, _with_control = _caller("ii", "d"), _caller("iid"), _caller("il"), _caller("iiidid")
_with_option = _caller("id")


@helper
def _note(api: np.ndarray, code: int) -> None:
    if code >= codes.FIRST_ERROR:
        api[_REFUSAL] = code


@helper
def restart(api: np.ndarray) -> None:
    _note(api, _with_flag(api[_INIT], api[0], (codes.INITFLOW,))[0])


@helper
def restart_from_last_flows(api: np.ndarray) -> None:
    _note(api, _with_flag(api[_INIT], api[0], (0,))[0])


@helper
def solve(api: np.ndarray, accuracy: float) -> tuple[int, bool]:
    """Solve the network now. Gives the time (-1 if there is no solution), and whether it is balanced."""
    code, time = _for_time(api[_RUN], api[0], ())
    if code >= codes.FIRST_ERROR:
        return -1, False
    # Only the last of a step's warnings is returned, so the code alone can hide "unbalanced".
    return time, code == 0 or _for_statistic(api[_STATISTIC], api[0], (codes.RELATIVEERROR,))[1] <= accuracy


@helper
def trials(api: np.ndarray) -> int:
    """That the last solution took."""
    return int(_for_statistic(api[_STATISTIC], api[0], (codes.ITERATIONS,))[1])


@helper
def advance(api: np.ndarray) -> int:
    """Move on to the next hydraulic step. Gives its length, or 0 at the end of the run."""
    status, seconds = _for_time(api[_NEXT], api[0], ())
    _note(api, status)
    return seconds


@helper
def load_flows(api: np.ndarray) -> int:
    """Read the next step of saved hydraulics, for the quality engine. Gives its time."""
    status, time = _for_time(api[_RUN_QUALITY], api[0], ())
    _note(api, status)
    return time


@helper
def transport(api: np.ndarray) -> None:
    """Carry the water's quality through that step."""
    _note(api, _for_time(api[_NEXT_QUALITY], api[0], ())[0])


@helper
def value(api: np.ndarray, getter: int, position: int, code: int) -> float:
    status, found = _get(api[getter], api[0], (position + 1, code))
    _note(api, status)
    return found


@helper
def try_node(api: np.ndarray, position: int, code: int, new: float) -> None:
    """Set a value if EPANET takes it."""
    _set(api[_SET_NODE], api[0], (position + 1, code, new))


@helper
def set_link(api: np.ndarray, position: int, code: int, new: float) -> None:
    _note(api, _set(api[_SET_LINK], api[0], (position + 1, code, new))[0])


@helper
def set_time(api: np.ndarray, parameter: int, seconds: int) -> None:
    _note(api, _with_time(api[_SET_TIME], api[0], (parameter, seconds))[0])


@helper
def set_control(api: np.ndarray, control: int, kind: int, link: int, setting: float, node: int, level: float) -> None:
    _note(api, _with_control(api[_SET_CONTROL], api[0], (control + 1, kind, link + 1, setting, node + 1, level))[0])


@helper
def set_timer(api: np.ndarray, control: int, pump: int, speed: float, seconds: int) -> None:
    set_control(api, control, codes.TIMER, pump, speed, -1, float(seconds))


@helper
def set_demand_multiplier(api: np.ndarray, multiplier: float) -> None:
    _note(api, _with_option(api[_SET_OPTION], api[0], (codes.DEMANDMULT, multiplier))[0])


@helper
def set_base_demand(api: np.ndarray, position: int, demand: int, new: float) -> None:
    _note(api, _set(api[_SET_DEMAND], api[0], (position + 1, demand, new))[0])


@kernel
def read_values(api: np.ndarray, getter: int, positions: np.ndarray, code: int, values: np.ndarray) -> None:
    for at in range(len(positions)):
        values[at] = value(api, getter, positions[at], code)


@kernel
def write_links(api: np.ndarray, positions: np.ndarray, code: int, values: np.ndarray) -> None:
    for at in range(len(positions)):
        set_link(api, positions[at], code, values[at])


@kernel
def solve_step(api: np.ndarray, accuracy: float) -> tuple[int, bool]:
    """`solve`, for Python."""
    return solve(api, accuracy)
