"""Links that a model switches together with a pump, such as its bypass or its discharge valve."""

import heapq
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass

from epaopt.engine import codes
from epaopt.engine.model import Model
from epaopt.engine.network import Network
from epaopt.inp.controls import ACTIVE, CLOSED, Action, read_controls, read_rules, speed_setting, with_original_controls
from epaopt.inp.document import Document

_STATION_REACH = 100.0  # m of pipe from a pump within which a link belongs to its station


@dataclass(frozen=True)
class Follower:
    """`settings` are what the link is set to when its pump is off, and when it is on."""

    link: str
    pump: str
    settings: tuple[str, str]


def settings_at(pump: str, speed: float, followers: Iterable[Follower]) -> dict[str, str]:
    """What a pump at this speed, and each link that follows it, is set to."""
    following = {f.link: f.settings[1 if speed else 0] for f in followers if f.pump == pump}
    return {pump: speed_setting(speed)} | following


def link_word(network: Network, link: str) -> str:
    kind = network.link_kind[network.link_at[link]]
    if kind == codes.PUMP:
        return "PUMP"
    return "PIPE" if kind < codes.PUMP else "VALVE"


def find_followers(model: Model, pumps: Collection[str]) -> list[Follower]:
    """Links of which every control fires with one of a pump's, in one sense, both on and off.

    One rule often does several unrelated things, so there the link must also be in the pump's station.
    """
    network = model.network
    triggers = _triggers(with_original_controls(model.document))
    followers = []
    for link, own in triggers.items():
        if link not in network.link_at or network.link_kind[network.link_at[link]] == codes.PUMP:
            continue
        for pump in sorted(pumps, key=lambda pump: (len(triggers.get(pump, ())), pump)):
            if not own.keys() <= triggers.get(pump, {}).keys():
                continue
            pairs = sorted({(triggers[pump][key] not in (CLOSED, "0"), setting) for key, setting in own.items()})
            if [on for on, _ in pairs] != [False, True] or pairs[0][1] == pairs[1][1]:
                continue
            by_rule = any(isinstance(key, tuple) and key[0] in ("THEN", "ELSE") for key in own)
            if not by_rule or _in_station(network, pump, link):
                followers.append(Follower(link, pump, (pairs[0][1], pairs[1][1])))
                break
    return followers


def _triggers(document: Document) -> dict[str, dict[Hashable, str]]:
    """For each link, what each condition sets it to."""
    actions: list[tuple[Hashable, Action]] = [
        ((control.kind, control.node, control.value), control.action)
        for control in read_controls(document)
        if control.enabled
    ]
    for rule in (rule for rule in read_rules(document) if rule.enabled):
        premises = tuple(token.upper() for record in rule.premises for token in record.tokens)
        actions += [(("THEN", premises), action) for action in rule.then]
        actions += [(("ELSE", premises), action) for action in rule.otherwise]
    triggers: dict[str, dict[Hashable, str]] = defaultdict(dict)
    for condition, action in actions:
        if action.setting != ACTIVE:
            triggers[action.link][condition] = action.setting
    return triggers


def _in_station(network: Network, pump: str, link: str) -> bool:
    neighbours = defaultdict(list)
    for (start, end), length in zip(network.ends.tolist(), network.length.tolist(), strict=True):
        neighbours[start].append((end, length))
        neighbours[end].append((start, length))
    frontier, reached = [(0.0, int(node)) for node in network.ends[network.link_at[pump]]], set()
    while frontier:
        distance, node = heapq.heappop(frontier)
        if distance <= _STATION_REACH and node not in reached:
            reached.add(node)
            for other, length in neighbours[node]:
                heapq.heappush(frontier, (distance + length, other))
    return not reached.isdisjoint(network.ends[network.link_at[link]].tolist())
