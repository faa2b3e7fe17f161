"""Which diameter for which pipe."""

from epaopt.sizing.api import size

__all__ = ["size"]
