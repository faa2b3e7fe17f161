"""The `.net` projects that the EPANET GUI saves: a `stream` of tagged values, the `project` in it, and its `export`."""
