"""Limits on the water's age, and on the chemical or the trace that the model follows."""

from collections.abc import Iterator

import numpy as np

from epaopt.base.errors import Fault, Faults
from epaopt.base.units import HOUR, positive_si, to_si
from epaopt.engine.replay import Replay
from epaopt.engine.substance import Substance
from epaopt.scheduling.options import QualityOptions, ScheduleOptions
from epaopt.scheduling.problem.limits import Limit, Scope
from epaopt.service.constraint import LOWER, UPPER, Constraint, Origin
from epaopt.service.quality import age_bound, substance_bound, usual_range

_MILLIGRAMS = {"mg/l": 1.0, "ug/l": 1e-3, "µg/l": 1e-3, "μg/l": 1e-3}


class WaterQuality(Limit):
    """The defaults are those of a standing policy, and need a run of today's operation that serves."""

    rank = 95

    def read(self, options: ScheduleOptions) -> None:
        faults, given = Faults(), options.max_age
        self._age: float | None = None
        with faults.gather():
            if given is not None:
                self._age = (
                    np.inf if str(given).lower() == "off" else positive_si(given, "time", "h", "--max-age") / HOUR
                )
        self._given = {side: np.full(len(self.network.node_ids), side * np.inf) for side in (LOWER, UPPER)}
        for entry in options.quality:
            with faults.gather():
                self._read_range(entry, faults)
        faults.raise_any()

    def _read_range(self, entry: QualityOptions, faults: Faults) -> None:
        network = self.network
        if network.substance is None:
            message = (
                "[[quality]] is given, but the model follows no trace, and no chemical that it doses or starts with"
            )
            remedy = "Name one under Quality in [OPTIONS], with its [SOURCES] or [QUALITY]; --max-age limits the age"
            faults.add(Fault(message, remedy, self.model.document.name))
            return
        names = network.node_names("node", np.arange(len(network.node_ids)))
        nodes = network.customers if entry.nodes is None else names.select(entry.nodes, "quality.nodes")
        for side, name, value in ((LOWER, "min", entry.min), (UPPER, "max", entry.max)):
            if value is not None:
                self._given[side][nodes] = _in_its_unit(network.substance, value, f"quality.{name}")
        if (entry.min is None and entry.max is None) or (self._given[LOWER] > self._given[UPPER]).any():
            faults.add(Fault("an entry of [[quality]] gives no range", "Give a min, a max, or a min under a max"))

    def constraints(self, scope: Scope) -> Iterator[Constraint]:
        if not scope.has_quality:
            return
        today = scope.today.runs[0]
        has_defaults = scope.is_standing and today.serves and today.quality is not None
        if self._age is not None or has_defaults:
            yield age_bound(today, self._age)
        if substance := self.network.substance:
            for side, given in self._given.items():
                yield substance_bound(substance.name, side, given, Origin.USER, is_settled=True)
            yield from self._todays_ranges(substance, today) if has_defaults else ()

    def _todays_ranges(self, substance: Substance, today: Replay) -> Iterator[Constraint]:
        """The second half is held to today's second half, and the whole run to today's range over all customers.

        A limit that is given takes the place of the default on its side, and of one that contradicts it.
        """
        assert today.quality is not None and today.quality.substance is not None
        readings = today.quality.substance
        for is_settled, seen in ((True, readings.settled), (False, readings.whole)):
            for side, usual in usual_range(today, seen).items():
                if not is_settled:
                    usual[np.isfinite(usual)] = side * (side * usual[np.isfinite(usual)]).max(initial=-np.inf)
                is_replaced = np.isfinite(self._given[side]) | (side * (self._given[-side] - usual) >= 0)
                bound = np.where(is_replaced, side * np.inf, usual)
                yield substance_bound(substance.name, side, bound, Origin.TODAY, is_settled)


def _in_its_unit(substance: Substance, value: float | str, option: str) -> float:
    unit = substance.unit.lower()
    factors = {name: size / _MILLIGRAMS[unit] for name, size in _MILLIGRAMS.items()} if unit in _MILLIGRAMS else {}
    return to_si(value, "concentration", substance.unit, option, factors or {unit: 1.0})
