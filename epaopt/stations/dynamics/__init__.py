"""A pumped main as a rigid column of water that feeds a tank (Veysi and Shemshadi, 2008).

Its two differential equations are integrated through the demand pattern, and linearised at the duty point.
"""
