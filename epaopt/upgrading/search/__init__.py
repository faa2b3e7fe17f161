"""Annealing over works and trigger levels, in which a design that breaks a limit is mended before it is weighed."""
