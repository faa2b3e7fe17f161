"""A tank is either held at its limit for a time or else clear of it, which a linear program cannot say.

Left to itself, the program would shut a tank that is not full, as if it had a valve. So one of the two is fixed at zero,
and where the other comes to zero too they change places: an active-set method on the linear complementarity problem.
"""

from dataclasses import dataclass

import numpy as np

from epaopt.search.linear import Resolve, Solution

_ZERO = 1e-7


@dataclass(eq=False)
class Brims:
    """By spell: the column of the hours more that it is held, their least value, and the column of its gap."""

    holding: np.ndarray
    never_held: np.ndarray
    gaps: np.ndarray
    is_held: np.ndarray

    def released(self, resolve: Resolve) -> Solution:
        """With each tank that is held now free to be clear of its limit too. That relaxes the problem further."""
        return resolve(self.gaps, 0, np.inf)

    def settled(self, solution: Solution, resolve: Resolve, most_pivots: int) -> Solution:
        for _ in range(most_pivots):
            if solution.values is None:
                break
            is_corner = (solution.values[self.holding] < self.never_held + _ZERO) & (solution.values[self.gaps] < _ZERO)
            wanted = np.where(self.is_held, solution.reduced_costs[self.gaps], solution.reduced_costs[self.holding]) < 0
            if not (is_corner := is_corner & wanted).any():
                break
            self.is_held = self.is_held ^ is_corner
            low = np.append(self.never_held, 0 * self.never_held)
            high = np.append(np.where(self.is_held, 1, self.never_held), np.where(self.is_held, 0, np.inf))
            solution = resolve(np.append(self.holding, self.gaps), low, high)
        return solution
