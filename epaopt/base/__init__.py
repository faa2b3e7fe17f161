"""What everything else stands on, and which knows nothing of EPANET: errors, files, text, units and compiling."""
