"""The files that a scenario offers."""

import io
import zipfile
from pathlib import Path

from epaopt.base.files import is_file, read_bytes
from epaopt.serve.workspace import REPORT, STUDY, Scenario

EVERYTHING = "all.zip"
_LABELS = {
    "answer.inp": "Model (.inp)", "protected.toml": "Study with the devices", REPORT: "Report",
    "commands.csv": "Pump commands",
}  # fmt: skip


def offered(scenario: Scenario) -> dict[str, str]:
    """Their labels, by name."""
    outputs = {name: label for name, label in _LABELS.items() if is_file(scenario.output(name))}
    return outputs | {STUDY: "Study", EVERYTHING: "Everything (.zip)"}


def content_of(scenario: Scenario, name: str) -> bytes:
    if name != EVERYTHING:
        return read_bytes(scenario.folder / STUDY if name == STUDY else scenario.output(name))
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for path in filter(is_file, sorted(scenario.folder.rglob("*"))):
            archive.writestr(path.relative_to(scenario.folder).as_posix(), read_bytes(path))
    return packed.getvalue()


def saved_name(scenario: Scenario, name: str) -> str:
    """It tells the scenario apart from others in a folder of downloads. The study's is that in its command."""
    return name if name == STUDY else f"{Path(scenario.model or 'epaopt').stem}-{scenario.id}-{name}"


def model_to_open(scenario: Scenario) -> Path | None:
    """The answer; or the input, for a question that changes nothing."""
    path = scenario.output("answer.inp") if scenario.answer_name == "answer.inp" else scenario.model_path
    return path if path and is_file(path) else None
