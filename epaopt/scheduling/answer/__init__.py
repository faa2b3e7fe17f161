"""From a search's plans to what the user is told.

`assembly` puts the `result` together from its `figures`. `changes` finds what got worse, and `notes` explains the rest.
"""
