"""Which diameter should each pipe have? `size`.

`problem` states the question, and `evaluation` runs designs in EPANET. Each method has a subpackage, and `strategy`
chooses among them. `designs` checks the written file, `losses` says what gets worse, `splitting` lays pipes in two
sizes, and `with_surge` adds air vessels. `refit` chooses pumps alone, and `rising` designs a main from its profile.
"""
