"""Schedules by particle swarm, genetic algorithm, chaos search or the user's own method.

They see a plan as whole numbers: each pump's speed, its first state, and the times at which it switches.
"""
