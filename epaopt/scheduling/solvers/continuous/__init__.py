"""Scheduling in continuous time: for models too large to anneal, and for switch times finer than annealing can place.

It is successive linear programming within a trust region. The `stepper` takes one step: `measuring` runs a plan in
EPANET and finds how it answers to some `moves`, and `linear` chooses how much of each to make. A `descent` first steps
on the relaxation, in which a pump may run for any share of each block of the `grid`. `runs` rounds that to the limits
on switching. Then it shifts switch times until EPANET accepts the plan, clear of the `starts` that EPANET cannot solve.
The `search` hands descents to each worker's `descender`. The relaxation also gives the `estimate` of the least cost.
For a standing policy it is solved over a `cycle`, and the `outlook` holds what comes of that.
"""
