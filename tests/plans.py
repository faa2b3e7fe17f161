"""Timetables as files, for the tests of the compiled loops."""

from dataclasses import replace

from epaopt.scheduling.options import ScheduleOptions
from epaopt.scheduling.problem.reading import build_problem
from epaopt.scheduling.problem.writing import written


def one_horizon(**options):
    """The problem that a solver of timetables sees."""
    return build_problem(ScheduleOptions(**{"start_time": "0:00"} | options), to_schedule=True)


def document_of(problem, plan):
    """Without guards."""
    return written(problem, replace(problem.policy(plan), all_guards=()))
