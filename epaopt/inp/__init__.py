"""The EPANET input file as the user's own bytes: decode, vet, patch, and hand to WNTR."""
