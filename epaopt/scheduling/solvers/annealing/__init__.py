"""Simulated annealing on a response table: the default method, up to some hundreds of pumps times tanks times days.

The `table` holds EPANET's own snapshots as linear functions of the tank levels, and `stepping` runs a plan through it a
hundred times faster than EPANET would. A Metropolis `walk` makes random `moves` on it, with penalty weights that adapt.
The `annealer` has EPANET judge each plan that promises to be the best, corrects the table by the difference, and leaves
the last part of each run to EPANET alone. `search` runs rounds of such runs, from the best plans so far or restarted.
"""
