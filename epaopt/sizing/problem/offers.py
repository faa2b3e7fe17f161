"""What may be done with a pipe: the terms that the options set for it, and the offers that follow from them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epaopt.base.errors import Faults, bad_input
from epaopt.economics.catalogue import NO_PIPES, Catalogue, joined, read_catalogue
from epaopt.engine import codes
from epaopt.engine.friction import flow_exponent, head_loss
from epaopt.engine.network import Network
from epaopt.sizing.options import PipeSet, SizeOptions

KEEP, REPLACE, PARALLEL, RELINE, NO_PIPE = "keep", "replace", "parallel", "reline", "none"
PLACEHOLDER = 2e-3  # m: a pipe thinner than this stands in for one that is not laid yet
# The roughness that a pipe can have under each formula, in the file's units
_PLAUSIBLE = {
    codes.HAZEN_WILLIAMS: ("Hazen-Williams", 20.0, 1000.0),
    codes.DARCY_WEISBACH: ("Darcy-Weisbach", 0.0, 60.0),
    codes.CHEZY_MANNING: ("Chezy-Manning", 0.0, 0.2),
}


class Offer(NamedTuple):
    """`row` is the new pipe's in the catalogue, or -1. A `roughness` of 0 is the old pipe's own."""

    action: str
    cost_per_m: float = 0.0
    row: int = -1
    roughness: float = 0.0


@dataclass(frozen=True, eq=False)
class Terms:
    """`rows` are those of its pipes in the joined catalogue. `no_pipe` is there if a pipe may be left out."""

    actions: tuple[str, ...]
    rows: np.ndarray
    no_pipe: Offer | None
    new_roughness: float | None
    relining: Offer | None


def read_terms(network: Network, options: SizeOptions) -> tuple[Catalogue, dict[int, Terms]]:
    """All the catalogues as one, and the terms for each pipe that is sized. A later set wins over an earlier."""
    names, faults = network.link_names("pipe", network.pipes), Faults()
    sets = [(one, "pipe_sets") for one in options.pipe_sets]
    if "pipes" in options.model_fields_set or not sets:
        sets.insert(0, (PipeSet(pipes=options.pipes), "--pipes"))
    catalogues: list[Catalogue] = []
    terms: dict[int, Terms] = {}
    for one, option in sets:
        pipes = []
        with faults.gather():
            pipes = names.select(one.pipes, option)
        with faults.gather():
            first_row = sum(len(catalogue.diameter) for catalogue in catalogues)
            source = options.catalogue if one.catalogue is None else one.catalogue
            catalogues.append(NO_PIPES if source is None and one.actions == [KEEP] else _catalogue(network, source))
            terms |= dict.fromkeys(pipes, _terms(network, one, options, catalogues[-1], first_row))
    faults.raise_any()
    return joined(catalogues), terms


def _catalogue(network: Network, source: object) -> Catalogue:
    if source is None:
        raise bad_input("no catalogue is named", "Give --catalogue a table of diameter_mm,cost_per_m")
    return read_catalogue(source, network.units)


def _terms(network: Network, one: PipeSet, options: SizeOptions, catalogue: Catalogue, first_row: int) -> Terms:
    roughness = one.new_roughness or options.new_roughness
    _check_roughness(network, [one.reline_roughness, roughness], None)
    _check_roughness(network, [] if roughness else catalogue.roughness.tolist(), catalogue.name)
    relining = None
    if one.reline_cost_per_m is not None or one.reline_roughness or RELINE in (one.actions or ()):
        if one.reline_cost_per_m is None or one.reline_roughness is None:
            raise bad_input("relining has no price or no roughness", "Give reline_cost_per_m and reline_roughness")
        relining = Offer(RELINE, one.reline_cost_per_m, roughness=one.reline_roughness)
    usual = (KEEP, REPLACE, PARALLEL, RELINE) if options.rehabilitate or relining else (REPLACE,)
    has_zero = catalogue.diameter[0] == 0
    optional = has_zero if one.optional is None else one.optional
    no_pipe = Offer(NO_PIPE, float(catalogue.cost_per_m[0]) if has_zero else 0.0) if optional else None
    return Terms(
        tuple(one.actions or usual), first_row + np.flatnonzero(catalogue.diameter), no_pipe, roughness, relining
    )


def _check_roughness(network: Network, values: list[float | None], file: str | None) -> None:
    formula, low, high = _PLAUSIBLE[network.headloss_formula]
    for value in filter(None, values):
        if not low <= value <= high:
            message = f"a roughness of {value:g} does not suit the model, which uses {formula}"
            raise bad_input(message, "Give one for that formula, in the catalogue or with --new-roughness", file)


def offers_for(network: Network, pipes: np.ndarray, terms: Terms, catalogue: Catalogue, plain: bool) -> list[Offer]:
    """The offers for a group of pipes, from the least capacity to the most.

    Only `plain` pipes can have a parallel one: they are open, and have no check valve and no control.
    """

    def new_pipes(action: str) -> list[Offer]:
        return [
            Offer(action, catalogue.cost_per_m[row], row, terms.new_roughness or catalogue.roughness[row])
            for row in terms.rows
        ]

    if terms.actions == (REPLACE,) or (network.diameter[pipes] < PLACEHOLDER).any():
        return [*filter(None, [terms.no_pipe]), *new_pipes(REPLACE)]
    offers = [Offer(KEEP), *filter(None, [terms.relining]), *new_pipes(REPLACE), *new_pipes(PARALLEL) * plain]
    offers = [offer for offer in offers if offer.action in terms.actions] or [Offer(KEEP)]
    capacity = np.array([_capacity(network, pipes, offer, catalogue) for offer in offers])
    cost = np.array([offer.cost_per_m for offer in offers])
    # An offer that another beats on both counts goes first, out of the way of searches that step from size to size.
    # It stays, because a limit on velocity or pressure may call for it.
    beaten = ((cost[:, None] >= cost) & (capacity[:, None] < capacity)).any(axis=1)
    return [offers[at] for at in np.lexsort((cost, capacity, ~beaten))]


def _capacity(network: Network, pipes: np.ndarray, offer: Offer, catalogue: Catalogue) -> float:
    """In proportion to the flow that the pipes carry for a given loss of head."""

    def of(diameter: np.ndarray, roughness: np.ndarray) -> float:
        flow = diameter**2
        return float(
            (flow / head_loss(network, pipes, flow, diameter, roughness) ** (1 / flow_exponent(network))).sum()
        )

    diameter, roughness = network.diameter[pipes], network.roughness[pipes]
    old = of(diameter, roughness) if offer.action == PARALLEL else 0.0
    diameter = diameter if offer.row < 0 else np.full(len(pipes), catalogue.diameter[offer.row])
    return old + of(diameter, np.where(offer.roughness, offer.roughness, roughness))
