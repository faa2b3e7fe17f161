"""A local search over whole policies, each written out and run in stock EPANET as it would be left to run.

It has no model of the network, so guards, trigger levels and today's own controls all act as they will.
"""
