"""`size --pump-catalogue` without a pipe catalogue: keep the pumps, trim them, replace them, or add a drive."""
