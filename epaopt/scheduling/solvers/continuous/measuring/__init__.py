"""What a plan does in EPANET, and what a change of it would do.

A `trace` is a run, step by step. `margins` are how near it comes to each limit, and `reactions` where the network acts
by itself. The `sensitivities` come from changing its solutions on the reduced network, and reading them by the
`limit_readings`.
"""
