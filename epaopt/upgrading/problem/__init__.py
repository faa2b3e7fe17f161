"""What is on offer, what a design costs and must keep to, and its file."""
