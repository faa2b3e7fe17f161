"""Pumping stations: one station's pumps for a duty, stations in series through a day, and a main's dynamics."""
