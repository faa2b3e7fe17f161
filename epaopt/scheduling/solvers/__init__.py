"""One subpackage for each solver. `portfolio` chooses among them, and `ladder` eases default limits.

A solver implements the forms of constraints and costs, and names no single limit or cost.
"""
