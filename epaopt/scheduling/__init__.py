"""When to run which pump."""

from epaopt.scheduling.api import check, schedule

__all__ = ["check", "schedule"]
