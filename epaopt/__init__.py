"""Cheaper pump schedules and pipe sizes for EPANET models, written back into the same file.

The names in `__all__` are the public API. Every submodule is private and may change.
"""

from importlib import import_module
from typing import Any

# Imported on first use, so that `epaopt --help` does not wait for numba and pandas.
_HOMES = {
    "check": "scheduling.api",
    "schedule": "scheduling.api",
    "size": "joint",
    "surge": "hammer.api",
    "protect": "hammer.api",
    "dispatch": "stations.dispatch_api",
    "cascade": "stations.cascade_api",
    "dynamics": "stations.dynamics",
    "SearchSpace": "search.space",
    "copy_examples": "examples",
    "EpaoptError": "errors",
    "InfeasibleError": "errors",
    "InputError": "errors",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("epaopt")
    if name not in _HOMES:
        raise AttributeError(f"module 'epaopt' has no attribute '{name}'")
    return getattr(import_module(f"epaopt.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
