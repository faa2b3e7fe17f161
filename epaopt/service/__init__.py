"""What a run must keep to and what it costs, for every tool.

A `constraint` is data, in one of a few forms: a bound on `quantities`, a `forbidden` state, or a rule on `switching`.
A `cost` term is data too, a `case` holds the conditions of one run, and `loads` change each moment of one. An optimiser
finds whatever the limits forgot, so `standard` turns today's operation into constraints, beside the user's `limits` and
`sources`. `audit` sums a run's water, and `worth` prices what it leaves in the tanks.
"""
