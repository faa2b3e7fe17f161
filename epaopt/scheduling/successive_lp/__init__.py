"""Successive linear programming, for models with so many pumps and tanks that annealing is too slow.

`sensitivities` asks EPANET how each slot answers to each pump and each tank's level. On the `linear_model` that these
give, a mixed-integer program chooses the pump-slots to switch over, within a trust region. `search` keeps the step if
EPANET agrees that it gains. Early steps move much pumping to cheap hours, and late ones mend what the model got wrong.
"""
