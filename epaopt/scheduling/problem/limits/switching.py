"""Limits on starts, on the shortest runs and rests, and outages."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from epaopt.base.errors import Faults, bad_input
from epaopt.base.units import to_si
from epaopt.engine.network import Network
from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem.limits import Limit, Scope
from epaopt.scheduling.problem.now import pumps_now
from epaopt.service.constraint import Constraint, Origin
from epaopt.service.switching import Outage, ShortestSpell, StartLimit, SwitchLimit

DEFAULT_STARTS = 4


def read_outages(network: Network, options: ScheduleOptions) -> list[Outage]:
    outages = []
    for outage in options.outages:
        start = round(to_si(outage.start, "time", "h", "outages.from"))
        end = network.times.duration if outage.end is None else round(to_si(outage.end, "time", "h", "outages.to"))
        pumps = network.pump_names().select(outage.pumps, "outages.pumps")
        if not 0 <= start < end or not set(pumps) <= set(network.pump_names().select(options.pumps, "--pumps")):
            remedy = "Name scheduled pumps, and times into the run with `from` before `to`"
            raise bad_input(f"the outage of '{outage.pumps}' cannot be planned for", remedy)
        outages.append(Outage(pumps=tuple(pumps), start=start, end=end))
    return outages


class Switching(Limit):
    rank = 40

    def read(self, options: ScheduleOptions) -> None:
        self._starts, self._switches = options.max_starts, options.max_switches
        self._shortest, faults = {}, Faults()
        for word, given in (("on", options.min_on), ("off", options.min_off)):
            with faults.gather():
                self._shortest[word] = round(to_si(given, "time", "h", f"--min-{word}"))
        faults.raise_any()
        self._outages, self._now = read_outages(self.network, options), pumps_now(self.network, options)

    def constraints(self, scope: Scope) -> Iterator[Constraint]:
        pumps, is_ring = scope.pumps, not scope.is_long
        now = tuple(one for one in self._now if one.pump in pumps)
        most = np.full(len(pumps), DEFAULT_STARTS if self._starts is None else self._starts)
        starts = StartLimit(pumps=pumps, is_ring=is_ring, now=now, most=most)
        if self._starts is not None:
            yield starts
        elif self._switches is None and scope.is_plan:
            yield replace(starts, origin=Origin.DEFAULT, most=np.maximum(most, self._todays_starts(starts, scope)))
        for word, least in self._shortest.items():
            if least > 0:
                name, option, on = f"min_{word}", f"--min-{word}", word == "on"
                yield ShortestSpell(name=name, option=option, pumps=pumps, is_ring=is_ring, now=now, on=on, least=least)
        yield from self._outages
        if self._switches is not None:
            period = scope.duration if scope.is_cycle else max(self.network.times.duration, 1)
            allowed = int(self._switches * (self.share_of_horizon(scope) if scope.is_cycle else 1))
            yield SwitchLimit(pumps=pumps, is_ring=is_ring, most=allowed, period=period)

    @staticmethod
    def _todays_starts(limit: StartLimit, scope: Scope) -> np.ndarray | int:
        """They count for a standing policy alone."""
        onward = replace(limit, is_ring=False)
        return np.max([onward.most_starts(run) for run in scope.today.all_runs], axis=0) if scope.is_standing else 0
