"""The search for a looped network.

A cheap design is near a spanning forest. Linear programs find the best sizes for one forest's flows, and the search
moves between `forests` by trading a link for a chord. MILPs round the sizes to the catalogue, and `annealing` polishes
the design in EPANET. The `designer` makes one such pass, and `search` runs rounds of them.
"""
