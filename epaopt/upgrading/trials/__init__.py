"""A design's file in stock EPANET: its own run, the power cuts, and the loads."""
