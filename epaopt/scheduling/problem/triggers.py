"""Level control: for each pump and tariff band, the tank levels at which it starts and stops, written as rules.

A plan has a row for each pump: the start and the stop level of each band, as steps up its tank, and
last whether it runs at first.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epaopt.base.units import DAY, clock
from epaopt.economics.prices import model_prices
from epaopt.engine.model import Model
from epaopt.engine.network import Network
from epaopt.inp.controls import CLOSED, OPEN, read_controls, read_rules
from epaopt.inp.document import quoted
from epaopt.inp.patch import Patch, number
from epaopt.inp.patterns import free_name
from epaopt.inp.status import set_statuses
from epaopt.scheduling.problem.followers import Follower, link_word, settings_at

TOP = 100  # steps from just above a tank's minimum to just under its maximum


@dataclass(frozen=True, eq=False)
class Triggers:
    """From `edges[i]` seconds on, the band is `bands[i]`. `windows` are each rule's band and premises on time."""

    tanks: np.ndarray
    levels: np.ndarray  # by pump and step, in the model's units
    edges: np.ndarray
    bands: np.ndarray
    windows: list[tuple[int, list[str]]]

    @property
    def columns(self) -> int:
        return 2 * (int(self.bands.max()) + 1) + 1

    def write(
        self,
        patch: Patch,
        network: Network,
        pumps: Sequence[str],
        speeds: np.ndarray,
        followers: list[Follower],
        plan: np.ndarray,
    ) -> None:
        """The order is the one that the compiled loop counts on: by pump, by window, start before stop, level first."""
        taken = {rule.name for rule in read_rules(patch.document)}
        statuses: dict[str, str] = {}
        for row, pump in enumerate(pumps):
            states = [settings_at(pump, speed, followers) for speed in (0.0, speeds[row])]
            statuses |= states[plan[row, -1]]
            for band, premises in self.windows:
                for on, relation in ((1, "BELOW"), (0, "ABOVE")):
                    taken.add(name := free_name("epaopt", taken))
                    level = number(self.levels[row, plan[row, 2 * band + 1 - on]])
                    condition = f"IF TANK {quoted(network.tanks[self.tanks[row]].id)} LEVEL {relation} {level}"
                    actions = [_action(network, at, *pair) for at, pair in enumerate(states[on].items())]
                    patch.append("RULES", f"RULE {name}", condition, *premises, *actions)
        set_statuses(patch, {link: _initially(network, link, setting) for link, setting in statuses.items()})


def _initially(network: Network, link: str, setting: str) -> list[str]:
    """To EPANET, OPEN sets a pump's speed and a speed opens it. The GUI needs to be told both."""
    pump = next((pump for pump in network.pumps if pump.id == link), None)
    if pump is None or setting == CLOSED or (setting == OPEN and pump.initial_speed in (0, 1)):
        return [setting]
    return [OPEN, "1" if setting == OPEN else setting]


def _action(network: Network, position: int, link: str, setting: str) -> str:
    what = "STATUS" if setting in (OPEN, CLOSED) else "SETTING"
    return f"{'AND' if position else 'THEN'} {link_word(network, link)} {quoted(link)} {what} IS {setting}"


def find_triggers(network: Network, pumps: Sequence[int], tanks: np.ndarray) -> Triggers:
    """`network` has the new prices, and `tanks` are those that the `pumps` serve."""
    shares = np.linspace(0.005, 0.995, TOP + 1)
    levels = np.array([np.interp(shares, [0, 1], network.tanks[at].levels[[0, -1]]) for at in tanks])
    return Triggers(tanks, (levels / network.units.factor("length")).round(3), *_bands(network, pumps))


def _bands(network: Network, pumps: Sequence[int]) -> tuple[np.ndarray, np.ndarray, list[tuple[int, list[str]]]]:
    """A band is a stretch of one price. Where the days are alike its rules go by the clock, else by elapsed time."""
    times, horizon = network.times.period_starts, network.times.duration
    times = times[times < horizon]
    prices = model_prices(network, times)[:, pumps]
    changes = np.flatnonzero((prices != np.roll(prices, 1, axis=0)).any(axis=1))
    if not len(changes):
        return np.zeros(1, np.int64), np.zeros(1, np.int64), [(0, [])]
    firsts = np.union1d(0, changes)
    edges, by_clock = times[firsts], (times[firsts] + network.times.start_clock) % DAY
    if horizon % DAY == 0 and (model_prices(network, times % DAY)[:, pumps] == prices).all():
        starts = np.unique(by_clock[np.isin(firsts, changes)])
        windows = []
        for band, (start, end) in enumerate(zip(starts.tolist(), np.roll(starts, -1).tolist(), strict=True)):
            until = [f"{'AND' if end > start else 'OR'} SYSTEM CLOCKTIME < {clock(end)}"] if end else []
            windows.append((band, [f"AND SYSTEM CLOCKTIME >= {clock(start)}", *until]))
        return edges, (np.searchsorted(starts, by_clock, "right") - 1) % len(starts), windows
    bands = np.unique(np.column_stack([by_clock, prices[firsts]]), axis=0, return_inverse=True)[1].ravel()
    spans = zip(bands.tolist(), edges.tolist(), [*edges[1:].tolist(), horizon + 1], strict=True)
    return edges, bands, [(b, [f"AND SYSTEM TIME >= {clock(a)}", f"AND SYSTEM TIME < {clock(z)}"]) for b, a, z in spans]


def todays_triggers(triggers: Triggers, model: Model, pumps: Sequence[int]) -> np.ndarray:
    """The pumps' own level controls in every band, or else a band round the tank's starting level."""
    network, controls = model.network, read_controls(model.document)
    plan = np.zeros((len(pumps), triggers.columns), np.uint8)
    for row, at in enumerate(pumps):
        tank = network.tanks[triggers.tanks[row]]
        own = {c.kind: c.value for c in controls if c.action.link == network.pumps[at].id and c.node == tank.id}
        here = np.searchsorted(triggers.levels[row], tank.initial / network.units.factor("length"))
        start, stop = (
            np.searchsorted(triggers.levels[row], own[kind]) if kind in own else here + shift
            for kind, shift in (("BELOW", -5), ("ABOVE", 25))
        )
        start = np.clip(start, 0, TOP - 2)
        plan[row, :-1] = np.tile([start, np.clip(stop, start + 2, TOP)], triggers.columns // 2)
        plan[row, -1] = model.replay().on[:1, at].any()
    return plan
