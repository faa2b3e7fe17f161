"""Where the optimum can be proven.

On a tree the demands set every flow, so a MILP on the linearised problem is exact. A few pipes are enumerated.
"""
