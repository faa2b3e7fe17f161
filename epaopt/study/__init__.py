"""What a user asks for, and where it came from.

Each option is defined once, as a field of a class in `options` or in a question's own `options`. `reading` merges
keywords with a study file and checks them. `commands` lists the commands, and `origin` records a result's inputs.
"""
