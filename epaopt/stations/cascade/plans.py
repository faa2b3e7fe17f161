"""A plan of the flow model, with its file."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from epaopt.base.errors import Violation
from epaopt.engine.model import Model
from epaopt.search.budget import Budget
from epaopt.service.constraint import violations
from epaopt.stations.cascade.checks import plan_constraints
from epaopt.stations.cascade.flow_model import Cascade
from epaopt.stations.cascade.options import CascadeOptions
from epaopt.stations.cascade.search import by_milp, by_search
from epaopt.stations.cascade.writing import written


@dataclass(frozen=True, eq=False)
class Plan:
    """`broken` are the limits of the plant that its own run in EPANET does not keep."""

    cascade: Cascade
    flows: np.ndarray
    bound: float | None
    model: Model
    speeds: np.ndarray
    broken: list[Violation]

    @property
    def cost(self) -> float:
        return float(self.cascade.cost(self.flows))


def first_plan(cascades: Iterable[Cascade], options: CascadeOptions, budget: Budget) -> Plan | None:
    """The first that breaks nothing, or else the last that was found."""
    method, plan = options.general_method("milp"), None
    for cascade in cascades:
        flows, bound = (by_search(cascade, method, budget), None) if method else by_milp(cascade, budget)
        if flows is not None:
            model, speeds = written(cascade, flows)
            plan = Plan(cascade, flows, bound, model, speeds, violations(model.replay(), plan_constraints(cascade)))
        if budget.spent or (plan and not plan.broken):
            break
    return plan
