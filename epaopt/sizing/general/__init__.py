"""Designs by particle swarm, genetic algorithm, chaos search or the user's own method.

They see a design as one whole number for each group of pipes: its place in the catalogue.
"""
