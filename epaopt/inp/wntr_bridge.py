"""To and from WNTR's network model. Importing WNTR takes seconds, so it happens only here, on demand."""

import copy
import tempfile
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from epaopt.base.errors import InputError, bad_input
from epaopt.base.units import ModelUnits
from epaopt.inp.document import Document
from epaopt.inp.normalise import Normaliser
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
    """A model held only in memory has no bytes of its own. WNTR writes those sections that it writes rightly."""
    import wntr

    from epaopt.inp.wntr_sections import own_sections

    if not isinstance(network, wntr.network.WaterNetworkModel):
        raise bad_input(
            f"the model is a {type(network).__name__}", "Give a path or a wntr WaterNetworkModel, or EPyT's model"
        )
    name = str(network.name or "the WNTR model")
    ours, bare = own_sections(network, name), copy.deepcopy(network)
    for control in bare.control_name_list:
        bare.remove_control(control)
    with tempfile.TemporaryDirectory(prefix="epaopt-") as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder, "model.inp")
        try:
            wntr.network.write_inpfile(bare, str(path))
        except Exception as error:  # WNTR raises whatever its writer trips over
            raise bad_input(f"WNTR cannot write it ({error})", "Mend the model", name) from error
        theirs = Document(name, tuple(path.read_bytes().decode(errors="replace").splitlines(keepends=True)))
    lines = []
    for section in theirs.sections:  # what comes before them is a time stamp, which would make equal answers differ
        header, *body = theirs.lines[section.header : section.end]
        lines += (
            [header, *(line + theirs.newline for line in [*ours[section.name], ""])]
            if section.name in ours
            else [header, *body]
        )
    return parse_document("".join(lines).encode(), name)


def refuse_outages(source: object) -> None:
    """For a command that replaces the pumps' controls: it would take an outage for one of those."""
    if hasattr(source, "pump_name_list"):
        from epaopt.inp.wntr_controls import outage_faults

        if faults := [*outage_faults(source)]:
            raise InputError(*faults)
