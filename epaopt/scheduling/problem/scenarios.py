"""Demand scenarios: a factor on every demand, for each pattern period of the run."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from epaopt.base.errors import Faults, bad_input
from epaopt.base.units import DAY, HOUR
from epaopt.engine.network import Network
from epaopt.scheduling.options import ScheduleOptions
from epaopt.tables import SHARE, Column, read_table
from epaopt.tables.periods import as_beginnings

_SEEDED, _FRESH = 60, 200


@dataclass(frozen=True, eq=False)
class Scenarios:
    """A plan is made for `design`, and measured on `fresh`, which it has never seen. Rows are scenarios."""

    design: np.ndarray
    fresh: np.ndarray


def read_scenarios(network: Network, options: ScheduleOptions) -> Scenarios | None:
    if options.demand_uncertainty is None and options.scenarios is None:
        return None
    random, times = np.random.default_rng([options.seed, 1]), network.times.period_starts
    if options.scenarios is not None:
        own = _from_table(options, (times + network.times.start_clock) % DAY)
        if options.demand_uncertainty is None:  # fresh ones are blends of two of the user's
            first, second = own[random.integers(len(own), size=(2, _FRESH))]
            return Scenarios(own, first + random.random((_FRESH, 1)) * (second - first))
    match = re.fullmatch(r"±?\s*(\d+\.?\d*|\.\d+)\s*(%?)", str(options.demand_uncertainty).strip())
    if not match or not 0 < (spread := float(match[1]) / (100 if match[2] else 1)) <= 0.5:
        raise bad_input(
            f"--demand-uncertainty is '{options.demand_uncertainty}'", "Give a share up to 50%, such as 10%"
        )

    def drawn(count: int) -> np.ndarray:
        """Each day is off by up to the spread, and each of its hours by up to as much again."""
        days, hours = (
            random.uniform(1 - spread, 1 + spread, (count, times[-1] // span + 1))[:, times // span]
            for span in (DAY, HOUR)
        )
        return days * hours

    # The hours' errors largely cancel in a tank, so the steady extremes go only a little past the days' range.
    extremes = np.outer([1 + 1.2 * spread, 1 - 1.2 * spread], np.ones(len(times)))
    design = np.vstack([extremes, drawn(_SEEDED), *([] if options.scenarios is None else [own])])
    return Scenarios(design, drawn(_FRESH))


def _from_table(options: ScheduleOptions, clock_times: np.ndarray) -> np.ndarray:
    columns = [
        Column("scenario", "text", required=True),
        Column("time", "clock", aliases=("from", "hour")),
        Column("factor", required=True, units=SHARE, aliases=("multiplier",)),
    ]
    table, faults = read_table(options.scenarios, "scenario table", columns), Faults()
    as_beginnings(table, "time", ("scenario",))
    scenarios: dict[str, dict[int, float]] = defaultdict(dict)
    for row in table.rows:
        own, time, factor = scenarios[row.values["scenario"]], row.values.get("time", 0) % DAY, row.values["factor"]
        if not 0 < factor <= 10 or time in own:
            remedy = "Give each time of a scenario once, with a factor such as 1.15"
            faults.add(
                table.fault(row, f"the factor {row.texts['factor']} is out of range, or its time is taken", remedy)
            )
        own[time] = factor
    faults.raise_any()
    steps = (np.array(sorted(own.items())).T for own in scenarios.values())
    return np.array([factors[np.searchsorted(starts, clock_times, "right") - 1] for starts, factors in steps])
