"""To and from WNTR's network model. Importing WNTR takes seconds, so it happens only here, on demand."""

import copy
import tempfile
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from epaopt.base.errors import bad_input
from epaopt.base.units import ModelUnits
from epaopt.inp.document import Document
from epaopt.inp.normalise import Normaliser
from epaopt.inp.patch import Patch
from epaopt.inp.reading import parse_document

if TYPE_CHECKING:
    from wntr.network import WaterNetworkModel


def to_wntr(document: Document, units: ModelUnits, version: str, specific_gravity: float) -> "WaterNetworkModel":
    import wntr

    normaliser = Normaliser(document, units, version, specific_gravity)
    with tempfile.TemporaryDirectory(prefix="epaopt-") as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder, "model.inp")
        path.write_text(normaliser.text(), encoding="utf-8")
        try:
            network = wntr.network.WaterNetworkModel(str(path))
        except Exception as error:  # WNTR raises whatever its parser trips over
            message = f"EPANET runs this model, but WNTR cannot hold it ({error.__cause__ or error})"
            raise bad_input(message, "Use write_inp() in place of to_wntr()", document.name) from error
    network.name = document.name
    if normaliser.lost:
        warnings.warn(f"The WNTR model is without {'; '.join(normaliser.lost)}.", stacklevel=3)
    return network


def from_wntr(network: "WaterNetworkModel") -> Document:
    """A model held only in memory has no bytes of its own, so WNTR's writer provides them."""
    import wntr

    if not isinstance(network, wntr.network.WaterNetworkModel):
        raise bad_input(f"the model is a {type(network).__name__}", "Give a path or a wntr WaterNetworkModel")
    with tempfile.TemporaryDirectory(prefix="epaopt-") as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder, "model.inp")
        wntr.network.write_inpfile(copy.deepcopy(network), str(path))
        patch = Patch(parse_document(path.read_bytes(), str(network.name or "the WNTR model")))
    for index in range(patch.document.sections[0].header):
        patch.replace(index)  # a time stamp, which would make equal answers differ
    return patch.apply()
