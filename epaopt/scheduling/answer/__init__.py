"""From a search's plans to what the user is told.

`verdict` checks each plan's written file in stock EPANET. `saving` compares it with today's operation, `changes` finds
what got worse, and `notes` explains the rest.
"""
