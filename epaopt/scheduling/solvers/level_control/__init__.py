"""Level control for models too large to anneal.

The relaxation of the `continuous` method plans the tanks' levels. The `setpoints` hold each tank near where that plan
leaves it in each tariff band. Level control corrects itself, so a broken limit has a plain remedy among them.
The `search` tries those remedies, and random changes, and keeps each one that gains in EPANET.
"""
