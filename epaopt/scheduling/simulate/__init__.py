"""Plans run in EPANET, in memory, for all methods.

`run_spec` turns the rules into arrays for the compiled loop. `evaluator` gives each plan's outcome: its cost, and how
far it is from each limit. `penalties` says what those distances cost at first.
`written` runs a policy's file in every case, and `verdict` sets that against today's operation, by its `saving`.
"""
