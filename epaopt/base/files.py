"""Reading and writing the user's files, without tracebacks and without half-written results."""

import os
import shutil
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from itertools import islice
from pathlib import Path

from epaopt.base.errors import bad_input

PathLike = str | os.PathLike[str]
_LARGEST_FILE_MB = 256
_CARRIED: ContextVar[Mapping[str, bytes] | None] = ContextVar("carried files", default=None)
_CONFINEMENT: list[Path] = []
# On Windows, a file cannot be replaced while it is open, and virus scanners open each new one for a moment.
_PAUSES = (0.05, 0.2, 0.5) if os.name == "nt" else ()


def confine_to(folder: PathLike) -> None:
    """From now on, this process reads and writes a user's files only within this folder."""
    _CONFINEMENT[:] = [Path(os.path.realpath(folder))]


def is_allowed(path: PathLike) -> bool:
    """Its spelling is judged before its links, since a mere look at a network path would call that host."""
    try:
        forms = os.path.abspath, os.path.realpath
        return all(Path(form(path)).is_relative_to(folder) for folder in _CONFINEMENT for form in forms)
    except (OSError, ValueError):
        return False


def is_file(path: PathLike) -> bool:
    return is_allowed(path) and os.path.isfile(path)


def _refuse_outside(path: PathLike) -> None:
    if not is_allowed(path):
        raise bad_input("is outside the workspace", "Add the file on the page, and name it without a folder", str(path))


@contextmanager
def carried_files(contents: Mapping[str, bytes]) -> Iterator[None]:
    """On a machine that lacks these files, this thread reads them from here."""
    token = _CARRIED.set(contents)
    try:
        yield
    finally:
        _CARRIED.reset(token)


def read_bytes(path: PathLike) -> bytes:
    if (carried := (_CARRIED.get() or {}).get(os.fspath(path))) is not None:
        return carried
    _refuse_outside(path)
    file = Path(path)
    try:
        if file.is_dir():
            raise bad_input("this is a folder", "Name a file", str(path))
        with file.open("rb") as stream:
            data = b"".join(islice(iter(partial(stream.read, 2**20), b""), _LARGEST_FILE_MB + 1))
    except (OSError, ValueError) as error:
        raise bad_input(f"cannot be read ({_reason(error)})", "Check the path", str(path)) from None
    if len(data) > _LARGEST_FILE_MB * 2**20:
        raise bad_input(f"is larger than the limit of {_LARGEST_FILE_MB} MB", "Check the path", str(path))
    return data


def write_bytes(path: PathLike, data: bytes) -> None:
    """Replace `path` with `data` in one step, or leave it as it was."""
    _stage(path, data, keep=True)


def check_writable(path: PathLike, size: int = 0) -> None:
    """Fail now, rather than after a long search, if `size` bytes cannot be written to `path`."""
    _stage(path, bytes(size), keep=False)


def make_folder(path: PathLike) -> Path:
    _refuse_outside(path)
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as error:
        message = f"the folder cannot be made ({_reason(error)})"
        raise bad_input(message, "Name another", str(path)) from None
    return Path(path)


def _stage(path: PathLike, data: bytes, keep: bool) -> None:
    remedy = "Name a file in a folder that exists, that you may write to and that has room"
    _refuse_outside(path)
    try:
        target = Path(os.path.realpath(path))
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise bad_input("is a folder, a device or a read-only file", remedy, str(path))
        draft = target.with_name(f".epaopt-{uuid.uuid4().hex}.tmp")
        try:
            with draft.open("xb") as stream:
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
            if keep:
                if target.exists():
                    shutil.copymode(target, draft)
                _replace(draft, target, str(path))
        finally:
            draft.unlink(missing_ok=True)
    except (OSError, ValueError) as error:
        raise bad_input(f"cannot be written ({_reason(error)})", remedy, str(path)) from None


def _replace(draft: Path, target: Path, name: str) -> None:
    for pause in _PAUSES:
        with suppress(PermissionError):
            draft.replace(target)
            return
        time.sleep(pause)
    try:
        draft.replace(target)
    except PermissionError as error:
        raise bad_input(
            f"cannot be replaced ({_reason(error)})", "Close it in the program that has it open", name
        ) from None


def _reason(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)


def same_file(one: PathLike, other: PathLike) -> bool:
    """Also through links, and for files that are yet to be written."""
    with suppress(OSError, ValueError):
        if os.path.isfile(one) and os.path.isfile(other):
            return os.path.samefile(one, other)
        return os.path.normcase(os.path.realpath(one)) == os.path.normcase(os.path.realpath(other))
    return False


def refuse_to_replace(path: PathLike, role: str, others: Mapping[str, str]) -> None:
    """`path` is to be written as the `role`. `others` are the roles of files that must stay, by path."""
    for other, name in others.items():
        if same_file(path, other):
            raise bad_input(f"is both the {role} and the {name}", f"Name another {role}", os.fspath(path))
