"""What every command returns: figures, tables, the written model, and the way to a report.

A question's own result class adds its JSON keys, its layout and its charts.
"""
