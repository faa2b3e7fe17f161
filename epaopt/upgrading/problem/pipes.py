"""The offers for pipes, as arrays by pipe and offer."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epaopt.base.errors import Violation
from epaopt.economics.catalogue import NO_PIPES, Catalogue
from epaopt.engine import codes
from epaopt.engine.friction import flow_exponent, head_loss
from epaopt.engine.model import Model
from epaopt.engine.network import Network
from epaopt.inp.controls import controlled_links
from epaopt.inp.document import LINK_SECTIONS
from epaopt.inp.links import names_after
from epaopt.service.verdict import class_violations
from epaopt.sizing.options import SizeOptions
from epaopt.sizing.problem.offers import (
    KEEP,
    NO_PIPE,
    PARALLEL,
    PLACEHOLDER,
    REPLACE,
    Offer,
    Terms,
    offers_for,
    read_terms,
)


@dataclass(frozen=True, eq=False)
class PipeOffers:
    """`links` are the pipes' positions in the `network`. Offers rise in capacity, and a short list repeats its last."""

    network: Network
    catalogue: Catalogue
    links: np.ndarray
    offers: list[list[Offer]]
    parallel_ids: list[str]

    @cached_property
    def ids(self) -> list[str]:
        return [self.network.link_ids[link] for link in self.links]

    @cached_property
    def counts(self) -> np.ndarray:
        return np.array([len(offers) for offers in self.offers], np.int64)

    def _table(self, field: str) -> np.ndarray:
        width = self.counts.max(initial=1)
        rows = [[getattr(one, field) for one in (*offers, *offers[-1:] * width)[:width]] for offers in self.offers]
        return np.reshape(rows, (len(rows), width))

    @cached_property
    def action(self) -> np.ndarray:
        return self._table("action").astype(str)

    @cached_property
    def price(self) -> np.ndarray:
        return self._table("cost_per_m") * self.network.length[self.links, None]

    def _of_new_pipes(self, by_row: np.ndarray) -> np.ndarray:
        rows = self._table("row").astype(np.int64)
        return np.where(rows >= 0, by_row[rows], 0.0)

    @cached_property
    def new_diameter(self) -> np.ndarray:
        """0 where no pipe is laid."""
        return self._of_new_pipes(self.catalogue.diameter)

    @cached_property
    def new_roughness(self) -> np.ndarray:
        given = self._table("roughness")
        return np.where(given, given, self.network.roughness[self.links, None])

    @cached_property
    def carbon(self) -> np.ndarray:
        return self._of_new_pipes(self.catalogue.carbon_per_m) * self.network.length[self.links, None]

    @cached_property
    def pressure_class(self) -> np.ndarray:
        """Infinite where no pipe is laid, or the catalogue gives none."""
        return np.where(self.new_diameter > 0, self._of_new_pipes(self.catalogue.pressure_class), np.inf)

    @cached_property
    def has_classes(self) -> bool:
        return bool(np.isfinite(self.pressure_class).any())

    @cached_property
    def own_diameter(self) -> np.ndarray:
        """Of the pipe itself, once the work is done."""
        return np.where(self.action == REPLACE, self.new_diameter, self.network.diameter[self.links, None])

    @cached_property
    def cheapest(self) -> np.ndarray:
        return self.price.argmin(axis=1)

    @cached_property
    def is_optional(self) -> np.ndarray:
        return (self.action == NO_PIPE).any(axis=1)

    @cached_property
    def is_to_be_laid(self) -> np.ndarray:
        """By pipe: whether the model only has it drawn."""
        return ~(self.action == KEEP).any(axis=1) | (self.network.diameter[self.links] < PLACEHOLDER)

    def chosen(self, table: np.ndarray, choices: np.ndarray) -> np.ndarray:
        return table[np.arange(len(choices)), choices]

    def over_class(self, network: Network, highest: np.ndarray) -> np.ndarray:
        """By pipe and offer, from the `highest` pressures at the nodes of a design's `network`."""
        ends = network.ends[[network.link_at[name] for name in self.ids]]
        return (highest[ends].max(axis=1, keepdims=True) - self.pressure_class).clip(0)

    def class_violations(self, choices: np.ndarray, network: Network, highest: np.ndarray) -> Iterator[Violation]:
        if self.has_classes:
            yield from class_violations(network, self.ids, self.chosen(self.over_class(network, highest), choices))

    def losses(self, pipes: np.ndarray, flow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By pipe and offer, for positive flows that a parallel shares: the head loss, and the higher speed."""
        network, links, flow = self.network, self.links[pipes, None], flow[:, None]
        is_parallel, exponent = self.action[pipes] == PARALLEL, flow_exponent(network)
        diameter = np.array([self.own_diameter[pipes], np.where(is_parallel, self.new_diameter[pipes], 1.0)])
        own_roughness = np.where(is_parallel, network.roughness[links], self.new_roughness[pipes])
        alone = head_loss(network, links, flow, diameter, np.array([own_roughness, self.new_roughness[pipes]]))
        capacity = alone ** (-1 / exponent)
        capacity[1] *= is_parallel
        together = capacity.sum(axis=0)
        return together**-exponent, (flow * capacity / together / (np.pi / 4 * diameter**2)).max(axis=0)


def read_pipe_offers(model: Model, options: SizeOptions) -> PipeOffers:
    network, catalogue, terms = model.network, NO_PIPES, dict[int, Terms]()
    if options.catalogue is not None or options.pipe_sets:
        catalogue, terms = read_terms(network, options)
    is_plain = network.starts_open & (network.link_kind == codes.PIPE)
    is_plain[[network.link_at[link] for link in controlled_links(model.document)]] = False
    links, name_after = sorted(terms), names_after(model.document, LINK_SECTIONS, "_par")
    offers = [offers_for(network, np.array([link]), terms[link], catalogue, bool(is_plain[link])) for link in links]
    parallel_ids = [name_after(network.link_ids[link]) for link in links]
    return PipeOffers(network, catalogue, np.array(links, np.int64), offers, parallel_ids)
