"""Scheduling in continuous time: for models too large to anneal, and for switch times finer than annealing can place.

Time is cut into *blocks* of about an hour. `sensitivities` asks EPANET how each block answers to each pump and to each
tank's level. In the `linear_model` that these give, a pump may run for any share of a block. `runs` turns the shares
into runs, by moving switch times. The `search` takes long steps at first, anywhere in the day, and then ever shorter
ones at the switch times alone, until EPANET accepts the plan. The same model with no limit on the step gives an
`estimate` of the least cost.
"""
