"""When should each pump run? `check` and `schedule`.

`problem` states the question and its rules, and `evaluation` runs plans in EPANET. Each method has a subpackage, and
`strategy` chooses among them. `answer` has the last word on a plan, from its written file.
"""
