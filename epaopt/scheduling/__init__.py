"""When should each pump run? `check` and `schedule`.

`problem` states the question, `simulate` runs policies in EPANET and has the last word on them, `solvers` search, and
`answer` reports.
"""
