"""What gets worse with a design, though no limit is broken. The answer leads with these."""

from collections.abc import Iterator

import numpy as np

from epaopt.base.text import listed
from epaopt.base.units import HOUR
from epaopt.engine.recording import STARVED_PRESSURE
from epaopt.results.water import Water
from epaopt.service.audit import audit
from epaopt.service.quality import OLDER, USUAL_AGE
from epaopt.upgrading.trials.trial import Trial

_NOTABLE_SHARE = 0.05  # of all supply, or of today's leakage
_NOTABLE_PRESSURE = 10.0  # m


def lost_service(trial: Trial, water: Water, todays_water: Water) -> Iterator[str]:
    today = trial.problem.today
    yield from trial.problem.caveats
    yield from _empty_tanks(trial)
    yield from _lost_standbys(trial)
    if today.serves:
        yield from _of_sources(trial)
        yield from _of_pressures(trial)
    if (age := water.age) and age["max"] > max(USUAL_AGE, OLDER * (before := (todays_water.age or {}).get("max", 0.0))):
        against = f", against {before:,.0f} h at most today" if before else ""
        yield f"The water at {age['max_at']} gets {age['max']:,.0f} h old{against}. --max-age limits that."
    if (now := water.substance) and (then := todays_water.substance):
        slack = _NOTABLE_SHARE * then["max"]
        if now["min"] < then["min"] - slack or now["max"] > then["max"] + slack:
            spans = [f"{one['min']:.3g} to {one['max']:.3g} {one['unit']}" for one in (now, then)]
            yield f"At the customers, {now['name']} is {spans[0]}, against {spans[1]} today."


def _empty_tanks(trial: Trial) -> Iterator[str]:
    problem = trial.problem
    hours, todays = (run.hours @ run.empty for run in (trial.replay, problem.today))
    for at in np.flatnonzero(problem.service.may_empty):
        name, whole = problem.base.network.tanks[at].id, problem.duration / HOUR
        yield (
            f"No design was found that keeps enough water in tank {name}, so it has no reserve. It is empty for "
            f"{hours[at]:,.0f} of {whole:g} h, against {todays[at]:,.0f} today. --reserve insists on one."
        )


def _lost_standbys(trial: Trial) -> Iterator[str]:
    pumps, today = trial.problem.offers.pumps, trial.problem.today
    slots = np.flatnonzero(pumps.exists(trial.design.pumps))
    for station in pumps.stations:
        before, after = today.on[:, station[~pumps.is_new[station]]], trial.replay.on[:, np.isin(slots, station)]
        if after.all(axis=1).any() and not before.all(axis=1).any():
            names = listed([pumps.ids[slot] for slot in np.intersect1d(slots, station)])
            yield f"At times {names} all run, so their station no longer has a standby."


def _of_sources(trial: Trial) -> Iterator[str]:
    network, before, after = trial.problem.base.network, audit(trial.problem.today), audit(trial.replay)
    for at in np.flatnonzero(after.shares > before.shares + _NOTABLE_SHARE):
        name = network.node_ids[network.reservoirs[at]]
        shares = f"{after.shares[at]:.0%} of the water, against {before.shares[at]:.0%} today"
        yield f"{name} gives {shares}. [[sources]] limits its flow."
    if after.leakage > (1 + _NOTABLE_SHARE) * before.leakage > 0:
        yield f"The network leaks {after.leakage / before.leakage - 1:.0%} more than today."


def _of_pressures(trial: Trial) -> Iterator[str]:
    today, after = trial.problem.today, trial.replay.pressure
    network, customers = today.network, today.network.customers
    customers = customers[today.pressure.low[customers] > STARVED_PRESSURE]
    fall = today.pressure.low[customers] - after.low[customers]
    rise = after.high[customers] - today.pressure.high[customers]
    for change, now, word, option in ((fall, after.low, "lowest", "min"), (rise, after.high, "highest", "max")):
        if change.max(initial=0.0) > _NOTABLE_PRESSURE:
            node, show = customers[change.argmax()], network.units.show
            yield (
                f"The {word} pressure at {network.node_ids[node]} moves by {show(change.max(), 'pressure')}, "
                f"to {show(now[node], 'pressure')}. --{option}-pressure limits that."
            )
