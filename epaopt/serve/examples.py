"""The bundled studies, each with the files that it names."""

import re
from dataclasses import dataclass

from epaopt.base.files import read_bytes
from epaopt.study.examples import bundled

_OFFERED = (
    "nushabad", "bisotun", "bisotun_surge", "bisotun_protect", "hilltown", "station_day", "doroudzan", "kermanshah",
)  # fmt: skip
_FILE = re.compile(r'"([\w./]+\.(?:inp|csv))"')


@dataclass(frozen=True)
class Example:
    command: str
    description: str
    files: dict[str, bytes]


def read_examples() -> dict[str, Example]:
    examples, folder = {}, bundled("examples")
    for name in _OFFERED:
        study = folder / f"{name}.toml"
        text = read_bytes(study).decode()
        command_line, description = (line.removeprefix("# ") for line in text.splitlines()[:2])
        paths = [study, *filter(lambda path: path.is_file(), (folder / path for path in _FILE.findall(text)))]
        files = {path.name: read_bytes(path) for path in paths}
        examples[name] = Example(command_line.split()[1], re.split(r"(?<=\.) ", description)[0], files)
    return examples
