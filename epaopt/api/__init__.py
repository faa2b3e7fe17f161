"""The public functions. Each command's module is written by `tools/generate.py` from its options' declarations."""
