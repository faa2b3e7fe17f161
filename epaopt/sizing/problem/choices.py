"""The designs that can be chosen, and the file that each gives."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epaopt.base.errors import bad_input
from epaopt.base.text import listed
from epaopt.economics.catalogue import Catalogue
from epaopt.engine import codes
from epaopt.engine.model import read_structure
from epaopt.engine.network import Network
from epaopt.inp.controls import controlled_links
from epaopt.inp.document import LINK_SECTIONS, Document
from epaopt.inp.links import PipeEdit, add_parallel_pipes, edit_pipes, names_after
from epaopt.inp.patch import Patch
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

# A pipe is one that the user asks to size, the parallel pipe that it may get, or the old one beside an optional pipe.
SIZED, TWIN, BESIDE = range(3)
_UNTOUCHED, _ABSENT = Offer(KEEP), Offer(NO_PIPE)


@dataclass(frozen=True, eq=False)
class Choices:
    """`pipes` are the links that designs set, each in a `group`. A design holds an *entry* for each group.

    `offers` are by pipe and entry. A group with few entries repeats its last, so that all tables have one width.
    Pipes that run side by side form a *bundle*, and `lead` is the position in `pipes` of the one that always stays.
    `document` is the user's, and `network` has every parallel pipe that may be laid.
    """

    document: Document
    network: Network
    catalogue: Catalogue
    pipes: np.ndarray
    group: np.ndarray
    role: np.ndarray
    lead: np.ndarray
    offers: list[list[Offer]]
    smallest: np.ndarray  # each group's first possible entry
    largest: np.ndarray
    notes: tuple[str, ...]

    @cached_property
    def ids(self) -> list[str]:
        return [self.network.link_ids[pipe] for pipe in self.pipes]

    def _table(self, field: str) -> np.ndarray:
        return np.array([[getattr(offer, field) for offer in offers] for offers in self.offers])

    @cached_property
    def action(self) -> np.ndarray:
        return self._table("action")

    @cached_property
    def row(self) -> np.ndarray:
        return self._table("row")

    @cached_property
    def cost_per_m(self) -> np.ndarray:
        return self._table("cost_per_m").astype(float)

    @cached_property
    def diameter(self) -> np.ndarray:
        """0 where there is no pipe."""
        old = np.where(self.action == NO_PIPE, 0.0, self.network.diameter[self.pipes, None])
        return np.where(self.row < 0, old, self.catalogue.diameter[self.row])

    @cached_property
    def roughness(self) -> np.ndarray:
        given = self._table("roughness")
        return np.where(given > 0, given, self.network.roughness[self.pipes, None])

    @cached_property
    def pressure_class(self) -> np.ndarray:
        return np.where(self.row < 0, np.inf, self.catalogue.pressure_class[self.row])

    @cached_property
    def possible(self) -> np.ndarray:
        """By group and entry."""
        entries = np.arange(self.row.shape[1])
        return (self.smallest[:, None] <= entries) & (entries <= self.largest[:, None])

    @cached_property
    def switched(self) -> np.ndarray:
        """Whether each pipe may be left out."""
        return ((self.diameter == 0) & self.possible[self.group]).any(axis=1)

    @cached_property
    def is_lead(self) -> np.ndarray:
        return self.lead == np.arange(len(self.lead))

    @cached_property
    def strengthened(self) -> np.ndarray:
        """By group: whether it has a pipe today that may stay, so that its water has a way whatever is chosen."""
        return np.bincount(self.group, (self.action == KEEP).any(axis=1)) > 0

    @property
    def strengthens(self) -> bool:
        """Whether that is so for most groups."""
        return 2 * self.strengthened.sum() > len(self.strengthened)

    @cached_property
    def capital(self) -> np.ndarray:
        """By group and entry."""
        capital = np.zeros(self.possible.shape)
        np.add.at(capital, self.group, self.cost_per_m * self.network.length[self.pipes, None])
        return capital

    def chosen(self, table: np.ndarray, design: np.ndarray) -> np.ndarray:
        """Each pipe's value in a table by pipe and entry."""
        return table[np.arange(len(self.pipes)), design[self.group]]

    @cached_property
    def todays(self) -> np.ndarray:
        """The design that is nearest to the pipes as they are, and no smaller where the catalogue allows."""
        old = np.where(self.role == TWIN, 0.0, self.network.diameter[self.pipes])
        old = np.where((old < PLACEHOLDER) | (self.switched & ~self.network.starts_open[self.pipes]), 0.0, old)
        gap = self.diameter - old[:, None]
        misfit = np.zeros(self.possible.shape)
        np.add.at(misfit, self.group, np.where(gap < -0.01 * old[:, None], 1 - gap, np.abs(gap)))
        misfit += 1e-9 * self.capital / max(self.capital.max(), 1e-9)
        return np.where(self.possible, misfit, np.inf).argmin(axis=1).astype(np.int16)

    def written(self, design: np.ndarray, every_twin: bool = False) -> Document:
        """No pipe is a closed pipe, so that the line stays for the GUI and for the next run.

        A parallel pipe that is not laid gets no line, unless `every_twin` is asked for, as a search needs.
        """
        unit, edits, twins = self.network.units.factor("diameter"), {}, {}
        for at, (name, entry) in enumerate(zip(self.ids, design[self.group], strict=True)):
            offer = self.offers[at][entry]
            edit = PipeEdit(None, offer.roughness or None, False if offer.action == NO_PIPE else None)
            if offer.row >= 0:
                diameter, material = self.catalogue.diameter[offer.row] / unit, self.catalogue.material[offer.row]
                edit = PipeEdit(diameter, edit.roughness, True if self.switched[at] else None, material)
            if self.role[at] != TWIN:
                edits[name] = edit
            elif offer.row >= 0 or every_twin:
                twins[self.ids[self.lead[at]]] = name, edit
        patch = Patch(self.document)
        edit_pipes(patch, edits)
        add_parallel_pipes(patch, twins)
        return patch.apply()


def read_choices(document: Document, network: Network, options: SizeOptions, halves: Mapping[str, str]) -> Choices:
    catalogue, terms = read_terms(network, options)
    terms |= {network.link_at[half]: terms[network.link_at[whole]] for half, whole in halves.items()}
    controlled = np.isin(network.link_ids, list(controlled_links(document)))
    # A check valve cannot be closed, and a control would open a pipe again.
    closable = (network.link_kind == codes.PIPE) & ~controlled
    plain = closable & network.starts_open & (network.diameter >= PLACEHOLDER)
    named = _named(network, options)
    groups, ladders, smallest, shut = _groups(network, options, terms), [], [], []
    for pipes in groups:
        offers = offers_for(network, pipes, terms[pipes[0]], catalogue, bool(plain[pipes].all()))
        optional = offers[0].action == NO_PIPE
        if optional and closable[pipes].all() and not (network.starts_open | named)[pipes].any():
            offers = [_ABSENT]
            shut += [network.link_ids[pipe] for pipe in pipes]
        ladders.append(offers)
        smallest.append(int(optional and not closable[pipes].all()))
    members = _members(document, network, groups, ladders, plain, closable)
    if twins := {lead: (name, PipeEdit(None, is_open=False)) for name, _, role, lead, _ in members if role == TWIN}:
        patch = Patch(document)
        add_parallel_pipes(patch, twins)
        network = read_structure(patch.apply(), options.engine)
    members.sort(key=lambda member: network.link_at[member[0]])
    ids, group, role, leads, tables = zip(*members, strict=True)
    position, width = {name: at for at, name in enumerate(ids)}, max(map(len, ladders))
    return Choices(
        document=document,
        network=network,
        catalogue=catalogue,
        pipes=np.array([network.link_at[name] for name in ids], np.int64),
        group=np.array(group, np.int64),
        role=np.array(role),
        lead=np.array([position[name] for name in leads], np.int64),
        offers=[offers + offers[-1:] * (width - len(offers)) for offers in tables],
        smallest=np.array(smallest, np.int16),
        largest=np.array([len(offers) - 1 for offers in ladders], np.int16),
        notes=(f"These pipes are closed and stay so, unless --pipes names them: {listed(shut)}.",) if shut else (),
    )


def _named(network: Network, options: SizeOptions) -> np.ndarray:
    """By link: whether the user has pointed at it, by other means than `all`."""
    names, named = network.link_names("pipe", network.pipes), np.zeros(len(network.link_ids), bool)
    for ids in (options.pipes, *(one.pipes for one in options.pipe_sets), *options.groups):
        items = [item for item in (ids.split(",") if isinstance(ids, str) else ids) if item.lower() not in ("all", "*")]
        if items:
            named[names.select(ids if ids in network.link_ids else items, "--pipes")] = True
    return named


def _groups(network: Network, options: SizeOptions, terms: dict[int, Terms]) -> list[np.ndarray]:
    """The pipes of each group. One that only `groups` names takes the terms of the first pipe."""
    names, leader = network.link_names("pipe", network.pipes), {pipe: pipe for pipe in terms}
    for members in (names.select(group, "groups") for group in options.groups):
        own = {terms[pipe] for pipe in members if pipe in terms} or {next(iter(terms.values()))}
        if len(own) > 1:
            message = f"the group of pipe '{network.link_ids[members[0]]}' has pipes of different pipe_sets"
            raise bad_input(message, "Put all of a group's pipes in one set")
        terms |= dict.fromkeys(members, own.pop())
        joined = {leader.setdefault(pipe, pipe) for pipe in members}
        leader = {pipe: min(joined) if first in joined else first for pipe, first in leader.items()}
    groups = defaultdict(list)
    for pipe in sorted(leader):
        groups[leader[pipe]].append(pipe)
    return [np.array(pipes) for pipes in groups.values()]


def _members(
    document: Document,
    network: Network,
    groups: list[np.ndarray],
    ladders: list[list[Offer]],
    plain: np.ndarray,
    closable: np.ndarray,
) -> list[tuple[str, int, int, str, list[Offer]]]:
    """For each pipe that designs set: its ID, its group, its role, its lead's ID and its offers."""
    ids, members = network.link_ids, []
    unsized = np.setdiff1d(np.flatnonzero(plain), np.concatenate(groups))
    old_between = {frozenset(network.ends[pipe]): ids[pipe] for pipe in unsized}
    twin_name = names_after(document, LINK_SECTIONS, "_par")
    for group, (pipes, offers) in enumerate(zip(groups, ladders, strict=True)):
        actions = {offer.action for offer in offers}
        own = [_UNTOUCHED if offer.action == PARALLEL else offer for offer in offers]
        for pipe in pipes:
            lead = ids[pipe]
            if PARALLEL in actions:
                beside = [offer if offer.action == PARALLEL else _ABSENT for offer in offers]
                members.append((twin_name(lead), group, TWIN, lead, beside))
            elif actions == {NO_PIPE, REPLACE} and closable[pipes].all():
                lead = old_between.pop(frozenset(network.ends[pipe]), lead)
                members += [(lead, group, BESIDE, lead, [_UNTOUCHED])] if lead != ids[pipe] else []
            members.append((ids[pipe], group, SIZED, lead, own))
    return members
