"""Those of EPANET's own warnings that break no limit, in plain words."""

from collections.abc import Iterator

import numpy as np

from epaopt.base.text import clauses
from epaopt.base.units import DAY, span
from epaopt.engine import codes
from epaopt.engine.replay import Replay


def epanets_warnings(run: Replay) -> Iterator[str]:
    yield from failing_valves(run, np.flatnonzero(run.totals.failing_seconds))
    if run.most_trials > run.network.trials and run.balanced.all():
        yield (
            "EPANET warns that the solution may be unstable: a step only balanced once it held every link open or "
            "closed. Look for controls or valves that switch each other to and fro."
        )


def failing_valves(run: Replay, links: np.ndarray) -> Iterator[str]:
    network, days = run.network, max(run.end / DAY, 1)
    is_for_flow = network.link_kind[links] == codes.FCV
    for chosen, what, why in (
        (links[is_for_flow], "a flow valve cannot deliver its setting", "it stands open, and has too little head"),
        (links[~is_for_flow], "a pressure valve cannot keep its setting", "it stands open"),
    ):
        seconds = run.totals.failing_seconds[chosen] / days
        parts = [f"{network.link_ids[link]} for {span(time)}" for link, time in zip(chosen, seconds, strict=True)]
        if parts:
            yield f"EPANET warns that {what} ({why}): {clauses([part + ' a day' * (days > 1) for part in parts])}."
