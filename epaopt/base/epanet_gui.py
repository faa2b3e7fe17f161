"""The EPANET GUI, which opens a file that is named on its command line."""

import os
import shutil
import subprocess
from pathlib import Path

from epaopt.base.errors import bad_input
from epaopt.base.files import PathLike

_OVERRIDE = "EPAOPT_EPANET"
_INSTALLED_AS = ("EPANET 2.2/epanet2w.exe", "EPANET2/epanet2w.exe")


def find_epanet() -> str | None:
    if own := os.environ.get(_OVERRIDE):
        return shutil.which(own)
    roots = filter(None, map(os.environ.get, ("ProgramFiles(x86)", "ProgramFiles")))
    places = [Path(root, place) for root in roots for place in _INSTALLED_AS]
    return next((str(place) for place in places if place.is_file()), shutil.which("epanet2w"))


def required_epanet() -> str:
    if (program := find_epanet()) is None:
        raise bad_input("the EPANET GUI is not found", f"Install it, or set {_OVERRIDE} to the path of its program")
    return program


def open_in_epanet(model: PathLike) -> None:
    """It outlives this process. The path is absolute, since the GUI starts in a folder of its own."""
    program, silent = required_epanet(), subprocess.DEVNULL
    try:
        subprocess.Popen(
            [program, os.path.abspath(model)], stdin=silent, stdout=silent, stderr=silent, start_new_session=True
        )
    except OSError as error:
        raise bad_input(f"does not start ({error.strerror})", f"Set {_OVERRIDE} to another path", program) from None
