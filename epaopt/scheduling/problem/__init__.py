"""The scheduling question, apart from any way to answer it.

`reading` builds a `Problem` from the options. Its `rules` are the user's limits, with `defaults` from today's
operation. `guards` and `protections` become `conditions` that a plan keeps out of, and a day's plan also has to hold
for a `week`. A plan is an array with a row for each pump, which `Problem.written` turns into a file.
"""
