"""Water hammer by the method of characteristics, and the vessels that tame it."""
