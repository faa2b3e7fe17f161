"""Start and stop levels as an operator would set them, in steps up a tank, and the changes that one would try."""

from dataclasses import dataclass, replace

import numpy as np

from epaopt.base.errors import Violation
from epaopt.engine.replay import Replay
from epaopt.scheduling.problem.triggers import TOP, Triggers

_FIRST_GAP, _LEAST_GAP, _LEAST_LAG, _LOWEST_START = 25, 6, 10, 8
_LEAST_LIFT, _MOST_LIFT, _CHANGE = 4, 25, 12
_BUSY = 0.4  # the share of a band for which a pump has to run in the plan, to start together with the lead pump
_SWITCHING = ("max_starts", "min_on", "min_off")
_OF_LEVEL, _OF_LAG = 0.6, 0.85  # a random change is of a level up to this draw, then of a lag, and else of a gap
_HOLDS_BACK = 0.5  # the chance that a low pressure is blamed on pumps that draw from its zone side by side


@dataclass(frozen=True, eq=False)
class Stations:
    """By a plan's row: its pump's position and ID, and whether it leads its tank's pumps. `zones` are by node."""

    triggers: Triggers
    pumps: list[int]
    ids: list[str]
    leads: np.ndarray
    zones: np.ndarray

    def window_at(self, time: float) -> int:
        return int(np.searchsorted(self.triggers.edges, time, "right")) - 1


@dataclass(frozen=True, eq=False)
class Setpoints:
    """A tank's lead pump starts at its `levels`, by tank and band. Each pump starts its `lags` under that, by row and
    band, and stops its `gaps` over its start.
    """

    stations: Stations
    levels: np.ndarray
    lags: np.ndarray
    gaps: np.ndarray
    runs_at_first: np.ndarray

    @staticmethod
    def following(stations: Stations, timed: Replay, todays: np.ndarray) -> "Setpoints":
        """From the run of a `timed` plan. A pump that this hardly uses lags as it does in `todays` triggers."""
        triggers, first_starts = stations.triggers, todays[:, 0].astype(int)
        windows = np.eye(triggers.columns // 2)[triggers.bands]
        hours = windows[np.searchsorted(triggers.edges, timed.time, "right") - 1] * timed.hours[:, None]
        is_busy = timed.on[:, stations.pumps].T @ hours > _BUSY * hours.sum(axis=0)
        todays_lags = ((triggers.tanks[:, None] == triggers.tanks) * first_starts).max(axis=1) - first_starts
        lags = np.where(is_busy | stations.leads[:, None], 0, np.maximum(todays_lags, _LEAST_LAG)[:, None])
        window_ends = np.append(np.searchsorted(timed.time, triggers.edges[1:]), -1).clip(max=len(timed.time) - 1)
        planned = _fills(timed)[window_ends].T @ windows / np.maximum(windows.sum(axis=0), 1)
        levels = np.maximum(planned * (1 - _FIRST_GAP / TOP), _LOWEST_START)
        return Setpoints(stations, levels, lags.astype(float), np.full(len(lags), float(_FIRST_GAP)), todays[:, -1])

    @property
    def plan(self) -> np.ndarray:
        starts = np.clip(self.levels[self.stations.triggers.tanks] - self.lags, 0, TOP - _LEAST_GAP)
        stops = np.minimum(starts + self.gaps[:, None], TOP)
        by_band = np.stack([starts, stops], axis=2).reshape(len(starts), -1)
        return np.column_stack([by_band, self.runs_at_first]).astype(np.uint8)

    def varied(self, random: np.random.Generator) -> "Setpoints":
        row, band = (int(random.integers(count)) for count in self.lags.shape)
        change, draw = random.normal(0, _CHANGE), random.random()
        if draw < _OF_LEVEL:
            at = self.stations.triggers.tanks[row], band
            return replace(self, levels=_changed(self.levels, at, change).clip(0, TOP))
        if draw < _OF_LAG:
            return replace(self, lags=_changed(self.lags, (row, band), change).clip(0))
        return replace(self, gaps=_changed(self.gaps, row, change).clip(_LEAST_GAP))

    def mended(self, run: Replay, violation: Violation, random: np.random.Generator) -> "Setpoints":
        """Against a violation in the `run` of these setpoints."""
        stations, network, name = self.stations, run.network, violation.element or ""
        time = run.end if violation.time_s is None else violation.time_s % (run.end + 1)
        step = int(np.searchsorted(run.time, time, "right")) - 1
        window, change = stations.window_at(max(time - 1, 0)), _CHANGE * random.uniform(0.5, 1.5)
        lagging = run.on[step, stations.pumps] & ~stations.leads
        if violation.limit.startswith("pump_") or violation.limit in _SWITCHING:
            if name not in stations.ids:
                return self
            row = stations.ids.index(name)
            if violation.limit in _SWITCHING:
                return self._widened(row, change)
            return self._held_back(lagging & (stations.triggers.tanks == stations.triggers.tanks[row]), window, change)
        if name not in network.node_at or violation.limit.startswith("max_"):
            return self._held_back(lagging & (random.random(len(lagging)) < _HOLDS_BACK), window, change)
        zone = stations.zones[network.node_at[name]]
        drawing = lagging & (stations.zones[network.ends[network.pump_links[stations.pumps], 0]] == zone)
        if violation.limit == "min_pressure" and drawing.any() and random.random() < _HOLDS_BACK:
            return self._held_back(drawing, window, change)
        served = np.unique(stations.triggers.tanks).tolist()
        own = [at for at in served if network.tanks[at].id == name]
        nearby = own or [at for at in served if stations.zones[network.tanks[at].node] == zone] or served
        at = nearby[random.integers(len(nearby))]
        depth = network.tanks[at].maximum - network.tanks[at].minimum
        short = min(TOP * violation.amount / depth, _MOST_LIFT) if violation.unit == "m" else 0
        return self._lifted(at, window, _fills(run)[step, at] + short + _LEAST_LIFT * random.uniform(0.5, 1.5))

    def _lifted(self, tank: int, window: int, level: float) -> "Setpoints":
        """In this window's band. If the pumps start early enough there, they cannot keep up: so in one before it."""
        bands = self.stations.triggers.bands[window::-1]
        too_low = bands[self.levels[tank, bands] < level]
        if len(too_low):
            at = tank, too_low[0]
            return replace(self, levels=_changed(self.levels, at, level - self.levels[at]))
        return replace(self, lags=_changed(self.lags, self.stations.triggers.tanks == tank, -_CHANGE).clip(0))

    def _widened(self, row: int, change: float) -> "Setpoints":
        """Upwards, and downwards in the bands where the pump stops at the top already."""
        tank = self.stations.triggers.tanks[row]
        at_top = self.levels[tank] - self.lags[row] + self.gaps[row] >= TOP
        levels = _changed(self.levels, (tank, at_top), -change / 2)
        return replace(self, levels=levels, gaps=_changed(self.gaps, row, change))

    def _held_back(self, rows: np.ndarray, window: int, change: float) -> "Setpoints":
        return replace(self, lags=_changed(self.lags, (rows, self.stations.triggers.bands[window]), 2 * change))


def _changed(values: np.ndarray, at: int | np.ndarray | tuple[int | np.ndarray, ...], change: float) -> np.ndarray:
    changed = values.copy()
    changed[at] += change
    return changed


def _fills(run: Replay) -> np.ndarray:
    """The levels, by time and tank."""
    low, high = np.array([(tank.minimum, tank.maximum) for tank in run.network.tanks]).T
    return TOP * (run.level - low) / np.maximum(high - low, 1e-9)
