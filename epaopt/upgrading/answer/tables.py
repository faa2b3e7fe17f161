"""The bill of quantities, and the trigger levels."""

from typing import Any

import numpy as np
import pandas as pd

from epaopt.upgrading.problem.bands import CLASS_NAMES
from epaopt.upgrading.problem.offers import GENERATORS, PIPES, PUMPS, TANKS, Work
from epaopt.upgrading.problem.valves import Kind
from epaopt.upgrading.problem.writing import trigger_levels, triggered_rows
from epaopt.upgrading.trials.trial import Trial

_COLUMNS = (
    "id", "kind", "action", "model", "diameter_mm", "length_m", "volume_m3", "power_kw", "setting_m", "count", "price",
    "node", "without_it",
)  # fmt: skip


def works_table(trial: Trial, needs: list[str]) -> pd.DataFrame:
    nodes = trial.problem.base.network.node_ids
    rows = [
        {
            "kind": work.kind,
            "model": "",
            "count": work.count,
            "price": work.price,
            "node": nodes[work.node],
            "without_it": need,
        }
        | _particulars(trial, work)
        for work, need in zip(trial.works, needs, strict=True)
    ]
    return pd.DataFrame(rows, columns=[*_COLUMNS]).set_index("id")


def _particulars(trial: Trial, work: Work) -> dict[str, Any]:
    offers, design, at = trial.problem.offers, trial.design, work.places[0]
    if work.kind == PIPES:
        pipes = offers.pipes
        action = "lay" if pipes.is_to_be_laid[at] else str(pipes.action[at, design.pipes[at]])
        return {
            "id": pipes.ids[at],
            "action": action,
            "diameter_mm": 1000 * work.size,
            "length_m": offers.network.length[pipes.links[at]],
        }
    if work.kind == TANKS:
        return {"id": offers.network.tanks[at].id, "action": "enlarge", "volume_m3": work.size}
    if work.kind == PUMPS:
        action, model = "add" if offers.pumps.is_new[at] else "replace", offers.pumps.models[design.pumps[at] - 1]
        return {"id": offers.pumps.ids[at], "action": action, "model": model.name, "power_kw": work.size}
    if work.kind == GENERATORS:
        return {"id": " ".join(offers.pumps.ids[slot] for slot in work.places), "action": "back", "power_kw": work.size}
    site = offers.valves.sites[at]
    action = "set" if site.kind == Kind.EXISTING else "add"
    return {"id": site.id, "action": action, "diameter_mm": 1000 * work.size, "setting_m": design.settings[at]}


def triggers_table(trial: Trial) -> pd.DataFrame:
    network, offers, rows = trial.run.model.network, trial.problem.offers, []
    for at in triggered_rows(offers, trial.design):
        row = offers.operation.rows[at]
        levels = trigger_levels(network, row, trial.design.levels[at]) * network.units.factor("length")
        classes = row.calendar.classes if np.ptp(levels[row.calendar.classes], axis=0).any() else []
        named = [(CLASS_NAMES[one], levels[one]) for one in classes] or [("all", levels[row.calendar.classes[0]])]
        rows += [(row.id, network.tanks[row.tank].id, hours, *pair) for hours, pair in named]
    return pd.DataFrame(rows, columns=["link", "tank", "hours", "start_m", "stop_m"]).set_index("link")
