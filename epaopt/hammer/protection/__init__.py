"""Devices that keep events within their limits.

`cover` finds one `scheme` for all the events, by asking a protector for each that still breaks a limit: `vessels`
sizes air vessels freely, and `by_cost` chooses from a `price_list`, and then looks for the `cheapest` set.
`trials` runs the events for them.
"""
