"""Designs judged for all methods: by EPANET in memory, and by a linear program around EPANET's flows."""
