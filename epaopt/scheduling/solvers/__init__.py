"""The order in which questions are put to the methods.

`stages` reaches a hard problem through easier ones. `attempts` lets defaults give way where no plan is found.
"""
