"""Which diameter for which pipe."""
