"""The front of cost against starts.

Annealing finds the cheapest plans as starts get dearer. These seed NSGA-II, which fills in the front between them.
"""
