"""The pressure-reducing valves that may be bought, or set anew."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from epaopt.base.errors import bad_input
from epaopt.engine import codes
from epaopt.engine.model import Model
from epaopt.engine.replay import Replay
from epaopt.inp.controls import controlled_links
from epaopt.inp.document import LINK_SECTIONS, NODE_SECTIONS
from epaopt.inp.links import names_after
from epaopt.upgrading.options import UpgradeOptions
from epaopt.upgrading.problem.price_lists import PriceList, read_valve_prices

_USUAL_TOP = 60.0  # m


class Kind(Enum):
    EXISTING = auto()
    DRAWN = auto()  # it is in the model, and stands open unless it is bought
    IN_A_PIPE = auto()


@dataclass(frozen=True)
class Site:
    """The valve feeds the node `fed`, at the position `link` or from that pipe through a new `junction`."""

    kind: Kind
    id: str
    link: int
    fed: int
    junction: str = ""


@dataclass(frozen=True, eq=False)
class ValveOffers:
    """A setting is a pressure in m up to the `top`, or 0 for what is there today."""

    sites: list[Site]
    prices: PriceList
    top: float


def read_valve_offers(model: Model, reference: Replay, options: UpgradeOptions) -> ValveOffers:
    """A valve in a pipe goes at the end to which more water runs in the `reference`."""
    network, sites = model.network, list[Site]()
    is_prv, controlled = network.link_kind == codes.PRV, controlled_links(model.document)
    if (options.valve_sites is None) != (options.valve_catalogue is None):
        raise bad_input("new valves need both places and prices", "Give --valve-sites and --valve-catalogue")
    places = network.link_names("pipe or PRV", np.flatnonzero(is_prv | (network.link_kind <= codes.PIPE)))
    new = [] if options.valve_sites is None else places.select(options.valve_sites, "--valve-sites")
    valves = network.link_names("PRV", np.flatnonzero(is_prv))
    existing = [] if options.valves is None else valves.select(options.valves, "--valves")
    valve_after = names_after(model.document, LINK_SECTIONS, "_prv")
    junction_after = names_after(model.document, NODE_SECTIONS, "_prv")
    for link in sorted({*new, *existing}):
        name = network.link_ids[link]
        if is_prv[link] and name in controlled:
            raise bad_input(f"valve '{name}' is set by a control", "Leave it out of --valves and --valve-sites")
        if is_prv[link]:
            sites.append(Site(Kind.DRAWN if link in new else Kind.EXISTING, name, link, int(network.ends[link, 1])))
            continue
        fed = int(network.ends[link, int(reference.totals.forward[link] >= reference.totals.backward[link])])
        is_taken = fed in network.ends[np.isin(network.link_kind, (codes.PRV, codes.PSV))] or fed in (
            s.fed for s in sites
        )
        if network.node_kind[fed] != codes.JUNCTION or is_taken:
            message = (
                f"pipe '{name}' feeds '{network.node_ids[fed]}', a tank or a valve's node, where EPANET takes no PRV"
            )
            raise bad_input(message, "Leave it out of --valve-sites")
        sites.append(Site(Kind.IN_A_PIPE, valve_after(name), link, fed, junction_after(name)))
    given = options.max_setting or options.max_pressure
    top = _USUAL_TOP if given is None else network.units.positive(given, "pressure", "--max-setting")
    return ValveOffers(sites, read_valve_prices(options.valve_catalogue, network.units), top)
