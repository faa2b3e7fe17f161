"""Branch and bound on the tanks' mass balance (Akbari and Bannazadeh), with flows and powers from EPANET.

Pumps of one pressure zone affect each other, so each combination of them has its own snapshot, and the zones' `effects`
add up. Tank levels do not affect flows in this model, so a plan that fails in EPANET is repaired by annealing.
"""
