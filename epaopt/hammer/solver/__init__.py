"""The method of characteristics (Wylie and Streeter, 1993).

`assembly` lays the `pipes` on a grid, in a state that is an equilibrium of the solver's own equations. In each step of
the `time_loop`, the `interior` points follow their characteristics, and the nodes that links join are solved together
in `clusters`, with one function in `boundaries` for each kind of link. `simulation` runs it and judges the limits.
"""
