"""From EPyT's model, as it stands in memory."""

import tempfile
from pathlib import Path
from typing import Any

from epaopt.base.notes import note
from epaopt.inp.document import Document
from epaopt.inp.reading import parse_document


def is_epyt(source: object) -> bool:
    return hasattr(source, "saveInputFile")


def from_epyt(network: Any) -> Document:
    with tempfile.TemporaryDirectory(prefix="epaopt-") as folder:
        path = Path(folder, "model.inp")
        network.saveInputFile(str(path))
        note("An EPyT model is read as EPANET saves it, which rounds most numbers to four decimals.")
        return parse_document(path.read_bytes(), "the EPyT model")
