"""How large a problem is, which decides how it is searched."""

from epaopt.base.units import DAY
from epaopt.scheduling.problem.problem import Problem

# Pumps times tanks times days. The annealer's table grows with these, until it does nothing but fill it.
_LARGE, _LARGE_WHEN_FINE = 300, 60
_LONGEST_FINE_SLOT = 600  # s


def _size(problem: Problem) -> float:
    return len(problem.pumps) * len(problem.today.network.tanks) * max(problem.horizon / DAY, 1)


def is_large(problem: Problem) -> bool:
    return _size(problem) > _LARGE


def is_fine(problem: Problem) -> bool:
    """Whether switch times are so close that they count as continuous."""
    return problem.slot <= _LONGEST_FINE_SLOT


def is_continuous(problem: Problem) -> bool:
    """Whether it is searched in continuous time alone."""
    is_too_large = is_large(problem) or (is_fine(problem) and _size(problem) > _LARGE_WHEN_FINE)
    return bool(problem.valves) or is_too_large
