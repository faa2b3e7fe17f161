"""Fronts of designs, by NSGA-II. Its seeds are the cheapest designs, grown step by step to the largest."""
