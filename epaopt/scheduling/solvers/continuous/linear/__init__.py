"""The plans near a given one, as a linear program in the amounts of some moves.

The `step_program` carries changes of level from block to block, so the program grows in proportion to the horizon. The
`model` puts the moves into it, with the network's own answers to them (`saturation`, `crossings`) and the `limits`,
which are all soft. `relaxation` and `switch_times` add the limits on switching for their kinds of step, and round the
solution.
"""
