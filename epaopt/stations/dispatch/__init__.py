"""Which of a station's pumps run, and how fast, for a duty (Yan and Cheng, 2010).

Every choice of pumps is tried with its best split of the flow, which dynamic programming finds.
"""
