"""Which of a station's pumps run, and how fast, for a duty (Yan and Cheng, 2010).

`splitting` finds the best pumps and speeds by dynamic programming, and `throttling` the best pumps behind a valve.
"""
