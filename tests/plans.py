"""Timetables as files, for the tests of the compiled loops."""

from dataclasses import replace

from samples import ONE_HORIZON

from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem.reading import build_problem
from epaopt.scheduling.problem.writing import written


def one_horizon(**options):
    """The problem that a solver of timetables sees."""
    return build_problem(ScheduleOptions(**ONE_HORIZON | options), to_schedule=True)


def document_of(problem, plan):
    """Without guards."""
    return written(problem, replace(problem.policy(plan), all_guards=()))
