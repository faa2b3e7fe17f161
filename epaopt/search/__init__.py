"""Budgets, workers and general search methods. Nothing here knows about water."""
