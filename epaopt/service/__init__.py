"""What a run must keep to and what it costs, for every tool.

A `constraint` is data, in one of a few forms: a bound on `quantities`, a `forbidden` state, or a rule on `switching`.
A `cost` term is data too, and a `case` holds the conditions of one run. An optimiser finds whatever the limits forgot,
so `standard` turns today's operation into constraints, beside the user's `limits`. `audit` sums a run's water, and
`worth` prices what it leaves in the tanks.
"""
