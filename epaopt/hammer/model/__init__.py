"""The surge question: a steady state from EPANET, the events, the pipes' walls, the devices and the limits.

`system` is the same as the flat arrays that the solver works on.
"""
