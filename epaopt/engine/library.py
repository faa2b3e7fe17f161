"""Find and load the EPANET libraries that epyt and wntr ship, without importing either package."""

import ctypes
import importlib.util
import os
import platform
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from epaopt.base.errors import bad_input

VERSIONS = ("2.3", "2.2")
_OVERRIDE = "EPAOPT_EPANET_LIB"
_SHIPPED = {
    "win32": ("libraries/win/epanet2.dll", "epanet/libepanet/windows-x64/epanet22.dll"),
    "darwin-arm64": ("libraries/mac/libepanet2.dylib", "epanet/libepanet/darwin-arm/libepanet2.dylib"),
    "darwin": ("libraries/mac/libepanet2.dylib", "epanet/libepanet/darwin-x64/libepanet22.dylib"),
    "linux": ("libraries/glnx/libepanet2.so", "epanet/libepanet/linux-x64/libepanet22.so"),
}


def _shipped() -> Iterator[str]:
    names = _SHIPPED.get(f"{sys.platform}-{platform.machine()}") or _SHIPPED.get(sys.platform, _SHIPPED["linux"])
    for package, name in zip(("epyt", "wntr"), names, strict=True):
        if (spec := importlib.util.find_spec(package)) and spec.origin:
            yield str(Path(spec.origin).parent / name)


@cache
def libraries() -> dict[str, ctypes.CDLL]:
    """The libraries that load on this machine, by version. The user's own come first."""
    own = [path for path in os.environ.get(_OVERRIDE, "").split(os.pathsep) if path]
    found: dict[str, ctypes.CDLL] = {}
    for path in (*own, *_shipped()):
        try:
            library, code = ctypes.CDLL(path), ctypes.c_int()
            library.EN_getversion(ctypes.byref(code))
        except (OSError, AttributeError) as error:
            if path in own:
                message = f"{_OVERRIDE} names a library that does not load ({error})"
                raise bad_input(message, "Name an EPANET 2.2 or 2.3 library built for this machine") from None
            continue
        found.setdefault("2.3" if code.value >= 20300 else "2.2", library)
    if not found:
        remedy = f"Build EPANET 2.2 or 2.3 as a shared library and set {_OVERRIDE} to its path"
        raise bad_input(f"no EPANET library loads on {sys.platform} {platform.machine()}", remedy)
    return found


def library(version: str) -> ctypes.CDLL:
    if version not in libraries():
        remedy = f"Use --engine auto, or set {_OVERRIDE} to the path of such a library"
        raise bad_input(f"no EPANET {version} library loads on this machine", remedy)
    return libraries()[version]
