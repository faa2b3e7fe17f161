"""Hourly flows for stations in series (Rajabpur and Afshar, 2008).

On the `flow_model`, a MILP chooses each station's pumps and flow in each step. The flows are written as speeds, which
are corrected until EPANET moves the planned volumes. The file then has to pass the long run of a `standing` policy.
"""
