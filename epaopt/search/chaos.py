"""Two-stage chaos search (Yan and Cheng, 2010): each variable follows its own logistic map."""

import numpy as np

from epaopt.search.settings import ChaosSettings
from epaopt.search.space import SearchSpace

_BATCH = 100
_LAST_RADIUS = 1e-4


def chaos_search(settings: ChaosSettings, space: SearchSpace) -> None:
    """First over the whole box, then in an ever narrower one around the best point."""
    carrier = space.random.uniform(0.01, 0.99, (_BATCH, len(space.lower)))
    best = np.full(len(space.lower), 0.5) if space.best is None else space.best
    least = space.evaluate(space.from_unit(best))[0]
    # An integer only changes if the box is wider than one of its values.
    least_radius = np.where(space.integer, 0.52 / (space.upper - space.lower + 1), 0)
    done, total = 0, settings.wide + settings.narrow
    while done < total:
        carrier = 4 * carrier * (1 - carrier)
        stuck = (carrier < 1e-9) | (np.abs(carrier - 0.75) < 1e-9)  # the map's fixed points, reached by rounding
        carrier[stuck] = space.random.uniform(0.01, 0.99, stuck.sum())
        narrowed = (max(done / total, space.progress) * total - settings.wide) / max(settings.narrow, 1)
        shares = carrier
        if narrowed >= 0:
            radius = np.maximum(settings.radius * (_LAST_RADIUS / settings.radius) ** (narrowed**3), least_radius)
            shares = np.clip(best + radius * (2 * carrier - 1), 0, 1)
        points = space.from_unit(shares)
        scores = space.evaluate(points)
        if scores.min() <= least:
            middle = (points[scores.argmin()] + 0.5 - space.lower) / (space.upper - space.lower + 1)
            best, least = np.where(space.integer, middle, shares[scores.argmin()]), scores.min()
        done += _BATCH
