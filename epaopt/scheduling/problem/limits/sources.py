"""Limits on what reservoirs give and take: a study's, and today's intakes and steady flows."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from epaopt.base.errors import Fault, Faults
from epaopt.engine import sensors
from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem.limits import Limit, Scope
from epaopt.service.constraint import LOWER, UPPER, Constraint, Origin
from epaopt.service.ramp import RampBound
from epaopt.service.sources import SOURCES_REMEDY, SourceFlow, reservoir_position
from epaopt.service.standard import SourceVolume, intake_standard

# A source that never stops today keeps a share of its least flow. If it is steady, its greatest is limited too.
_LEAST_SHARE, _GREATEST_SHARE = 0.9, 1.1
_STEADY = 0.8  # its least flow, over its greatest
_TRICKLE = 0.01  # likewise: less is what EPANET lets through closed links
_LEAST_FLOW = 1e-4  # m³/s


class Sources(Limit):
    rank = 10

    def read(self, options: ScheduleOptions) -> None:
        network, faults, seen = self.network, Faults(), set()
        self._given = given = {
            f"{prefix}_{quantity}": np.full(len(network.reservoirs), none)
            for prefix, none in (("min", -np.inf), ("max", np.inf))
            for quantity in ("volume", "flow")
        }
        self._changes = np.full(len(network.reservoirs), np.inf)
        for source in options.sources:
            with faults.gather():
                if (at := reservoir_position(network, source.node)) in seen:
                    faults.add(Fault(f"reservoir '{source.node}' stands under [[sources]] twice", "Keep one of them"))
                seen.add(at)
                for name, bounds in given.items():
                    if (value := getattr(source, name)) is not None:
                        bounds[at] = network.units.parse(value, name.partition("_")[2], f"sources.{name}")
                if source.max_flow_change is not None:
                    self._changes[at] = network.units.positive(
                        source.max_flow_change, "flow", "sources.max_flow_change"
                    )
                least_flow = max(given["min_flow"][at], 0)
                if given["min_volume"][at] > given["max_volume"][at] or given["max_flow"][at] < least_flow:
                    remedy = "Give each minimum under its maximum, and a max_flow of zero or more"
                    faults.add(Fault(f"the limits of reservoir '{source.node}' leave it no room", remedy))
        faults.raise_any()

    def constraints(self, scope: Scope) -> Iterator[Constraint]:
        yield from self._volumes(scope)
        yield SourceFlow(side=LOWER, bound=self._given["min_flow"], option="min_flow under [[sources]]")
        yield SourceFlow(side=UPPER, bound=self._given["max_flow"], option="max_flow under [[sources]]")
        yield RampBound(
            name="source_flow_change",
            quantity=sensors.SUPPLY,
            bound=self._changes,
            sentence="The flow of reservoir {element} changes by {value} in the hour to {time}; the limit is {bound}",
            remedy=SOURCES_REMEDY,
        )
        if scope.is_standing and scope.today.runs[0].sound:
            yield from self._steady_flows(scope.today.series(sensors.SUPPLY))

    def _volumes(self, scope: Scope) -> Iterator[Constraint]:
        """A bound that is given takes the place of today's intake, and so does one that contradicts it."""
        least, most = (self._given[name] * self.share_of_horizon(scope) for name in ("min_volume", "max_volume"))
        intake = intake_standard(scope.today)
        yield SourceVolume(side=LOWER, bound=least)
        yield SourceVolume(side=UPPER, bound=most)
        yield replace(intake, bound=np.where(np.isfinite(most) | (least >= intake.bound), np.inf, intake.bound))

    def _steady_flows(self, supply: np.ndarray) -> Iterator[Constraint]:
        least, greatest = supply.min(axis=0), supply.max(axis=0)
        never_stops = least > np.maximum(_TRICKLE * greatest, _LEAST_FLOW)
        floors = np.where(never_stops, _LEAST_SHARE * least, -np.inf)
        ceilings = np.where(never_stops & (least > _STEADY * greatest), _GREATEST_SHARE * greatest, np.inf)
        given_floors, given_ceilings = self._given["min_flow"], self._given["max_flow"]
        floors[np.isfinite(given_floors) | (given_ceilings <= floors)] = -np.inf
        ceilings[np.isfinite(given_ceilings) | (given_floors >= ceilings)] = np.inf
        yield SourceFlow(origin=Origin.TODAY, side=LOWER, bound=floors, option="min_flow under [[sources]]")
        yield SourceFlow(origin=Origin.TODAY, side=UPPER, bound=ceilings, option="max_flow under [[sources]]")
