"""EPANET solves the run, and tanks, pumps and customers fare no worse than today."""

from collections.abc import Iterator

from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem.limits import Limit, Scope
from epaopt.service.constraint import Constraint, Solved
from epaopt.service.standard import customer_standard, pump_standard, tank_standard


class Service(Limit):
    rank = 0

    def read(self, options: ScheduleOptions) -> None:
        """No option changes it."""

    def constraints(self, scope: Scope) -> Iterator[Constraint]:
        yield Solved(balanced=not scope.is_long)  # a file that lets EPANET go on unbalanced may do so in a long run
        yield from tank_standard(scope.today)
        yield from pump_standard(scope.today)
        yield from customer_standard(scope.today)
