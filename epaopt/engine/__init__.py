"""The EPANET library: handles, compiled batch loops, and the replay that every reported figure comes from."""
