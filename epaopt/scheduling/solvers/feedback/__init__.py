"""A local search over whole policies, each written out and run in stock EPANET as it would be left to run.

So guards, trigger levels and today's own controls all act as they will. Where that is slow, a `surrogate` picks the
moves. It starts from the obvious `seeds`, and from days that were `planned`. The `pool` keeps the best.
"""
