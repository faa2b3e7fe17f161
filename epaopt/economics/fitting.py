"""A model's pumps, with the curves of their datasheets."""

from collections.abc import Container

from epaopt.economics.datasheet import UNNAMED
from epaopt.economics.pump_catalogue import PumpModel, read_pump_catalogue
from epaopt.engine.model import read_structure
from epaopt.engine.network import Network
from epaopt.inp.document import Document
from epaopt.inp.links import with_pump_curves
from epaopt.tables import TableSource


def datasheets_by_pump(network: Network, source: TableSource | None) -> dict[str, PumpModel]:
    """A sheet is named as its pump is, or by a glob. A single one without a name is of every pump."""
    sheets = [] if source is None else read_pump_catalogue(source, "datasheet")
    names = network.pump_names()
    is_of_all = [sheet.name for sheet in sheets] == [UNNAMED] and names.find(UNNAMED) is None
    return {
        network.pumps[at].id: sheet
        for sheet in sheets
        for at in names.select("all" if is_of_all else sheet.name, "--datasheets")
    }


def with_datasheets(
    document: Document, source: TableSource | None, engine: str, driven: Container[str] = ()
) -> Document:
    """The efficiency is that of pump and motor, and of the drive too for the pumps that are `driven`."""
    if source is None:
        return document
    network = read_structure(document, engine)
    per_flow, per_head = 1 / network.units.factor("flow"), 1 / network.units.factor("length")
    for pump, sheet in datasheets_by_pump(network, source).items():
        (head, efficiency), percent = sheet.curves, 100 * (sheet.drive_efficiency if pump in driven else 1.0)
        points = (head * (per_flow, per_head)).tolist(), (efficiency * (per_flow, percent)).tolist()
        document = with_pump_curves(document, pump, *points, None)
    return document
