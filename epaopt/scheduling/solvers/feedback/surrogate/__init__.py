"""A mass balance of the tanks, on which hundreds of policies are tried for each that EPANET runs.

Flows, powers and the tightest pressures are linear in which links are on and in the tanks' levels. That is `fitted` to
EPANET's runs so far, and what the fit misses of one run, the *base*, is added at each time. So it is right for policies
near the base. `controls` says a policy as level and clock actions, the `balance` runs those by `stepping`, and
`rehearsal` searches.
"""
