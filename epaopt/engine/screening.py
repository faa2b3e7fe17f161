"""Keep a file on which stock EPANET crashes out of our own process, and find the line that it crashes on."""

import bisect
import hashlib
from dataclasses import replace

from epaopt.base.errors import InputError, bad_input
from epaopt.engine.library import library
from epaopt.engine.project import Scratch
from epaopt.engine.trial import crashing
from epaopt.inp.document import Document

_SURVIVED: set[tuple[bytes, str]] = set()  # digests of files, and versions


def crashes(document: Document, versions: list[str]) -> dict[str, InputError]:
    """By version that crashes on the document, the error to tell."""
    digest = hashlib.sha256(document.to_bytes()).digest()
    untried = [version for version in versions if (digest, version) not in _SURVIVED]
    crashed = _crashing(document, untried) if untried else []
    _SURVIVED.update((digest, version) for version in untried if version not in crashed)
    return {version: _error(document, version) for version in crashed}


def _crashing(document: Document, versions: list[str]) -> list[str]:
    by_path = {library(version)._name: version for version in versions}
    with Scratch(document) as scratch:
        return [by_path[path] for path in crashing(list(by_path), scratch.model, scratch.report)]


def _error(document: Document, version: str) -> InputError:
    def crashes_by(line: int) -> bool:
        return bool(_crashing(replace(document, lines=document.lines[:line]), [version]))

    line = min(bisect.bisect_left(range(len(document.lines) + 1), True, key=crashes_by), len(document.lines))
    message = f"EPANET {version} crashes on this line: {document.lines[line - 1].strip()[:80]}"
    return bad_input(message, "Check its keywords and values against the EPANET manual", document.name, line)
