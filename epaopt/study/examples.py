"""The bundled networks and studies."""

from pathlib import Path

from epaopt.base.errors import Fault, InputError
from epaopt.base.files import PathLike, make_folder, read_bytes, write_bytes

_FOLDERS = ("networks", "examples")


def bundled(name: str) -> Path:
    package = Path(__file__).parent.parent
    return (package / "bundled" if (package / "bundled").is_dir() else package.parent) / name  # a wheel, or a checkout


def copy_examples(folder: PathLike = ".") -> list[Path]:
    """Copy `networks/` and `examples/` into `folder`. A file that the user has changed is never replaced."""
    copies = {
        Path(folder, name, source.name): read_bytes(source)
        for name in _FOLDERS
        for source in sorted(bundled(name).iterdir())
        if source.is_file()
    }
    if changed := [path for path, data in copies.items() if path.exists() and read_bytes(path) != data]:
        remedy = "Move it away, or name another folder"
        raise InputError(*(Fault("exists and differs from the bundled file", remedy, str(path)) for path in changed))
    for path, data in copies.items():
        make_folder(path.parent)
        write_bytes(path, data)
    return list(copies)
