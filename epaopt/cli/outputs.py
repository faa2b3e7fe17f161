"""A command's files: tried before the search, and written after it so that none can cost the answer."""

import itertools
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from epaopt.base.epanet_gui import required_epanet
from epaopt.base.errors import Fault, Faults, InputError, bad_input
from epaopt.base.files import check_writable, make_folder, read_bytes, refuse_to_replace, same_file
from epaopt.base.notes import note
from epaopt.inp.reading import is_model_file
from epaopt.results.result import Result
from epaopt.study.options import Options, outputs
from epaopt.study.origin import input_files

_REPORT_BYTES = 6 * 2**20
_ANSWERS = ("output", "front")  # the outputs that get a second try


def check_outputs(options: Options, files: dict[str, str], writes_model: bool) -> None:
    """Find out before the search what would fail after it, and protect the files that are read."""
    faults, others = Faults(), input_files(options)
    size = os.path.getsize(options.model) if options.model and os.path.isfile(options.model) else 0
    for role, path in files.items():
        with faults.gather():
            check_writable(path, _REPORT_BYTES if role == "report" else size + 2**16)
            replaceable = "model" if role == "output" and writes_model else None
            refuse_to_replace(path, role, {file: name for file, name in others.items() if name != replaceable})
        others.setdefault(os.path.abspath(path), role)
    for folder in outputs(options, folders=True).values():
        with faults.gather():
            nearest = next(path for path in (Path(folder), *Path(folder).absolute().parents) if path.exists())
            check_writable(make_folder(nearest) / ".epaopt")
    faults.raise_any()


def check_opening(options: Options, writes_model: bool) -> None:
    if writes_model and not options.output:
        raise bad_input("--open needs a file to open", "Name one with -o")
    if not writes_model and not is_model_file(options.model):
        raise bad_input("--open needs a model, and this is a table", "Leave it out", str(options.model))
    required_epanet()


@dataclass
class Delivery:
    """`files` are the single files that are asked for, by option. `written` has what was, by option too."""

    result: Result
    options: Options
    files: dict[str, str]
    written: dict[str, str] = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)

    def write_all(self) -> None:
        """The model first. A file that cannot be written costs no other."""
        result, origin = self.result, self.result._origin
        to_spare = {path: name for name, path in self.files.items()} | result._inputs
        sparing = replace(result, _origin=origin and replace(origin, inputs=to_spare))
        for name, path in (self.files | outputs(self.options, folders=True)).items():
            if not (write := (result if name in self.files else sparing)._writers().get(name)):
                continue
            if name == "output" and self._was_edited(path) and (spare := self.save_elsewhere(name, path)):
                note(f"{path} was changed during the search, and is left as it is. The answer is in {spare}.")
            elif faults := _attempt(write, path):
                spare = self.save_elsewhere(name, path) if name in _ANSWERS else None
                self.faults += [
                    replace(one, remedy=f"It is saved as {spare} instead") if spare else one for one in faults
                ]
            else:
                self.written[name] = path

    def save_elsewhere(self, name: str, wanted: str) -> str | None:
        """Under a name that is not taken: beside the place that was `wanted`, or else wherever that can be done."""
        write, ending = self.result._writers()[name], self.result._output_ending * (name == "output")
        for folder in self._spare_folders(wanted):
            stems = (f"{Path(wanted).stem[:100]}-epaopt{f'-{count}' * (count > 1)}" for count in itertools.count(1))
            spare = next(path for stem in stems if not os.path.lexists(path := folder / (stem + ending)))
            if not _attempt(write, str(spare)):
                self.written[name] = str(spare)
                return str(spare)
        return None

    def _spare_folders(self, wanted: str) -> Iterator[Path]:
        yield from (Path(wanted).parent, Path(), Path(self.options.model or wanted).parent)
        for find in (Path.home, lambda: Path(tempfile.gettempdir())):
            with suppress(OSError, RuntimeError):
                yield find()

    def _was_edited(self, path: str) -> bool:
        """Whether it is the model, and no longer holds what was read."""
        if not (self.result._origin and self.options.model and same_file(path, self.options.model)):
            return False
        with suppress(InputError):
            return read_bytes(path) != self.result._origin.model
        return False


def _attempt(write: Callable[[str], object], path: str) -> list[Fault]:
    try:
        write(path)
    except InputError as error:
        return list(error.faults)
    except Exception as error:  # whatever stops one output must not stop the next
        return [Fault(f"cannot be made ({type(error).__name__}: {error})", "Leave it out", path)]
    return []
