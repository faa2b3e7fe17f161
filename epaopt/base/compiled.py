"""How every hot loop is compiled."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import numba
from numba.core import cgutils, config, event
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from epaopt.base.kernel_cache import KernelCache

_Function = TypeVar("_Function", bound=Callable[..., object])

# Kernels work in arrays that the caller owns and allocate nothing. That lets reference counting be
# switched off, which otherwise costs two atomic operations per array on every call between kernels.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_OPTIMISED: set[object] = set()


def kernel(function: _Function) -> _Function:
    """A loop that Python calls: cached on disk, and free of the interpreter lock."""
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # no folder that the cache can be written to, or no source to key it on
        compiled._cache = KernelCache(function)
    return compiled


def helper(function: _Function) -> _Function:
    """A piece that only kernels call. It gets no Python entry point, which halves its compile time."""
    compiled = numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)
    resolve = compiled.get_call_template
    # Numba would compile it anew for each constant that it is called with.
    compiled.get_call_template = lambda kinds, named: resolve(tuple(map(numba.types.unliteral, kinds)), named)
    return compiled


def optimised(function: _Function) -> _Function:
    """A helper that is one long, plain loop, and so is worth the optimiser's full effort."""
    _OPTIMISED.add(function)
    return helper(function)


def vectorised(function: _Function) -> _Function:
    """As `optimised`, for one whose last digits may depend on the machine."""
    _OPTIMISED.add(function)
    return numba.njit(no_cpython_wrapper=True, fastmath={"nnan", "nsz", "contract"}, **_OPTIONS)(function)


def inlined(function: _Function) -> _Function:
    """A helper with one caller and many callees, which would be compiled once more for it if it stood alone."""
    return numba.njit(inline="always", **_OPTIONS)(function)


class _LightCompiling(event.Listener):
    """Compiles epaopt's functions with light optimisation and no garbage collection.

    Their loops are short and full of branches. Unrolling them makes them run half as fast, and the
    collector takes a quarter of the first run's wait. Numba holds its compiler lock meanwhile, and
    everything is put back, so other people's functions compile as they always do.
    """

    def __init__(self) -> None:
        self._saved: list[tuple[Any, Any, bool]] = []
        self.announcements: list[Callable[[], None]] = []

    def on_start(self, started: Any) -> None:
        self._saved.append((config.OPT, config.LOOP_VECTORIZE, gc.isenabled()))
        function = started.data["dispatcher"].py_func
        if function.__globals__.get("__name__", "").startswith("epaopt."):
            level, config.LOOP_VECTORIZE = (3, 1) if function in _OPTIMISED else (1, 0)
            config.OPT = type(config.OPT)(level)
            gc.disable()
            while self.announcements:
                self.announcements.pop()()

    def on_end(self, _ended: Any) -> None:
        config.OPT, config.LOOP_VECTORIZE, collecting = self._saved.pop()
        if collecting:
            gc.enable()


_LISTENER = _LightCompiling()
event.register("numba:compile", _LISTENER)


@contextmanager
def when_compiling(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once if a kernel has to be compiled, rather than loaded from the cache."""
    _LISTENER.announcements.append(announce)
    try:
        yield
    finally:
        _LISTENER.announcements.clear()


@contextmanager
def compiling_time() -> Iterator[Callable[[], float]]:
    """Gives a function for the seconds that were spent on compiling inside."""
    with event.install_listener("numba:compile", event.TimingListener()) as timer:
        yield lambda: timer.duration if timer.done else 0.0


class _Reference(numba.types.Type):
    """A pointer to a named tuple, whose fields read as the tuple's do. One that is a named tuple is a pointer too."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"&{target}")


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _ReferenceFields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: _Reference, field: str) -> Any:
        member = kind.target[kind.target.fields.index(field)]
        return _Reference(member) if isinstance(member, numba.types.BaseNamedTuple) else member


@lower_getattr_generic(_Reference)
def _read_field(_context: Any, builder: Any, kind: _Reference, pointer: Any, field: str) -> Any:
    position = kind.target.fields.index(field)
    place = cgutils.gep_inbounds(builder, pointer, 0, position)
    return place if isinstance(kind.target[position], numba.types.BaseNamedTuple) else builder.load(place)


@intrinsic
def by_reference(_typing: Any, fields: Any) -> Any:
    """For a kernel to wrap its named tuples in, before it hands them to helpers.

    Numba passes a tuple of arrays as hundreds of separate words. A pointer makes such calls several
    times faster to run and to compile. It is valid until the kernel returns.
    """
    return _Reference(fields)(fields), lambda _c, builder, _s, values: cgutils.alloca_once_value(builder, values[0])
