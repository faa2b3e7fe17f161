"""The service that a run gives, and whether it is as good as another run's.

An optimiser finds whatever the limits forgot: it stops an export, starves a customer, or draws on an empty tank.
`audit` measures all such things from a replay. `standard` turns the audit of today's operation into what an answer
must keep to, and lists where a run does not. `worth` prices the water that a run leaves in its tanks.
"""
