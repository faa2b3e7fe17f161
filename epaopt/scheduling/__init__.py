"""When to run which pump."""
